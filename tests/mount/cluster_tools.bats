#!/usr/bin/env bats
# The demo of a cluster, and the benchmarks for clusters. No test asserts a speed.
# shellcheck disable=SC2016

load helpers
load cluster

SOURCE=$BATS_TEST_DIRNAME/../..

# Puts an etcd on the PATH that notes its process. It does not sync: a busy disk would cost leases.
wrap_etcd() {
    mkdir bin
    put bin/etcd '#!/bin/sh' "echo \$\$ >> '$WORK/servers'" \
        "exec '$(command -v etcd)' --unsafe-no-fsync \"\$@\""
    chmod +x bin/etcd
    PATH=$WORK/bin:$PATH
}

# wrap_program [LINE]: a tandemfs that notes its process, and first runs that line.
wrap_program() {
    put bin/tandemfs '#!/bin/sh' "echo \$\$ >> '$WORK/programs'" "${1-}" 'exec "$TANDEMFS" "$@"'
    chmod +x bin/tandemfs
}

assert_all_stopped() {
    local pid
    for pid in $(< servers) $(< programs); do
        has_exited "$pid" || fail "the process $pid is left" || return
    done
    assert_equal "$(mounts_in_workspace)" ''
}

@test "the demo shows replication, a failover, a return and a handover, and stops everything" {
    wrap_etcd
    wrap_program
    mkdir tour
    run -0 "$SOURCE/scripts/demo-cluster" bin/tandemfs tour 3>&-
    assert_line 'b/ledger/0001:alice bob 30'
    assert_line --partial 'Read-only file system'
    assert_line 'b/ledger/0002:alice bob 10'
    assert_line 'a/ledger/0003:alice bob 5'
    assert_line 'a/.stats:role replica'
    assert_line --regexp '^\* [0-9a-f]{16}  primary .*/tour/a$'
    assert_equal "$(wc -l < servers)" 3
    assert_all_stopped
}

@test "the demo stops everything when it is interrupted, and when a step fails" {
    wrap_etcd
    mkdir interrupted failed
    wrap_program '[ "$2" != b.store ] || kill -INT "$PPID"'
    # The tests may run as a background job, which ignores SIGINT.
    run -130 env --default-signal=INT "$SOURCE/scripts/demo-cluster" bin/tandemfs interrupted 3>&-
    assert_all_stopped
    wrap_program '[ "$2" != a.store ] || exit 1'
    run -1 "$SOURCE/scripts/demo-cluster" bin/tandemfs failed 3>&-
    assert_output --partial 'The tour has stopped'
    assert_all_stopped
}

@test "bench --etcd makes one revision for each commit that it counts, and leaves no key" {
    start_etcd
    mount_store
    "$TANDEMFS" bench mnt micro --etcd "$ETCD" --records 2 --clients 2 --seconds 0.2 --json > results
    jq -e '.results | map("\(.system) \(.mode)") == ["etcd grpc", "etcd json", "tandemfs batch"]
        and (.[2].commits_per_second / ([.[0, 1].commits_per_second] | max) / .[2].ratios.etcd
            | . > 0.999 and . < 1.001)' results || fail "$(< results)"
    etcd_ctl get --prefix '' --write-out json > state
    jq -e --slurpfile run results \
        '.kvs == null and .header.revision > ([$run[0].results[0, 1].commits] | add)' state
    # The first client speaks gRPC, and the last one JSON.
    for revision in 2 $(($(jq .header.revision state) - 1)); do
        etcd_ctl get --prefix tandemfs-bench- --rev "$revision" --write-out json |
            jq -e --argjson revision "$revision" '.kvs | length == 2
                and all(.mod_revision == $revision and (.value | @base64d | length) == 232)'
    done

    kill_etcd
    run -1 "$TANDEMFS" bench mnt micro --etcd "$ETCD"
    assert_output "tandemfs: cannot write to the etcd at $ETCD: Connection refused"
    assert_lists mnt
    run -2 "$TANDEMFS" bench mnt micro --etcd "${ETCD#http://}"
    run -2 "$TANDEMFS" bench mnt counter --etcd "$ETCD"
}

@test "bench/cluster judges its figures, and leaves nothing" {
    wrap_etcd
    wrap_program
    result=0
    "$PYTHON" "$SOURCE/bench/cluster" lab lag --scale 0.001 --json \
        --program bin/tandemfs > results 3>&- || result=$?
    jq -e '.rows | length == 1 and all(.failure == null and .figures != [])' results ||
        fail "$(< results)"
    assert_equal "$result" "$(jq 'if any(.rows[].figures[]; .verdict == "MISSED") then 3 else 0 end' results)"
    assert_lists lab
    assert_all_stopped
}
