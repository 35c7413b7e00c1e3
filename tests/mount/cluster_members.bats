#!/usr/bin/env bats
# Founding and joining a cluster, and the mounts that are refused.

load helpers
load cluster
load cluster_work

@test "bad options are wrong usage, and make nothing" {
    reserve_ports 1
    local url=http://127.0.0.1:${PORTS[0]} case
    local good=etcd=$url,cluster=c secure=etcd=${url/http/https},cluster=c
    touch file
    # What the message must name, and the options.
    for case in "cluster= etcd=$url" 'etcd= cluster=c' 'etcd= etcd=,cluster=c' \
        "etcd= etcd=${url/http/ftp},cluster=c" "etcd= etcd=$url+,cluster=c" \
        "cluster= etcd=$url,cluster=" "cluster= etcd=$url,cluster=a/b" \
        "cluster= etcd=$url,cluster=$(printf %065d 0)" \
        "etcd_lease= $good,etcd_lease=1" "etcd_lease= $good,etcd_lease=61" \
        "etcd_lease= $good,etcd_lease=soon" "etcd_log= $good,etcd_log=1023K" \
        "sync= $good,sync=100" "absent.pem $secure,etcd_ca=absent.pem" \
        "etcd_key= $secure,etcd_cert=file" "etcd_cert= $secure,etcd_key=file" \
        "https $good,etcd_cert=file,etcd_key=file" "https $good,etcd_ca=file"; do
        echo "$case"
        run -2 "$TANDEMFS" mount store mnt -o "${case#* }"
        assert_output --partial "${case%% *}"
    done
    assert_missing store mnt
}

@test "a mount without etcd= has no trace of a cluster, and does not load libcurl" {
    make_store
    assert_missing "$MNT/.cluster" "$STORE/cluster"
    run -1 grep -E '^(role|cluster\.)' "$MNT/.stats"
    run -1 grep libcurl "/proc/$DAEMON/maps"
}

@test "a store founds a cluster with all that it holds, and a folder joins under load" {
    STORE=$WORK/a.store make_store
    put "$MNT/.tables/hot/indexes" 'city unique'
    put "$MNT/hot/ann" '{"city": "Oslo"}'
    mkdir -p "$MNT/bulk/outer/inner"
    ln -s outer "$MNT/bulk/link"
    store_noise "$MNT/bulk/outer/inner/large" 3M
    setfattr -n user.colour -v blue "$MNT/bulk/outer"
    before=$(describe_tree "$MNT")
    kill_daemon

    start_etcd
    start_member a
    assert_role a primary
    assert_equal "$(describe_tree a)" "$before"
    start_load a
    start_member b
    assert_role b replica
    assert_noise b/bulk/outer/inner/large 3M
    wait_until stat_reaches b changes.cursor $(($(stat_of a changes.cursor) + 20))
    stop_load a b
    assert_lists b/.by/hot/city/Oslo ann
    assert_equal "$(getfattr --only-values -n user.colour b/bulk/outer)" blue
    assert_equal "$(stat_of a cluster.copies) $(stat_of b cluster.copies)" '0 1'
    run -0 etcd_ctl get --prefix '' --keys-only
    refute_output ''
    run -1 grep -avE "^(tandemfs/$CLUSTER/|$)" <<< "$output"
    check_stores a b
}

@test "in the background, mount returns with the role settled; two names are two clusters" {
    start_etcd
    "$TANDEMFS" mount a.store a -o "etcd=$ETCD,cluster=one"
    mkdir a/table
    "$TANDEMFS" mount b.store b -o "etcd=$ETCD,cluster=one"
    assert_lists b table
    assert_role b replica
    "$TANDEMFS" mount c.store c -o "etcd=$ETCD,cluster=one.More_-2"
    mkdir c/other
    assert_lists c other
    assert_lists a table
    for name in b a c; do
        "$TANDEMFS" umount "$name"
    done
}

@test "of folders that found a cluster at once, one leads and the others join" {
    start_etcd
    for name in a b c; do
        launch_member "$name"
    done
    for name in a b c; do
        wait_for_mount "$name"
    done
    assert_equal "$(grep -h '^role' {a,b,c}/.stats | sort | xargs)" \
        'role primary role replica role replica'
    wait_for_primary a b c
    make_tables "$PRIMARY"
    assert_same "$PRIMARY" a b c
}

@test "a founder that loses etcd's reply is the founder all the same" {
    start_etcd
    start_proxy a
    proxy a drop /state/
    start_member a
    has_caught a 1
    assert_role a primary
    start_member b
    make_tables a
    assert_same a b
}

