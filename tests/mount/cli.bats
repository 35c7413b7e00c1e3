#!/usr/bin/env bats
# The command line: help, mount, umount, run and stats.
# Scripts in single quotes are for the shell that the test starts.
# shellcheck disable=SC2016

load helpers

setup() {
    make_workspace
}

# exits STATUS TEXT ARGUMENT...: tandemfs gives that status, and prints TEXT.
exits() {
    run "-$1" "$TANDEMFS" "${@:3}"
    assert_output --partial "$2"
}

is_mounted() {
    findmnt --type fuse.tandemfs --mountpoint "$1" > /dev/null
}

refute_mounted() {
    ! is_mounted "$1" || fail "$1 is still mounted"
}

assert_mount_option() {
    run -0 findmnt --noheadings --output OPTIONS --mountpoint "$MNT"
    assert_regex ",$output," ",$1,"
}

kill_and_leave_mount() {
    local pid
    pid=$(counter pid)
    kill -KILL "$pid"
    wait_until has_exited "$pid"
}

# isolated SCRIPT: runs it with its own mount table.
isolated() {
    unshare --mount bash -euc "$1"
}

needs_root() {
    unshare --mount true 2> /dev/null || skip "needs the right to mount"
}

# in_transaction SCRIPT [OPTION...]
in_transaction() {
    "$TANDEMFS" run "${@:2}" "$MNT" -- sh -ec "$1"
}

has_control_open() {
    [[ $(readlink "/proc/$1/fd/"*) == */.ctl* ]]
}

# A piece of script that counts its runs in $WORK/runs, and makes the first $CONFLICTS conflict.
CONFLICT='
    echo run >> "$WORK/runs"
    echo inside > hot/contested
    if [ "$(wc -l < "$WORK/runs")" -le "${CONFLICTS:-1}" ]; then
        echo outside >> "$MNT/hot/contested"
    fi
'

# ---- Help and usage

@test "--version prints the name and the version" {
    run -0 "$TANDEMFS" --version
    assert_output --regexp '^tandemfs [0-9]+\.[0-9]+\.[0-9]+$'
}

@test "--help lists the commands, and each has its own" {
    for name in mount umount run stats bench; do
        exits 0 "  $name " --help
        exits 0 "Usage: tandemfs $name " "$name" --help
    done
}

@test "wrong usage exits 2, says what is wrong, and makes nothing" {
    exits 2 'Usage: tandemfs COMMAND'
    exits 2 "unknown command 'moutn'" moutn store mnt
    exits 2 "unknown command 'moutn'" moutn store mnt -o ro
    exits 2 "unknown command 'moutn'" moutn store -o ro
    exits 2 'argument is missing' mount store
    exits 2 'argument is empty' mount '' mnt
    exits 2 "unexpected argument 'more'" mount store mnt more
    exits 2 "unknown option '-z'" mount store mnt -z
    exits 2 "'-o' needs a value" mount store mnt -o
    exits 2 'argument is missing' umount
    exits 2 "unknown option '--xml'" stats mnt --xml
    exits 2 "after '--'" run mnt true
    exits 2 "after '--'" run mnt --
    exits 2 'argument is missing' run -- true
    exits 2 '--isolation strict' run --isolation strict mnt -- true
    exits 2 '--retries -1' run --retries -1 mnt -- true
    assert_lists "$WORK"
}

@test "output that cannot be written is a failure" {
    run -1 bash -c '"$TANDEMFS" --help > /dev/full'
    assert_output --partial 'standard output'
}

# ---- mount

@test "mount makes both folders, and returns when the store answers" {
    run -0 "$TANDEMFS" mount deep/er/store other/../mnt/
    assert_output ''
    mkdir mnt/table
    assert_equal "$(stat -c %a deep/er/store)" 700
    assert_equal "$(findmnt -no SOURCE --mountpoint "$MNT")" "$WORK/deep/er/store"
    assert_missing other
}

