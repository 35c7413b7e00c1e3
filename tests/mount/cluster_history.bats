#!/usr/bin/env bats
# Histories on three members and three etcd members, under the faults of tests/history/faults.py.
#
# From the environment:
#   TANDEMFS_HISTORY_SECONDS  how long each test goes on at least, at full speed and with more faults
#   TANDEMFS_SEED             the order of the faults and the clients' choices; random by default

load helpers

LENGTH=${TANDEMFS_HISTORY_SECONDS:-0}
TEST_SECONDS=$((${TEST_SECONDS:-300} + 3 * LENGTH))

setup() {
    make_workspace
}

# survives FAULT...
survives() {
    local result=0 effort=(--pause 0.02 --commits 10)
    ((LENGTH == 0)) || effort=(--seconds "$LENGTH" {refuse,unmount,disturb}-primary)
    "$PYTHON" "$BATS_TEST_DIRNAME/../history/run_cluster.py" "$TANDEMFS" "$WORK" "$@" \
        "${effort[@]}" > figures || result=$?
    echo "# $(xargs < figures)" >&3
    ((result == 0)) || tail -n 20 {a,b,c}.log
    assert_equal "$result" 0
}

@test "all threads at once: handovers, a rollback and a new copy" {
    survives hand-over hold-and-cut strand-replica
}

@test "the primary is killed, frozen, cut off and unmounted, and so are all" {
    survives {kill,freeze,blackhole}-primary drop-and-cut drop-claim kill-all
}

@test "replicas and etcd's leader are killed, frozen and cut off, and requests go astray" {
    survives {kill,freeze,cut}-{replica,etcd} drop-replies delay-requests
}
