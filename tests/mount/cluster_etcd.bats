#!/usr/bin/env bats
# Reaching etcd: endpoints, TLS, and doing without it.

load helpers
load cluster
load cluster_work

# make_certificate NAME [AUTHORITY]: NAME.pem and NAME.key. Without an authority, it is one.
make_certificate() {
    local signing=()
    [[ -z ${2-} ]] || signing=(-CA "$2.pem" -CAkey "$2.key" -addext basicConstraints=CA:FALSE
        -addext subjectAltName=IP:127.0.0.1)
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 2 -subj "/CN=$1" \
        -keyout "$1.key" -out "$1.pem" "${signing[@]}" 2> /dev/null
}

# in_parallel NAME PATTERN OPTIONS...: assert_refused for each three, since each waits for etcd.
in_parallel() {
    local jobs=()
    while (($#)); do
        assert_refused "${@:1:3}" 3>&- 4>&- &
        jobs+=($!)
        shift 3
    done
    wait_for "${jobs[@]}"
}

@test "without etcd writes fail and reads go on, and it all recovers when etcd is back" {
    start_etcd
    start_pair
    send a 'put hot/before 1'
    catch_up a b
    kill_etcd
    assert_fails_with ETIMEDOUT send a begin 'put hot/doubtful 1' 'put bulk/doubtful 1' commit
    for name in a b; do
        wait_for_role "$name" replica
        wait_until stat_is "$name" cluster.connected 0
        assert_fails_with EROFS put "$name/hot/refused" 1
        assert_holds "$name/hot/before" 1
        assert_holds "$(MNT=$name begin)/hot/before" 1
        assert grep -qx 'etcd unreachable' "$name/.cluster"
        assert_equal "$(grep -c '^member ' "$name/.cluster")" 2
    done
    assert_fails_with ETIMEDOUT put a/.cluster "forget $(id_of b)"
    assert_fails_with ETIMEDOUT promote b

    revive_etcd
    wait_for_primary a b
    send "$PRIMARY" 'put hot/after 1'
    assert_same "$PRIMARY" a b
    assert_lists a/hot after before
    assert_lists a/bulk
    check_stores a b
}

@test "without etcd a member mounts as a replica, unless it died as the primary" {
    STORE=$WORK/plain.store make_store
    unmount_store
    start_etcd
    start_pair
    send a 'put hot/x 1'
    catch_up a b
    kill_etcd
    kill_member a
    kill_member b
    mkdir empty.store
    launch_member b
    in_parallel a etcd "$(member_options a)" plain etcd "$(member_options plain)" \
        empty etcd "$(member_options empty)"
    wait_for_mount b
    assert_role b replica
    assert_holds b/hot/x 1

    revive_etcd
    wait_for_role b primary
    send b 'put hot/x 2'
    start_member a
    assert_same b a
}

@test "dead and silent endpoints are passed over, and proxy variables are ignored" {
    start_etcd
    start_proxy silent
    start_proxy first
    proxy silent blackhole
    reserve_ports 1
    local dead=http://127.0.0.1:${PORTS[0]}
    for name in a b; do
        PROXY_URLS["$name"]=$dead+${PROXY_URLS["silent"]}+${PROXY_URLS["first"]}+$ETCD
    done
    http_proxy=$dead ALL_PROXY=$dead no_proxy='' NO_PROXY='' start_pair etcd_lease=10
    term=$(stat_of a cluster.term)
    start_load a
    proxy first refuse
    wait_until stat_reaches b changes.cursor $(($(stat_of a changes.cursor) + 20))
    stop_load a b
    assert stat_is a cluster.term "$term"
}

@test "TLS with client certificates, and what is refused without the right files" {
    make_certificate authority
    make_certificate server authority
    make_certificate client authority
    make_certificate other
    make_certificate stranger other
    # shellcheck disable=SC2034 # for etcd_ctl
    ETCDCTL_ARGUMENTS=(--cacert authority.pem --cert client.pem --key client.key)
    ETCD_SCHEME=https start_etcd 1 --cert-file server.pem --key-file server.key \
        --client-cert-auth --trusted-ca-file authority.pem
    local trust=etcd_ca=authority.pem identity=etcd_cert=client.pem,etcd_key=client.key

    # A daemon in the background leaves the folder that these paths start from.
    "$TANDEMFS" mount a.store a -o "$(member_options a "$trust" "$identity")"
    make_tables a
    start_member b "$trust" "$identity"
    mkdir {c,d,e,f}.store
    in_parallel \
        c certificate "$(member_options c etcd_ca=other.pem "$identity")" \
        d certificate "$(member_options d "$identity")" \
        e certificate "$(member_options e "$trust")" \
        f certificate "$(member_options f "$trust" etcd_cert=stranger.pem,etcd_key=stranger.key)"
    send a 'put hot/x 1'
    promote b
    send b 'put hot/y 1'
    assert_same b a
    "$TANDEMFS" umount a
}