@test "the daemon keeps nothing of its caller's" {
    "$TANDEMFS" mount store mnt < /etc/passwd &> printed 7> inherited
    pid=$(counter pid)
    run -0 readlink "/proc/$pid/fd/"{0,1,2} "/proc/$pid/cwd"
    assert_output $'/dev/null\n/dev/null\n/dev/null\n/'
    run readlink "/proc/$pid/fd/"*
    refute_output --regexp 'inherited|printed|passwd'
    assert_equal "$(ps -o sid= -p "$pid" | xargs)" "$pid"
}

@test "mount works with its standard descriptors closed" {
    "$TANDEMFS" mount store mnt <&- >&- 2>&-
    mkdir mnt/table
    "$TANDEMFS" umount mnt
    "$TANDEMFS" mount store mnt
    assert_lists mnt table
}

@test "mount -f serves in the process that was started" {
    mount_store
    assert_equal "$(counter pid)" "$DAEMON"
}

@test "paths may hold blanks, commas, backslashes and links" {
    local data='my store, a - b\c' point='my mount, a - b\c'
    "$TANDEMFS" mount "$data" "$point"
    ln -s "$point" link
    "$TANDEMFS" run link -- mkdir table
    assert_lists "$point" table
    exits 1 "already mounted at $WORK/$point" mount "$data" second
    "$TANDEMFS" umount link/
    assert_lists "$point"
}

@test "a bad mount option exits 2 before anything is made" {
    for option in bogus pool pool= pool=8191K pool=-8M pool=8MM pool=1.5G pool=99999999999T \
        hot_max=0 hot_max=lots txn_timeout=-1 txn_timeout=4294967296 sync=never sync=60001 fsname=other \
        checkpoint=1023K checkpoint=65G spill=4095 spill=2G changes=63K changes=65G; do
        exits 2 "$option" mount store mnt -o "ro,$option"
    done
    assert_lists "$WORK"
}

@test "the usual options of mount and fstab are accepted" {
    "$TANDEMFS" mount store mnt -o pool=8m,hot_max=1G,sync=commit,ro,rw,defaults,nofail,noauto \
        -o user,users,_netdev,x-systemd.automount,comment=a,relatime,nodiratime,strictatime \
        -o lazytime,noatime,nosuid,nodev,noexec,default_permissions,
    for option in rw noatime nosuid nodev noexec default_permissions; do
        assert_mount_option "$option"
    done
}

@test "ro refuses writes" {
    make_store
    put "$MNT/bulk/key" value
    remount -o ro
    assert_holds "$MNT/bulk/key" value
    assert_fails_with EROFS put "$MNT/bulk/key" other
}

@test "mount refuses a store and a mount point that overlap" {
    mkdir real
    ln -s real link
    exits 1 overlap mount same same
    exits 1 overlap mount outer outer/mnt
    exits 1 overlap mount outer/store outer
    exits 1 overlap mount link/store real
    exits 1 overlap mount store /
    assert_missing same outer real/store store
    "$TANDEMFS" mount mnt-store mnt
}

@test "a mount that fails removes the folders that it made" {
    mkdir photos
    put photos/cat meow
    exits 1 photos mount photos new/mnt
    exits 1 photos mount photos new/mnt -f
    exits 1 'Not a directory' mount new/store photos/cat
    exits 1 'Not a directory' mount photos/cat new/mnt
    exits 1 'File name too long' mount new/store "new/deep/$(printf 'x%.0s' {1..300})"
    assert_lists "$WORK" photos
    assert_lists photos cat
}

@test "a store that was made for a mount that fails is removed" {
    needs_root
    mkdir empty
    for folder in new/store empty; do
        run -1 isolated "mount --bind /dev/null /dev/fuse; '$TANDEMFS' mount $folder mnt"
    done
    assert_lists "$WORK" empty
    assert_lists empty
}

