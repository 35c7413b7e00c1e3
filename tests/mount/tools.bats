#!/usr/bin/env bats
# Everyday tools work in a hot table, in a bulk table and inside a transaction.
# bats file_tags=posix

load helpers

# Makes $WORK/sample, a tree with what copies tend to get wrong.
make_sample() {
    mkdir -p sample/{src/deep/er,empty,private}
    seq 100000 > sample/src/numbers
    head -c 1500000 /dev/urandom > sample/src/deep/noise
    put sample/src/deep/er/needle 'a needle in here'
    put sample/$'-odd \xff\n name' odd
    put sample/private/key secret
    put sample/tool '#!/bin/sh' 'echo ran'
    touch sample/nothing
    truncate -s 200000 sample/hole
    ln -s src/numbers sample/link
    ln -s nowhere sample/dangling
    chmod 400 sample/private/key
    chmod 700 sample/private
    chmod 755 sample/tool
    ((EUID != 0)) || chown -h 70001:70002 sample/tool sample/link sample/empty
    find sample -exec touch -h -d '2011-12-13 14:15:16.123456789' {} +
    SAMPLE=$(describe_tree sample)
}

assert_is_sample() {
    assert_equal "$(describe_tree "$1")" "$SAMPLE"
}

redirect_with() {
    "$@" -e -s << 'END'
        echo 'a first, long value' > plain
        echo short > plain
        echo appended >> plain
        { echo builtin; env echo child; (echo subshell); echo end; } > group
        echo 0123456789 > patched
        printf ab 1<> patched
        exec 5> held
        echo one >&5
        echo two >&5
        exec 5>&-
        echo full > emptied
        : > emptied
        if (set -C; echo clobbered > plain) 2> /dev/null; then exit 1; fi
        while read -r line; do echo "<$line>"; done < plain > looped
END
    assert_holds plain short appended
    assert_holds group builtin child subshell end
    assert_holds patched ab23456789
    assert_holds held one two
    assert_holds emptied ''
    assert_holds looped '<short>' '<appended>'
}

@test "bash" {
    everywhere redirect_with bash
}

@test "dash" {
    everywhere redirect_with dash
}

@test "zsh" {
    everywhere redirect_with zsh -f
}

@test "the busybox shell" {
    everywhere redirect_with busybox sh
}

use_busybox() {
    busybox cp -a "$WORK/sample" copy
    busybox sed -i s/needle/pin/ copy/src/deep/er/needle
    busybox mv copy/src/deep/er/needle pin
    busybox tar -cf copy.tar copy
    busybox rm -r copy
    busybox tar -xf copy.tar
    assert_holds pin 'a pin in here'
    busybox cmp copy/src/deep/noise "$WORK/sample/src/deep/noise"
}

@test "busybox applets" {
    make_sample
    everywhere use_busybox
}

copy_and_move() {
    cp -a "$WORK/sample" first
    assert_is_sample first
    cp -a --sparse=always first second
    mv second third
    assert_is_sample third
    mv third "$WORK/moved-out"
    assert_is_sample "$WORK/moved-out"
    mv "$WORK/moved-out" moved-in
    assert_is_sample moved-in
    rm -rf first
    assert_lists . moved-in
}

@test "cp, mv and rm on whole trees" {
    make_sample
    everywhere copy_and_move
}

use_coreutils() {
    seq 3000 | shuf -o numbers
    sort -n -o numbers numbers
    split -l 700 numbers part-
    cat part-* | tee joined | cmp - <(seq 3000)
    assert_equal "$(tail -n 1 joined) $(tac joined | sed -n 2p) $(wc -c < joined)" '3000 2999 13893'
    put text abcdefgh
    printf XY | dd of=text bs=1 seek=2 conv=notrunc,fsync status=none
    truncate -s 5 text
    install -D -m 750 text bin/installed
    assert_equal "$(stat -c '%a %s' bin/installed) $(< bin/installed)" '750 5 abXYe'
    cp --backup=numbered joined text
    assert_holds text.~1~ abXYe
    ln -s text link
    ln -sfn bin link
    assert_equal "$(realpath link/installed)" "$PWD/bin/installed"
    shred -u "$(mktemp -p .)" part-* numbers joined
    sync text .
    assert_equal "$(du -ab text)" $'13893\ttext'
    assert_lists . bin link text text.~1~
}

@test "coreutils" {
    everywhere use_coreutils
}

search_and_compare() {
    cp -a "$WORK/sample" copy
    assert_equal "$(grep -rl 'a needle' copy)" copy/src/deep/er/needle
    assert_equal "$(find copy -type f -size +1000k)" copy/src/deep/noise
    assert_equal "$(find copy -empty | sort | xargs)" 'copy/empty copy/nothing'
    diff -r --no-dereference copy "$WORK/sample"
    echo 100001 >> copy/src/numbers
    assert_equal "$(find copy -newer copy/tool)" copy/src/numbers
    run -1 diff -r --no-dereference "$WORK/sample" copy
    assert_line '> 100001'
    find copy -delete
    assert_lists .
}

