#!/usr/bin/env bats
# A primary that goes, and the commits that it was making.

load helpers
load cluster
load cluster_work

setup() {
    make_workspace
    start_etcd
    start_proxy a
}

# The transaction whose fate is in question.
transfer() {
    send "$1" begin 'add hot/count 1' 'add bulk/count 1' commit
}

# assert_counts COUNT NAME...
assert_counts() {
    local name
    assert_same "${@:2}"
    for name in "${@:2}"; do
        assert_equal "$name: $(cat "$name"/{hot,bulk}/count | xargs)" "$name: $1 $1"
    done
}

@test "a replica takes over from a killed primary, which comes back as its replica" {
    start_pair
    transfer a
    term=$(stat_of a cluster.term)
    kill_member a
    wait_for_role b primary
    assert stat_reaches b cluster.term $((term + 1))
    transfer b
    start_member a
    assert_role a replica
    assert_counts 2 b a
    assert stat_is a cluster.copies 0
    check_stores a b
}

@test "a clean unmount hands over without waiting for the lease" {
    start_pair etcd_lease=60
    transfer a
    unmount_member a
    wait_for_role b primary
    # A lease that was left to run out would still be there.
    assert_equal "$(etcd_ctl lease list | head -n 1)" 'found 1 leases'
    assert grep -q "^member .* down .* $WORK/a$" b/.cluster
    transfer b
    assert_counts 2 b
}

@test "a frozen primary is replaced, and acknowledges nothing that waited for it" {
    start_pair
    transfer a
    freeze_member a
    transfer a 2> refusal &
    writer=$!
    wait_for_role b primary
    transfer b
    thaw_member a
    if wait "$writer"; then
        fail 'the deposed primary acknowledged a commit'
    fi
    assert_regex "$(< refusal)" 'Read-only file system|Connection timed out|Operation canceled'
    wait_for_role a replica
    assert_counts 2 b a
}

@test "a commit whose reply is lost, or whose request comes late, is made once" {
    start_pair
    proxy a drop /log/
    transfer a
    has_caught a 1
    proxy a hold /log/
    transfer a
    has_caught a 2
    transfer a
    proxy a release
    transfer a
    assert_counts 4 a b
    assert stat_is a cluster.rollbacks 0
}

@test "a commit in doubt that etcd has accepted stays, on both members" {
    start_pair
    transfer a
    proxy a drop /log/ refuse
    assert_fails_with ETIMEDOUT transfer a
    wait_for_role a replica
    assert_fails_with EROFS transfer a
    wait_for_role b primary
    assert_counts 2 b
    transfer b
    proxy a heal
    assert_counts 3 b a
    check_stores a b
}

@test "a commit in doubt that etcd never accepted is dropped, even if it arrives late" {
    start_pair
    transfer a
    start=$(stat_of a changes.cursor)
    proxy a hold /log/ blackhole
    assert_fails_with ETIMEDOUT send a begin 'add hot/count 100' 'put bulk/doubtful 1' commit
    wait_for_role a replica
    assert_fails_with EROFS mkdir a/refused
    wait_for_role b primary
    proxy a release
    transfer b
    proxy a heal
    assert_counts 2 b a
    assert_missing a/bulk/doubtful a/refused
    assert stat_is a cluster.rollbacks 1
    assert_equal "$(changes_of a "$start" | cut -d ' ' -f 2- | xargs)" \
        'put hot/count put bulk/count commit'
    promote a
    transfer a
    assert_counts 3 a b
    check_stores a b
}

@test "a primary that is killed with such a commit in its logs drops it at its next mount" {
    start_pair
    transfer a
    syncs=$(stat_of a log.bulk.syncs)
    proxy a hold /log/ blackhole
    send a begin 'add hot/count 100' 'put bulk/doubtful 1' commit 2> /dev/null &
    wait_until has_caught a 1
    wait_until stat_reaches a log.bulk.syncs $((syncs + 1))
    kill_member a
    wait_for_role b primary
    proxy a heal
    start_member a
    assert_missing a/bulk/doubtful
    transfer b
    assert_counts 2 b a
    check_stores a b
}

@test "views, handles and working folders across a handover" {
    start_pair
    MNT=$WORK/a program step_down handover
    assert_same a b
}

@test "views, handles and working folders across a rollback" {
    start_pair
    MNT=$WORK/a program step_down rollback "${PROXY_CONTROLS["a"]}"
    assert_same a b
}