@test "mount says when there is no /dev/fuse" {
    needs_root
    run -1 isolated 'mount -t tmpfs none /dev; "$TANDEMFS" mount store mnt'
    assert_output --partial 'no /dev/fuse'
    assert_lists "$WORK"
}

@test "mount refuses a mounted store, and says where it is" {
    make_store
    exits 1 "already mounted at $MNT" mount store second
    refute_output --partial waiting
    assert_missing second
    assert_lists "$MNT" bulk hot
}

@test "mount refuses to cover a live mount" {
    make_store
    exits 1 'already mounted there' mount other mnt
    exits 1 'already mounted there' mount store mnt
    assert_missing other
    assert_lists "$MNT" bulk hot
}

@test "mount clears a dead mount" {
    "$TANDEMFS" mount store mnt
    mkdir mnt/table
    kill_and_leave_mount
    "$TANDEMFS" mount store mnt/
    assert_lists mnt table
    assert_equal "$(mounts_in_workspace)" "$MNT"
}

@test "mount waits for a daemon that has lost its mount" {
    "$TANDEMFS" mount store mnt
    mkdir mnt/table
    mkfifo release
    (cd mnt/table && touch "$WORK/entered" && read -r < "$WORK/release") 3>&- &
    wait_until test -e entered
    fusermount3 -uz mnt
    "$TANDEMFS" mount store mnt 2> printed 3>&- &
    mounter=$!
    wait_until grep -q waiting printed
    put release go
    wait_for "$mounter"
    assert_lists mnt table
}

@test "a mount straight after a plain unmount loses nothing" {
    "$TANDEMFS" mount store mnt
    mkdir mnt/table
    for round in 1 2 3; do
        put "mnt/table/$round" value
        fusermount3 -u mnt
        "$TANDEMFS" mount store mnt
    done
    assert_lists mnt/table 1 2 3
}

@test "mount.fuse3 can start the daemon" {
    mkdir bin
    ln -s "$TANDEMFS" bin/tandemfs
    PATH=$WORK/bin:$PATH:/sbin mount.fuse3 store mnt -t fuse.tandemfs -o nosuid,nodev,noexec,pool=8M
    assert_mount_option noexec
    mkdir mnt/table
}

@test "mount -t and an fstab line work" {
    needs_root
    mkdir bin mnt
    ln -s "$TANDEMFS" bin/tandemfs
    put fstab "$STORE $MNT fuse.tandemfs defaults,nofail,noatime,x-systemd.automount,pool=16M 0 0"
    run -0 isolated '
        trap "\"\$TANDEMFS\" umount mnt" EXIT
        mount -n --bind bin /usr/local/sbin
        mount -n -t fuse.tandemfs "$STORE" mnt
        mkdir mnt/table
        umount -n mnt
        mount -n --fstab fstab "$MNT"
        ls mnt'
    assert_output table
}

# ---- umount

@test "umount returns when the daemon has exited" {
    "$TANDEMFS" mount store mnt
    pid=$(counter pid)
    run -0 "$TANDEMFS" umount mnt
    assert_output ''
    has_exited "$pid"
    refute_mounted "$MNT"
}

@test "umount refuses a busy mount, and leaves it working" {
    make_store
    cd "$MNT/hot"
    exits 1 busy umount "$MNT"
    put key value
    assert_holds "$MNT/hot/key" value
}

@test "umount clears a dead mount" {
    "$TANDEMFS" mount store mnt
    kill_and_leave_mount
    exits 1 'is gone' stats mnt
    exits 1 'is gone' run mnt -- true
    "$TANDEMFS" umount mnt
    refute_mounted "$MNT"
}

@test "the clients refuse what is not a tandemfs mount" {
    make_store
    mkdir plain
    put plain/.stats 'pid 1'
    for path in plain missing mnt/hot; do
        exits 1 "$path is not a tandemfs mount" umount "$path"
        exits 1 "$path is not a tandemfs mount" stats "$path"
        exits 1 "$path is not a tandemfs mount" run "$path" -- touch "$WORK/ran"
    done
    assert_missing ran
    is_mounted "$MNT"
}

