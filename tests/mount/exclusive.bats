#!/usr/bin/env bats
# Exclusive transactions.

load helpers

# The process sleeps in one and the same call for a while.
is_blocked() {
    local before
    before=$(grep -E '^(State|voluntary)' "/proc/$1/status") || return
    sleep 0.05
    [[ $before == *sleep* && $(grep -E '^(State|voluntary)' "/proc/$1/status") == "$before" ]]
}

# start_waiter COMMAND...: starts it as $WAITER, and returns once it waits.
start_waiter() {
    "$@" &
    WAITER=$!
    wait_until is_blocked "$WAITER"
}

@test "exclusive takes a fresh snapshot" {
    t=$(begin)
    batch 'put hot/f later' 'put bulk/f later'
    mkdir "$MNT/new"
    put "$t/.ctl" exclusive
    assert_holds "$t/hot/f" later
    assert_holds "$t/bulk/f" later
    assert_lists "$t" bulk hot new
}

@test "it holds back plain writes and batches, so it cannot conflict" {
    batch 'put hot/n 1' 'put bulk/f old'
    t=$(begin exclusive)
    assert_holds "$t/hot/n" 1
    assert_holds "$t/bulk/f" old
    start_waiter batch 'add hot/n 100'
    adder=$WAITER
    start_waiter put "$MNT/bulk/f" theirs
    put "$t/hot/n" 2
    put "$t/bulk/f" mine
    commit "$t"
    wait_for "$adder" "$WAITER"
    assert_holds "$MNT/hot/n" 102
    assert_holds "$MNT/bulk/f" theirs
}

@test "a view's commit waits behind it, and then loses" {
    u=$(begin)
    put "$u/hot/f" ordinary
    t=$(begin exclusive)
    start_waiter commit "$u"
    put "$t/hot/f" exclusive
    commit "$t"
    wait_until has_exited "$WAITER"
    assert_state "$u" conflict
    assert_holds "$MNT/hot/f" exclusive
}

@test "readers and the work inside other views go on, also while a writer waits" {
    put "$MNT/hot/f" old
    t=$(begin exclusive)
    put "$t/hot/f" new
    start_waiter batch 'put bulk/waiter 1'
    assert_holds "$MNT/hot/f" old
    batch 'check hot/f old'
    reader=$(begin)
    assert_holds "$reader/hot/f" old
    commit "$reader"
    put "$(begin)/bulk/draft" 1
    assert is_running "$WAITER"
    assert_lists "$MNT/bulk"
}

@test "a second one waits its turn, and sees what the first committed" {
    t=$(begin exclusive)
    u=$(begin)
    start_waiter put "$u/.ctl" exclusive
    put "$t/bulk/f" first
    commit "$t"
    wait_for "$WAITER"
    assert_holds "$u/bulk/f" first
    put "$u/bulk/f" second
    commit "$u"
    assert_holds "$MNT/bulk/f" second
}

@test "rmdir and a time-out let the waiters through" {
    t=$(begin exclusive)
    start_waiter mkdir "$MNT/hot/first"
    rmdir "$t"
    wait_for "$WAITER"
    t=$(begin exclusive)
    start_waiter mkdir "$MNT/hot/second"
    put "$t/.ctl" 'timeout 1'
    wait_for "$WAITER"
    run ! commit "$t"
    assert_lists "$MNT/hot" first second
}

@test "idle for 10 s while another waits, it becomes an ordinary transaction" {
    t=$(begin exclusive)
    start_waiter put "$MNT/hot/f" waiter
    # Activity after the wait began has to start the 10 s anew.
    sleep 1
    idle_from=${EPOCHREALTIME/./}
    put "$t/hot/f" idler
    wait_for "$WAITER"
    assert [ $((${EPOCHREALTIME/./} - idle_from)) -ge 9500000 ]
    assert_state "$t" open
    assert_fails_with EBUSY commit "$t"
    assert_holds "$MNT/hot/f" waiter
}

@test "SIGTERM frees the waiters, and acknowledges only what it keeps" {
    t=$(begin exclusive)
    put "$t/hot/uncommitted" 1
    start_waiter batch 'put hot/waiter 1'
    stop_daemon
    acknowledged=yes
    wait_for "$WAITER" || acknowledged=no
    mount_store
    assert_missing "$MNT/hot/uncommitted"
    [[ $acknowledged == no ]] || assert_holds "$MNT/hot/waiter" 1
}
