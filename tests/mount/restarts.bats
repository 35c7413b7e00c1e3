#!/usr/bin/env bats
# What survives a kill, a SIGTERM and an unmount.

load helpers

# interrupt_load ROUNDS COMMAND: each round ends the daemon under load, and checks the store.
interrupt_load() {
    local round clients
    batch 'put hot/count 0' 'put bulk/count 0'
    touch acknowledged
    for ((round = 1; round <= $1; round++)); do
        : > seen
        program load run "$round" &
        clients=$!
        wait_until has_lines acknowledged $(($(wc -l < acknowledged) + 40))
        wait_until has_lines seen 1
        "$2"
        wait_for "$clients"
        mount_store -o pool=8M
        program load verify
    done
}

# start_writer REDIRECTION: a process writes `new` through it, and keeps the file open.
start_writer() {
    rm -f written
    bash -ec "exec $1; echo new; touch written; exec sleep 60" 3>&- &
    wait_until test -e written
}

@test "kill -9 under load loses no commit that was acknowledged or seen, and keeps no half" {
    interrupt_load 6 kill_daemon
}

@test "nor does SIGTERM" {
    interrupt_load 2 stop_daemon
}

@test "every kind of plain command is durable when it returns" {
    for command in 'mkdir folder' 'echo 1 > folder/f' 'echo 2 >> folder/f' 'mv folder/f g' \
        'chmod 600 g' 'truncate -s 9000 g' 'ln -s g link' ': > g' 'rm g'; do
        for table in hot bulk; do
            env -C "$MNT/$table" bash -c "$command"
        done
        before=$(describe_tree "$MNT")
        crash_and_remount
        assert_equal "$command: $(describe_tree "$MNT")" "$command: $before"
    done
}

@test "a kill loses the files that were still being written, and keeps the old records" {
    batch 'put hot/f old' 'put bulk/f old'
    for file in "$MNT"/{hot,bulk}/{f,created}; do
        start_writer "> '$file'"
    done
    crash_and_remount
    assert_holds "$MNT/hot/f" old
    assert_holds "$MNT/bulk/f" old
    assert_missing "$MNT"/{hot,bulk}/created
}

@test "a record that was open but removed leaves no trace" {
    seq 20000 > "$MNT/bulk/f"
    start_writer ">> '$MNT/bulk/f'"
    rm "$MNT/bulk/f"
    crash_and_remount
    assert_lists "$MNT/bulk"
    rmdir "$MNT/bulk"
}

@test "SIGTERM unmounts and exits with 0, although files and views are open" {
    put "$MNT/hot/f" old
    put "$(begin)/bulk/uncommitted" 1
    start_writer "> '$MNT/hot/f'"
    stop_daemon
    assert_equal "$(mounts_in_workspace)" ''
    mount_store
    assert_holds "$MNT/hot/f" old
    assert_lists "$MNT/bulk"
    assert_equal "$(counter recovery.dropped)" 0
}

@test "fusermount3 -u loses nothing, not even a record emptied just before" {
    batch 'put hot/f kept' 'put bulk/f emptied'
    : > "$MNT/bulk/f"
    fusermount3 -u "$MNT"
    reap_daemon
    mount_store
    assert_holds "$MNT/hot/f" kept
    assert_holds "$MNT/bulk/f" ''
}

@test "the store holds a catalog, and each engine with its own log" {
    unmount_store
    assert [ -f "$STORE/catalog.db" ]
    assert [ -d "$STORE/hot/log" ]
    assert [ -d "$STORE/bulk/log" ]
}

@test "with sync=MILLISECONDS commits show at once, and fsync makes them durable" {
    remount -o sync=60000
    batch begin 'put hot/f 1' 'put bulk/f 1' commit
    sync "$MNT/bulk"
    for number in {2..9}; do
        t=$(begin)
        assert_holds "$t/hot/f" $((number - 1))
        put "$t/hot/f" "$number"
        put "$t/bulk/f" "$number"
        commit "$t"
        assert_holds "$MNT/bulk/f" "$number"
    done
    crash_and_remount
    assert_holds "$MNT/hot/f" "$(< "$MNT/bulk/f")"
}
