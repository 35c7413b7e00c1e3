#!/usr/bin/env bats
# Files that are open, and calls that are under way, when the lead moves or is lost.

load helpers
load cluster
load cluster_work

setup() {
    make_workspace
    start_etcd
    start_proxy a
}

# on_a CASE: runs that class of programs/deposed_files.py.
on_a() {
    MNT=$WORK/a PROXY_CONTROL=${PROXY_CONTROLS["a"]} program deposed_files "$1"
}

@test "a handover tells each writer whether its bytes count, and a renamed record is not changed" {
    start_pair etcd_lease=60
    on_a Handover
    refute grep -q 'open record \(appended\|synced\)' a.log
    assert_same b a
}

@test "a rollback leaves no trace of calls that timed out, and ends a backup but no reader" {
    start_member a etcd_lease=20
    make_tables a
    ETCD_URL=$ETCD LEASE=$(lease_of "$(id_of a)") on_a Rollback
    check_stores a
}

@test "a busy primary that loses etcd answers every call, and keeps what it acknowledged" {
    start_member a etcd_lease=2
    on_a Outage
    check_stores a
}

# is_interrupted FILE TEXT: the write has made a commit, and has more to make, when b takes over.
is_interrupted() {
    local writer goal
    proxy a spare 1
    proxy a hold /log/
    goal=$((CAUGHT + 1))
    put "a/.tables/hot/$1" "$2" 2> refusal &
    writer=$!
    wait_until has_caught a "$goal"
    promote b
    wait "$writer" || assert_regex "$(< refusal)" 'Connection timed out'
}

@test "a write to indexes or engine that a handover interrupts does not claim that it did nothing" {
    start_pair etcd_lease=60 spill=1M
    seq 4000 | awk 'BEGIN { print "begin" } END { print "commit" }
        { printf "put hot/%d {\"n\":%d}\n", $1, $1 }' > a/.batch
    catch_up a b
    is_interrupted indexes 'n unique'
    wait_until test -d b/.by/hot/n
    promote a
    is_interrupted engine bulk
    assert_holds b/.tables/hot/engine bulk
}
