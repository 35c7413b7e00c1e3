#!/usr/bin/env bats
# The log in etcd: trimming, new copies, large commits and etcd's quota.

load helpers
load cluster
load cluster_work

QUOTA=$((8 << 20))

start_small_etcd() {
    start_etcd 1 --quota-backend-bytes "$QUOTA" --log-level warn
}

assert_within_quota() {
    run -1 grep NOSPACE etcd0.log
    run -1 etcd_ctl get anything --rev 2
    assert_output --partial 'has been compacted'
    assert [ "$(stat -c %s etcd0/member/snap/db)" -le $((2 * QUOTA)) ]
}

# Writes on `a` until its log has lost a commit that was made just now.
outrun_the_log() {
    send a 'put hot/missed 1'
    wait_until writes_past "$(stat_of a changes.cursor)"
}

writes_past() {
    store_noise a/bulk/ballast 300K
    stat_reaches a cluster.log.first $(($1 + 1))
}

# large_transaction COUNT: the lines for that many records with long names, in both engines.
large_transaction() {
    seq "$1" | awk 'BEGIN { print "begin" } END { print "commit" }
        { printf "put %s/%0200d %d\n", $1 % 10 ? "bulk" : "hot", $1, $1 }'
}

@test "the log is trimmed to what all hold, and a member that is down holds it back" {
    start_etcd
    start_pair
    store_noise a/bulk/first 200K
    first=$(stat_of a changes.cursor)
    send a 'put hot/x 1'
    assert_same a b
    wait_until stat_reaches a cluster.log.first $((first + 1))
    assert [ "$(etcd_ctl get --prefix "tandemfs/$CLUSTER/log/" | wc -c)" -lt 100000 ]

    unmount_member b
    store_noise a/bulk/second 200K
    # Longer than a young entry is kept for.
    pause 3.5
    send a 'put hot/x 2'
    assert stat_reaches a cluster.log.bytes 200000
    start_member b
    assert_same a b
    assert stat_is b cluster.copies 0
}

@test "a member that was unmounted while the log moved on fetches a new copy, under load" {
    start_etcd
    start_pair etcd_log=1M
    send a 'put hot/gone 1' 'put bulk/gone 1'
    catch_up a b
    unmount_member b
    rm a/{hot,bulk}/gone
    outrun_the_log
    start_load a
    start_member b etcd_log=1M
    wait_until stat_is b cluster.copies 1
    stop_load a b
    check_stores b a
}

@test "so does a frozen one, whose views fail and whose working folders stay" {
    start_etcd
    start_pair etcd_log=1M
    t=$(MNT=b begin)
    (cd b/hot && : > "$WORK/entered" && wait_until test -e "$WORK/copied" && cat missed) > seen &
    resident=$!
    wait_until test -e entered
    b=$(id_of b)
    freeze_member b
    wait_until regards a "$b" down
    outrun_the_log
    thaw_member b
    assert_same a b
    assert stat_is b cluster.copies 2
    assert_state "$t" failed
    assert_missing "$t/hot"
    : > copied
    wait_for "$resident"
    assert_holds seen 1
    promote b
    send b 'put hot/x 1'
    assert_same b a
    check_stores a b
}

@test "a live replica that lags slows the primary down, and needs no copy" {
    start_etcd
    start_pair etcd_log=1M,etcd_lease=60
    catch_up a b
    freeze_member b
    for number in {1..12}; do
        store_noise "a/bulk/$number" 256K
    done 3>&- 4>&- &
    writer=$!
    wait_until stat_reaches a cluster.log.bytes 700000
    pause 2
    assert is_running "$writer"
    thaw_member b
    wait_for "$writer"
    assert_same a b
    assert stat_is b cluster.copies 1
}

@test "a spilled commit with a long list of changes streams through a smaller log" {
    start_etcd
    start_pair etcd_log=1M,spill=256K
    catch_up a b
    start=$(stat_of a changes.cursor)
    large_transaction 8000 > a/.batch
    assert stat_is a bulk.instant_commits 1
    catch_up a b
    for name in a b; do
        changes_of "$name" "$start" > "$name.told"
        find "$name"/{hot,bulk} -type f -printf '%P\n' > "$name.listed"
    done
    assert_equal "$(wc -l < b.told) $(wc -l < b.listed)" '8001 8000'
    cmp a.told b.told
    cmp a.listed b.listed
    assert_holds "b/bulk/$(printf %0200d 7999)" 7999
    assert stat_is b cluster.copies 1
    check_stores a b
}

@test "a commit and a copy that are larger than etcd's quota stream through it" {
    start_small_etcd
    start_pair spill=1M
    store_noise a/bulk/large 9M
    catch_up a b
    assert_noise b/bulk/large 9M
    start_member c
    assert_noise c/bulk/large 9M
    assert_within_quota
    check_stores c b a
}

@test "a large commit whose primary is killed on the way is nowhere" {
    start_etcd
    start_proxy a
    start_pair etcd_log=1M,spill=256K
    t=$(MNT=a begin)
    store_noise "$t/bulk/large" 6M
    put "$t/hot/small" 1
    proxy a spare 3
    proxy a hold /log/ blackhole
    commit "$t" 2> /dev/null &
    wait_until has_caught a 1
    kill_member a
    wait_for_role b primary
    proxy a release
    proxy a heal
    store_noise b/bulk/other 2M
    start_member a etcd_log=1M,spill=256K
    assert_same b a
    assert_lists a/bulk other
    assert_lists a/hot
    check_stores a b
}

@test "a replica that is killed in the middle of a large commit gets all of it" {
    start_etcd
    start_proxy a
    start_pair spill=256K
    proxy a spare 2
    proxy a drop /log/ blackhole
    store_noise a/bulk/large 3M 3>&- 4>&- &
    writer=$!
    wait_until has_caught a 1
    kill_member b
    proxy a heal
    wait_for "$writer"
    start_member b spill=256K
    assert_same a b
    assert_noise b/bulk/large 3M
    assert stat_is b cluster.copies 0
    check_stores b
}

@test "a steady load of twice the quota stays within it" {
    start_small_etcd
    start_pair
    noise 128K > record
    for number in {1..128}; do
        cp record "a/bulk/$((number % 8))"
    done
    assert_same a b
    assert [ "$(stat_of a cluster.log.bytes)" -le $((QUOTA / 4)) ]
    assert_equal "$(stat_of a cluster.rollbacks) $(stat_of b cluster.copies)" '0 1'
    assert_within_quota
}

fills_etcd() {
    ! etcd_ctl put "junk/$((++junk))" < record 2> refusal
}

one_takes_a_write() {
    wait_for_primary a b && send "$PRIMARY" 'put hot/after 1' 2> /dev/null
}

@test "when others have filled etcd and left, the members lift its alarm" {
    start_small_etcd
    start_pair
    send a 'put hot/before 1'
    noise 1M > record
    junk=0
    wait_until fills_etcd
    assert grep -q 'database space exceeded' refusal
    assert_holds a/hot/before 1
    etcd_ctl del --prefix junk/
    wait_until one_takes_a_write
    assert_equal "$(etcd_ctl alarm list)" ''
    assert_same "$PRIMARY" a b
    assert_lists b/hot after before
}
