#!/usr/bin/env bats
# Faults that users of other FUSE file systems have reported.

load helpers

hold_a_redirection_open() {
    put f old
    exec {file}> f
    assert_holds f old
    echo new >&"$file"
    exec {file}>&-
    assert_holds f new
}

@test "an early flush does not publish an empty file" {
    in_each_table hold_a_redirection_open
}

@test "nor does it commit one in a view" {
    t=$(begin)
    { env true && echo late; } > "$t/hot/f"
    commit "$t"
    assert_holds "$MNT/hot/f" late
}

rewrite_shorter() {
    local size
    for size in 100000 8001 4000 1024 10 0; do
        head -c "$size" /dev/urandom > "$WORK/expected"
        cat "$WORK/expected" > f
        cmp f "$WORK/expected"
    done
}

# bats test_tags=posix
@test "a shorter rewrite keeps no old tail" {
    everywhere rewrite_shorter
}

append_after_changes() {
    put f 'a long first line'
    echo 2 >> f
    assert_holds f 'a long first line' 2
    put f 1
    echo 2 >> f
    put g 'renamed over it'
    assert_holds f 1 2
    mv g f
    echo 2 >> f
    assert_holds f 'renamed over it' 2
}

# bats test_tags=posix
@test ">> lands at the end, not at 0 or at a stale size" {
    everywhere append_after_changes
}

# bats test_tags=posix
@test "an open descriptor neither appends nor stops reading at a stale size" {
    everywhere program faults StaleSize
}

# bats test_tags=posix
@test "removing entries while listing skips none" {
    everywhere program faults RemovalWhileListing
}

keep_modes() {
    local mode
    for mode in 600 755 444; do
        put "f$mode" old
        chmod "$mode" "f$mode"
        sed -i s/old/new/ "f$mode"
        cp -a "f$mode" "copy$mode"
        assert_equal "$(stat -c %a "f$mode" "copy$mode" | xargs)" "$mode $mode"
        assert_holds "copy$mode" new
    done
}

# bats test_tags=posix
@test "sed -i and cp -a keep the mode" {
    everywhere keep_modes
}

# bats test_tags=posix
@test "a time set before close is not overwritten by it" {
    everywhere program faults TimeBeforeClose
}

archive_at_once() {
    local round
    for round in 1 2 3 4 5; do
        mkdir -p "tree/$round/inner"
        put "tree/$round/inner/f" data
        : > "tree/$round/empty"
        run -0 tar -cf "$WORK/tree.tar" tree
        assert_output ''
    done
}

# bats test_tags=posix
@test "tar does not find that a fresh folder changed as it read it" {
    everywhere archive_at_once
}

# bats test_tags=posix
@test "an editor's fsync works" {
    everywhere program faults Fsync
}

fetch_a_pack() {
    git clone -q --no-local "$WORK/origin" clone
    git -C clone fsck --strict
    cmp clone/numbers "$WORK/origin/numbers"
    program faults Reopening
}

# bats test_tags=posix
@test "git can reopen the pack that it is writing" {
    isolate_git
    git init -q origin
    for last in 20000 20001 20002; do
        seq "$last" > origin/numbers
        git -C origin add numbers
        git -C origin commit -qm "$last"
    done
    everywhere fetch_a_pack
}

# bats test_tags=posix
@test "a reader gets no ENOENT while a file is renamed over" {
    everywhere program faults RenamedOver
}

# bats test_tags=posix
@test "a name that is not UTF-8 is not mangled" {
    everywhere program faults RawNames
}

@test "after a commit through another path, the kernel serves no old entry, size or bytes" {
    in_each_table program kernel_caches WatchedFromOutside
}

@test "nor does it in a read-committed view" {
    in_each_table program kernel_caches WatchedFromReadCommitted
}