@test "find, grep -r and diff -r" {
    make_sample
    everywhere search_and_compare
}

use_sed() {
    seq 5000 > numbers
    sed -i.bak '/0$/d' numbers
    cmp numbers <(seq 5000 | grep -v '0$')
    cmp numbers.bak <(seq 5000)
    assert_lists . numbers numbers.bak
}

@test "sed -i" {
    everywhere use_sed
}

use_tar() {
    tar -C "$WORK/sample" --format=posix --sparse -czf sample.tgz .
    mkdir first second
    tar -C first -xpf sample.tgz
    assert_is_sample first
    tar -C first --format=posix --sparse -c . | tar -C second -xp
    tar -C second -xpf sample.tgz
    assert_is_sample second
    tar -C second --compare -f sample.tgz
}

@test "tar" {
    make_sample
    everywhere use_tar
}

use_rsync() {
    rsync -aX "$WORK/sample/" copy
    assert_is_sample copy
    assert_equal "$(rsync -aX --itemize-changes "$WORK/sample/" copy)" ''
    put copy/src/numbers damaged
    put copy/src/extra extra
    printf damaged | dd of=copy/src/deep/noise bs=1 seek=700000 conv=notrunc status=none
    rsync -a --inplace --no-whole-file --delete --modify-window=-1 "$WORK/sample/" copy
    assert_is_sample copy
}

@test "rsync" {
    make_sample
    everywhere use_rsync
}

use_gzip() {
    seq 50000 > numbers
    chmod 640 numbers
    touch -d @1234567890 numbers
    gzip numbers
    assert_lists . numbers.gz
    gunzip numbers.gz
    cmp numbers <(seq 50000)
    assert_equal "$(stat -c '%a %Y' numbers)" '640 1234567890'
}

@test "gzip" {
    everywhere use_gzip
}

use_git() {
    git init -q -b main project
    seq 3000 > project/numbers
    ln -s numbers project/link
    git -C project add .
    git -C project commit -qm first
    git -C project switch -qc side
    sed -i 1s/1/one/ project/numbers
    git -C project commit -qam side
    git -C project switch -q main
    echo 3001 >> project/numbers
    git -C project commit -qam main
    git -C project merge -q --no-edit side
    git -C project gc -q --prune=now
    git clone -q project clone
    git -C clone fsck --strict
    cmp clone/numbers <(echo one && seq 2 3001)
    assert_equal "$(git -C project status --porcelain)" ''
}

@test "git" {
    isolate_git
    everywhere use_git
}

use_editors() {
    local way
    for way in yes no; do
        put note 'first draft'
        chmod 640 note
        vim -u NONE -i NONE -N -es -c "set swapfile writebackup fsync backupcopy=$way" \
            -c 'set backupskip= | preserve' -c s/first/final/ -c wq note
        assert_holds note 'final draft'
        assert_equal "$(stat -c %a note)" 640
    done
    printf '%s\n' a 'a second line' . w q | ed -s note
    assert_holds note 'final draft' 'a second line'
    assert_lists . note
}

@test "vim and ed" {
    everywhere use_editors
}

use_jq() {
    put alice '{"balance": 70}'
    put bob '{"balance": 30}'
    jq -c '.balance += 5' bob > bob.new
    mv bob.new bob
    assert_equal "$(jq -s 'map(.balance) | add' alice bob)" 105
}

@test "jq" {
    everywhere use_jq
}

@test "Python's library" {
    everywhere program python_library
}

compile_and_run() {
    local word
    put main.c '#include <stdio.h>' 'const char *word(void);' 'int main(void) { puts(word()); }'
    put Makefile 'program: main.o libword.so' $'\tcc -o $@ main.o ./libword.so' \
        'libword.so: word.c' $'\tcc -shared -fPIC -o $@ word.c'
    for word in first second; do
        put word.c "const char *word(void) { return \"$word\"; }"
        MAKEFLAGS='' make -s -W word.c
        assert_equal "$(./program)" "$word"
    done
    MAKEFLAGS='' make -q
}

@test "make, a compiler, and running what they built" {
    everywhere compile_and_run
}

run_programs() {
    put script '#!/bin/sh' 'echo ran'
    assert_fails_with EACCES ./script
    chmod +x script
    assert_equal "$(./script)" ran
    cp "$(type -P true)" program
    ./program
    cp "$(type -P false)" program
    run -1 ./program
}

@test "a script runs once it is executable, and a replaced program runs anew" {
    everywhere run_programs
}
