#!/usr/bin/env bats
# A member's disk fails or fills up, its joining is cut short, or etcd goes back to a snapshot.
# Leases are long, and end when a test revokes them.

load helpers
load cluster
load cluster_work
load failing_sync

setup_file() {
    build_failing_sync
}

setup() {
    make_workspace
    start_etcd
}

# revoke_lease MEMBER-ID
revoke_lease() {
    etcd_ctl lease revoke "$(printf %x "$(lease_of "$1")")"
}

view_has_failed() {
    [[ $(head -n 1 "$1/.status") == failed ]]
}

@test "a primary whose store fails gives up the lead, even if its first resignation is lost" {
    start_proxy a
    on_a_failing_disk start_member a etcd_lease=60
    make_tables a
    start_member b etcd_lease=60
    view=$(MNT=$WORK/a begin)
    put "$view/hot/uncommitted" 1
    proxy a refuse
    STORE=$WORK/a.store fail_next_sync hot/log/
    run -1 send a 'put hot/doubtful 1'
    assert stat_is a failed 1
    # Views fail only once it has tried to resign.
    wait_until view_has_failed "$view"
    assert_role b replica
    proxy a heal
    wait_for_role b primary
    assert regards b "$(id_of a)" replica
    send b 'put hot/later 1'
    kill_member a
}

@test "on a full disk a member that has lost its lease leads again, and deleting works" {
    mkdir a.store
    mount -t tmpfs -o size=48m tmpfs a.store 2> /dev/null || skip "needs the right to mount a tmpfs"
    start_member a etcd_lease=20
    make_tables a
    store_noise a/bulk/old 1M
    term=$(stat_of a cluster.term)
    assert_fails_with ENOSPC dd if=/dev/zero of=a.store/ballast bs=1M
    revoke_lease "$(id_of a)"
    wait_until stat_reaches a cluster.term $((term + 1))
    wait_for_role a primary
    rm a/bulk/old
    assert_lists a/bulk
}

# ---- Joining

has_taken_first_chunk() {
    local keys
    keys=$(etcd_ctl get --prefix --keys-only "tandemfs/$CLUSTER/copy/") &&
        [[ $keys != */0000000000000000* ]]
}

@test "a member whose lease ends in the middle of its copy starts over, and finishes" {
    start_proxy a
    start_member a etcd_lease=60
    make_tables a
    store_noise a/bulk/large 3M
    proxy a spare 3
    proxy a hold /copy/ blackhole
    launch_member b etcd_lease=20
    wait_until has_caught a 1
    wait_until has_taken_first_chunk
    joiner=$(awk '$3 == "copying" { print $2 }' a/.cluster)
    freeze_member b
    revoke_lease "$joiner"
    proxy a heal
    wait_until regards a "$joiner" down
    # The rest of a new copy would not fit the chunks that it has.
    send a 'put bulk/earlier 1' 'put hot/earlier 1'
    thaw_member b
    wait_for_mount b
    assert [ "$(grep -c 'asking the primary for a copy' b.log)" -ge 2 ]
    assert_same a b
    check_stores b
}

@test "an empty folder that is killed while founding joins the cluster that another has founded" {
    start_proxy b
    proxy b hold state/identity blackhole
    launch_member b etcd_lease=60
    wait_until has_caught b 1
    kill_and_reap "${MEMBER_PIDS["b"]}"
    start_member a etcd_lease=60
    make_tables a
    send a 'put hot/founder a'
    proxy b release
    proxy b heal
    start_member b etcd_lease=60
    assert_role b replica
    assert_same a b
}

# ---- etcd is restored

save_etcd() {
    etcd_ctl snapshot save snapshot &> /dev/null
}

restore_etcd() {
    kill_etcd
    rm -r etcd0
    etcd_ctl snapshot restore snapshot --data-dir etcd0 --name etcd0 \
        --initial-cluster "etcd0=${ETCD_PEERS[0]}" \
        --initial-advertise-peer-urls "${ETCD_PEERS[0]}" &> /dev/null
    revive_etcd
}

start_primary() {
    start_member "$1" etcd_lease=60 etcd_log=1M
    wait_for_role "$1" primary
}

# commit_each NAME RECORD...
commit_each() {
    local record
    for record in "${@:2}"; do
        send "$1" "put hot/$record 1"
    done
}

# stands_apart NAME DESCRIPTION: it says what is wrong, and is a replica that has not changed.
stands_apart() {
    wait_until grep -q 'was etcd restored?' "$1.log"
    assert_role "$1" replica
    assert stat_is "$1" cluster.copies 0
    assert_equal "$(describe_member "$1")" "$2"
}

# remount_apart NAME DESCRIPTION: a mount follows, and takes a vacant lead, before it returns.
remount_apart() {
    unmount_member "$1"
    : > "$1.log"
    start_member "$1" etcd_lease=60
    stands_apart "$@"
}

@test "a member whose term a restored etcd lacks neither follows nor leads, and keeps its store" {
    start_pair etcd_lease=60
    catch_up a b
    unmount_member b
    unmount_member a
    save_etcd
    start_primary a
    commit_each a only-on-a
    before=$(describe_member a)
    cursor=$(stat_of a changes.cursor)
    unmount_member a

    # The other history has the same number for its term, and grows longer.
    restore_etcd
    start_primary b
    commit_each b only-on-b
    unmount_member b
    start_member a etcd_lease=60
    stands_apart a "$before"
    start_primary b
    commit_each b later
    remount_apart a "$before"

    # Any other member would now replace its store with a copy.
    unmount_member a
    store_noise b/bulk/large 2M
    commit_each b last
    wait_until stat_reaches b cluster.log.first $((cursor + 2))
    : > a.log
    start_member a etcd_lease=60
    stands_apart a "$before"
    assert_lists b/hot last later only-on-b
}

@test "a killed primary whose commits a restored etcd lacks is refused, and can start anew" {
    start_pair etcd_lease=60
    start_member c etcd_lease=60
    catch_up a b
    unmount_member b
    save_etcd
    commit_each a {1..5}
    catch_up a c
    before=$(describe_member c)
    kill_member a
    restore_etcd
    assert_refused a 'was etcd restored\?' "$(member_options a)"

    # Its replica has stayed mounted, and sees the other history grow past its own.
    wait_until grep -q 'was etcd restored?' c.log
    start_primary b
    commit_each b other-{1..7}
    assert_role c replica
    remount_apart c "$before"

    "$TANDEMFS" cluster leave a.store
    CLUSTER=anew start_member a etcd_lease=60
    commit_each a 6
    assert_lists a/hot {1..6}
}