@test "umount leaves another file system alone" {
    needs_root
    run -0 isolated '
        mkdir other
        mount -t tmpfs none other
        "$TANDEMFS" umount other || findmnt -no FSTYPE other'
    assert_line --partial 'not a tandemfs mount'
    assert_line tmpfs
}

# ---- stats

@test "stats prints the counters as lines or as JSON" {
    make_store
    put "$MNT/hot/key" value
    run -0 "$TANDEMFS" stats mnt
    assert_line "pid $DAEMON"
    assert_equal "$(cut -d' ' -f1 <<< "$output")" "$(cut -d' ' -f1 mnt/.stats)"
    "$TANDEMFS" stats mnt --json > stats.json
    assert_equal "$(jq -r 'keys_unsorted[]' stats.json)" "$(cut -d' ' -f1 mnt/.stats)"
    jq -e ".pid == $DAEMON and .\"commits.hot\" == $(counter commits.hot)" stats.json
}

# ---- run

@test "run commits in both engines when the command succeeds" {
    make_store
    in_transaction 'echo 1 > hot/a; echo 2 > "$TXN/bulk/b"; test ! -e "$MNT/hot/a"'
    assert_holds "$MNT/hot/a" 1
    assert_holds "$MNT/bulk/b" 2
    assert_lists "$MNT/.txn"
}

@test "run sets TXN and PWD, and uses no shell" {
    make_store
    run -0 "$TANDEMFS" run mnt -- printenv TXN PWD
    assert_equal "${lines[0]%/*}" "$MNT/.txn"
    assert_equal "${lines[1]}" "${lines[0]}"
    run -0 "$TANDEMFS" run mnt -- printf '[%s]' '$TXN' '*' 'a b' '' --help --
    assert_output '[$TXN][*][a b][][--help][--]'
}

@test "run finds a relative program in the caller's folder, or else in the view" {
    make_store
    put script '#!/bin/sh' 'echo ran >> hot/log'
    chmod +x script
    cp -p script mnt/bulk/stored
    "$TANDEMFS" run mnt -- ./script
    "$TANDEMFS" run mnt -- bulk/stored
    assert_holds mnt/hot/log ran ran
}

@test "run aborts when the command fails, and passes its status on" {
    make_store
    run -7 in_transaction 'echo 1 > hot/a; exit 7'
    run -137 in_transaction 'echo 1 > hot/a; kill -KILL $$'
    exits 127 'cannot run no-such-program' run mnt -- no-such-program
    exits 126 'cannot run /etc/passwd' run mnt -- /etc/passwd
    assert_lists "$MNT/hot"
    assert_lists "$MNT/.txn"
}

@test "run fails if the command ended the transaction itself" {
    make_store
    run -1 in_transaction 'echo 1 > hot/a; echo abort > .ctl'
    assert_output --partial 'cannot commit'
    assert_lists "$MNT/hot"
}

@test "run --read-only refuses writes" {
    make_store
    put "$MNT/hot/a" 1
    run -0 in_transaction 'cat hot/a' --read-only
    assert_output 1
    assert_fails_with EROFS in_transaction 'echo 2 > hot/a' --read-only
}

@test "run --isolation sets the level" {
    make_store
    local script='cat hot/a; echo new > "$MNT/hot/a"; cat hot/a; echo 1 > bulk/b'
    put "$MNT/hot/a" old
    run -75 in_transaction "$script" --retries 0 --isolation serializable
    put "$MNT/hot/a" old
    run -0 in_transaction "$script" --retries 0 --isolation snapshot
    assert_output $'old\nold'
    put "$MNT/hot/a" old
    run -0 in_transaction "$script" --retries 0 --isolation read-committed
    assert_output $'old\nnew'
}

