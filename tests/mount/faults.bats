#!/usr/bin/env bats
# A store that is full to the last byte, and one whose disk fails a sync.

load helpers
load failing_sync

RECORD_BYTES=100000

setup_file() {
    build_failing_sync
}

setup() {
    make_workspace
}

# ---- No room

make_store_on_a_small_disk() {
    mkdir disk
    mount -t tmpfs -o size=48m tmpfs disk 2> /dev/null || skip "needs the right to mount a tmpfs"
    export STORE=$WORK/disk/store
    make_store "$@"
}

# Another program takes whatever the store has left free.
take_the_last_bytes() {
    assert_fails_with ENOSPC dd if=/dev/zero of=disk/ballast bs=1M oflag=append conv=notrunc
}

# fill TABLE WAY: sets $stored.
fill() {
    stored=$(program full_store fill "$1" "$2" "$RECORD_BYTES")
    echo "$1 took $stored records by way of $2"
}

verify() {
    program full_store verify "$1" "$stored" "$RECORD_BYTES"
}

# takes_at_least COUNT TABLE WAY
takes_at_least() {
    program full_store empty "$2" "$3" && fill "$2" "$3" && ((stored >= $1))
}

# deleting_makes_room_for COUNT TABLE WAY: the room may take a checkpoint to come back.
deleting_makes_room_for() {
    program full_store empty "$2" "$3"
    wait_until takes_at_least "$@" > /dev/null
}

# fills_and_recovers TABLE WAY [MOUNT-ARGUMENT...]
fills_and_recovers() {
    fill "$1" "$2"
    assert [ "$stored" -ge 30 ]
    verify "$1"
    crash_and_remount "${@:3}"
    verify "$1"
    deleting_makes_room_for $((stored / 2)) "$1" "$2"
    remount "${@:3}"
    verify "$1"
}

@test "a bulk table fills the disk at write, mounts again, and deleting makes room" {
    make_store_on_a_small_disk
    fills_and_recovers bulk plain
}

@test "so it does through views, with a small pool" {
    make_store_on_a_small_disk -o pool=8M
    fills_and_recovers bulk view -o pool=8M
}

@test "so does a hot table, through .batch" {
    make_store_on_a_small_disk
    fills_and_recovers hot batch
}

@test "on a disk without a free byte the store mounts, reads and deletes" {
    make_store_on_a_small_disk
    batch 'put hot/f 1'
    fill bulk batch
    kill_daemon
    take_the_last_bytes
    mount_store
    verify bulk
    rm "$MNT/hot/f"
    program full_store empty bulk plain
    crash_and_remount
    assert_lists "$MNT/bulk"
    assert_lists "$MNT/hot"
}

@test "when another program fills the disk, writes fail until it gives the room back" {
    make_store_on_a_small_disk
    take_the_last_bytes
    fill bulk plain
    verify bulk
    rm disk/ballast
    wait_until takes_at_least 30 bulk plain
    crash_and_remount
    verify bulk
}

@test "at hot_max the store mounts again and deleting makes room, by every way" {
    make_store -o hot_max=8M
    fills_and_recovers hot plain -o hot_max=8M
    for way in view batch; do
        deleting_makes_room_for $((stored / 2)) hot "$way"
        verify hot
    done
}

@test "a store that holds more than hot_max mounts, and can be brought under it" {
    make_store -o hot_max=16M
    fill hot batch
    crash_and_remount -o hot_max=8M
    verify hot
    assert_fails_with ENOSPC put "$MNT/hot/more" 1
    deleting_makes_room_for 30 hot batch
}

# ---- A failed sync

make_store_on_a_failing_disk() {
    on_a_failing_disk make_store
    batch 'put hot/kept kept' 'put bulk/kept kept'
}

# Leaves the store mounted anew, without the library.
serves_reads_until_remounted() {
    wait_until test ! -L trigger
    wait_until counter_is failed 1
    program failed_store
    grep -q "$STORE/.*Input/output error" daemon.log || fail "the log names no file"
    "$TANDEMFS" umount "$MNT" || true
    reap_daemon || (($? == 1))
    "$TANDEMFS" check "$STORE"
    mount_store
    batch 'check hot/kept kept' 'check bulk/kept kept' 'put hot/new 1' 'put bulk/new 1'
}

@test "after a failed sync of the hot log the mount serves reads and refuses writes" {
    make_store_on_a_failing_disk
    fail_next_sync hot/log/
    run -1 batch 'put hot/doubtful 1'
    assert_output --partial 'Input/output error'
    assert_missing "$MNT/hot/doubtful"
    serves_reads_until_remounted
}

@test "an open record whose commit failed its sync can be looked up and read" {
    make_store_on_a_failing_disk
    exec {appender}>> "$MNT/hot/kept"
    fail_next_sync hot/log/
    echo doubtful >&"$appender"
    wait_until counter_is failed 1
    assert_holds "$MNT/hot/kept" kept
    exec {appender}>&-
    kill_daemon
}

@test "a commit whose sync fails in either log is whole or absent after a restart" {
    for log in hot bulk; do
        export STORE=$WORK/store-$log
        make_store_on_a_failing_disk
        t=$(begin)
        put "$t/hot/doubtful" 1
        put "$t/bulk/doubtful" 1
        fail_next_sync "$log/log/"
        run -1 commit "$t"
        assert_output --partial 'Input/output error'
        assert_state "$t" failed
        assert_missing "$MNT"/{hot,bulk}/doubtful
        serves_reads_until_remounted
        assert_equal "$(ls "$MNT/hot")" "$(ls "$MNT/bulk")"
        unmount_store
    done
}

@test "a failed sync under load loses nothing that was acknowledged or seen" {
    make_store_on_a_failing_disk
    rm "$MNT"/{hot,bulk}/kept
    batch 'put hot/count 0' 'put bulk/count 0'
    program load run first &
    load=$!
    wait_until has_lines acknowledged 50
    wait_until has_lines seen 1
    fail_next_sync bulk/log/
    wait_until counter_is failed 1
    program load verify
    kill_daemon
    wait_for "$load"
    mount_store
    program load verify
}

@test "a failed sync of the catalog loses no table" {
    make_store_on_a_failing_disk
    fail_next_sync catalog
    mkdir "$MNT/made"
    serves_reads_until_remounted
    assert_lists "$MNT" bulk hot made
}

@test "a failed sync of the bulk engine's pages loses nothing" {
    make_store_on_a_failing_disk
    fail_next_sync bulk/pages
    head -c 8M /dev/urandom > record
    # The ninth passes the length of log at which a checkpoint is due.
    for ((stored = 0; stored < 9; stored++)); do
        cp record "$MNT/bulk/$stored" || break
    done
    assert [ "$stored" -gt 0 ]
    serves_reads_until_remounted
    while ((stored-- > 0)); do
        cmp record "$MNT/bulk/$stored"
    done
}