@test "a copy that is cut short, at either end, is fetched again" {
    start_etcd
    start_proxy a
    start_pair
    store_noise a/bulk/large 2M
    catch_up a b
    proxy a spare 1
    proxy a hold /copy/ blackhole
    launch_member c
    wait_until has_caught a 1
    wait_until grep -q "^member .* copying .* $WORK/c$" b/.cluster
    kill_and_reap "${MEMBER_PIDS["c"]}"
    launch_member c
    kill_member a
    wait_for_mount c
    assert_same b c
    assert_noise c/bulk/large 2M
    assert_equal "$(grep -c '^member ' c/.cluster)" 3
    check_stores c
}

@test "a copy that is taken while a table moves follows it back" {
    start_etcd
    # With so small a spill size, each step of the move carries one key.
    start_member a spill=4K
    make_tables a
    { echo begin; seq -f 'put hot/%g 1' 3000; echo commit; } > a/.batch
    before=$(stat_of a changes.cursor)
    put a/.tables/hot/engine bulk 2> /dev/null 3>&- 4>&- &
    mover=$!
    wait_until stat_reaches a changes.cursor $((before + 2))
    start_member b
    # The move goes on without its writer, who would keep the next one waiting.
    kill_and_reap "$mover"
    put a/.tables/hot/engine hot
    catch_up a b
    assert_equal "$(find b/hot -type f | wc -l)" 3000
    check_stores b
}

@test "a store that is not a member of this very cluster is refused, and left as it is" {
    STORE=$WORK/plain.store make_store
    unmount_store
    start_etcd
    start_member a
    make_tables a
    CLUSTER=other start_member b
    make_tables b
    unmount_member b

    assert_refused plain "plain.store is no member" "$(member_options plain)"
    assert_refused b b.store "$(member_options b)"
    assert_refused b b.store "$(CLUSTER=unheard-of member_options b)"
    assert_refused b 'b.store is a member of a cluster' rw
    assert_refused b 'b.store is a member of a cluster' ro
    mkdir foreign.store
    put foreign.store/letter 'not a store'
    assert_refused foreign foreign.store "$(member_options foreign)"

    unmount_member a
    kill_etcd
    mv etcd0 lost
    revive_etcd
    assert_refused a a.store "$(member_options a)"
    assert_equal "$(etcd_ctl get --prefix '' --keys-only)" ''
    start_member c
    assert_refused a a.store "$(member_options a)"

    kill_etcd
    rm -r etcd0
    kill_member c
    mv lost etcd0
    revive_etcd
    start_member a
    assert_lists a bulk hot
}

@test "a member's file is refused by name if it is newer, or damaged" {
    start_etcd
    start_member a
    unmount_member a
    cp -p a.store/cluster sound
    STORE=$WORK/a.store program damage version cluster 99
    for options in "$(member_options a)" rw; do
        assert_refused a 'a.store/cluster has format version 99, and this tandemfs reads up to' \
            "$options"
    done
    cp -p sound a.store/cluster
    STORE=$WORK/a.store program damage flip cluster 40
    assert_refused a 'a.store/cluster.*damaged' "$(member_options a)"
}

@test ".cluster lists the members, and forgets only one that is down" {
    start_etcd
    start_pair
    local a b head name host
    a=$(id_of a) b=$(id_of b) host=$(uname -n)
    assert_regex "$a $b" '^[0-9a-f]{16} [0-9a-f]{16}$'
    send a 'put hot/x 1'
    head=$(stat_of a changes.cursor)
    for name in a b; do
        wait_until regards "$name" "$a" "primary $head 0"
        wait_until regards "$name" "$b" "replica $head 0"
        assert_holds "$name/.cluster" "cluster $CLUSTER" "self ${!name}" 'etcd reachable' \
            "head $head" "$(printf 'member %s\n' "$a primary $head 0 $host $WORK/a" \
                "$b replica $head 0 $host $WORK/b" | sort)"
        assert stat_is "$name" cluster.lag 0
        assert stat_is "$name" cluster.connected 1
        assert_equal "$(grep -vE '^[a-z_.0-9]+ [0-9]+$' "$name/.stats" | cut -d ' ' -f 1)" role
    done
    assert_lists a bulk hot

    promote a
    assert_role a primary
    for words in resign 'promote now' forget 'forget xyz' "forget $b $b"; do
        assert_fails_with EINVAL put a/.cluster "$words"
    done
    assert_fails_with ENOENT put a/.cluster 'forget 0123456789abcdef'
    assert_fails_with EBUSY put a/.cluster "forget $b"
    unmount_member b
    send a 'put hot/x 2'
    wait_until regards a "$b" "down $head 1"
    put a/.cluster "forget $b"
    wait_until eval "! grep -q $b a/.cluster"
}

@test "only the daemon's user and root may write to .cluster" {
    ((EUID == 0)) || skip 'needs root'
    chmod 755 "$WORK"
    start_etcd
    start_pair allow_other
    assert_fails_with EACCES setpriv --reuid 61001 --regid 61001 --clear-groups \
        tee b/.cluster <<< promote
    assert_role b replica
}