@test "run outlasts the mount's idle time-out" {
    make_store -o txn_timeout=1
    in_transaction '
        echo 1 > hot/a
        read -r idle < "$MNT/.begin"
        until grep -qx expired "$idle/.status" || [ ! -e "$idle" ]; do sleep 1.5; done'
    assert_holds "$MNT/hot/a" 1
}

@test "run repeats the command after a conflict" {
    make_store
    CONFLICTS=2 in_transaction "$CONFLICT"
    assert_holds runs run run run
    assert_holds "$MNT/hot/contested" inside
    assert_lists "$MNT/.txn"
}

@test "run --retries 0 runs once, and exits 75 after a conflict" {
    make_store
    run -75 in_transaction "$CONFLICT" --retries 0
    assert_output --regexp 'nothing was written: another transaction .*hot/contested'
    assert_holds runs run
    assert_holds "$MNT/hot/contested" outside
    assert_lists "$MNT/.txn"
}

@test "the last retry is exclusive, so that no update is lost or refused" {
    make_store
    put "$MNT/hot/count" 0
    local pids=()
    for _ in 1 2 3 4 5 6; do
        for _ in {1..10}; do
            in_transaction 'read -r n < hot/count; echo $((n + 1)) > hot/count' --retries 1
        done 3>&- &
        pids+=($!)
    done
    wait_for "${pids[@]}"
    assert_holds "$MNT/hot/count" 60
}

@test "a rerun reads the same input from a pipe, a file or a socket" {
    make_store
    head -c 300000 /dev/urandom > input
    export CONFLICTS=2
    in_transaction "cat > bulk/pipe; $CONFLICT" < <(cat input)
    rm runs
    in_transaction "cat > bulk/file; $CONFLICT" < input
    rm runs
    "$PYTHON" -c '
import socket, subprocess, sys
ours, theirs = socket.socketpair()
child = subprocess.Popen(sys.argv[1:], stdin=theirs)
ours.sendall(sys.stdin.buffer.read())
ours.close()
sys.exit(child.wait())' "$TANDEMFS" run mnt -- sh -ec "cat > bulk/socket; $CONFLICT" < input
    assert_holds runs run run run
    for source in pipe file socket; do
        cmp input "$MNT/bulk/$source"
    done
}

@test "run takes from a pipe only what the command reads" {
    make_store
    {
        in_transaction true
        in_transaction 'read -r line; echo "$line" > bulk/first;'"$CONFLICT"
        cat > rest
    } < <(printf 'one\ntwo\nthree\n')
    assert_holds "$MNT/bulk/first" one
    assert_holds rest two three
}

@test "run passes a signal on and aborts, even if the command then succeeds" {
    make_store
    for signal in TERM HUP INT; do
        env --default-signal "$TANDEMFS" run mnt -- sh -c '
            trap "touch $WORK/got-$0; exit 0" "$0"
            echo 1 > hot/a
            touch "$WORK/started-$0"
            while :; do sleep 0.05; done' "$signal" 3>&- &
        wait_until test -e "started-$signal"
        kill "-$signal" $!
        result=0
        wait $! || result=$?
        assert_equal "$result" $((128 + $(kill -l "$signal")))
        assert [ -e "got-$signal" ]
    done
    assert_lists "$MNT/hot"
    assert_lists "$MNT/.txn"
}

@test "a signal aborts a run whose commit is held back" {
    make_store
    holder=$(begin exclusive)
    "$TANDEMFS" run mnt -- sh -c 'echo 1 > hot/a; touch "$WORK/ran"' 3>&- &
    wait_until test -e ran
    wait_until has_control_open $!
    kill -TERM $!
    result=0
    wait $! || result=$?
    assert_equal "$result" 143
    assert_lists "$MNT/.txn" "${holder##*/}"
    commit "$holder"
    assert_lists "$MNT/hot"
}

@test "run leaves an ignored signal ignored" {
    make_store
    env --ignore-signal=HUP "$TANDEMFS" run mnt -- sh -c 'kill -HUP $PPID $$; echo 1 > hot/a'
    assert_holds "$MNT/hot/a" 1
}
