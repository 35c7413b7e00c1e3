#!/usr/bin/env bats
# Random concurrent histories, judged by the checker that tests/history/README.md describes.
#
# From the environment:
#   TANDEMFS_HISTORY_SECONDS  how long each test records, in whole seconds
#   TANDEMFS_SEED             the clients' choices; random by default

load helpers

HISTORY=$BATS_TEST_DIRNAME/../history
LENGTH=${TANDEMFS_HISTORY_SECONDS:-1}
TEST_SECONDS=$((${TEST_SECONDS:-120} + 3 * LENGTH))

setup() {
    make_workspace
}

record() {
    "$PYTHON" "$HISTORY/run.py" "$TANDEMFS" "$WORK" "$@"
}

# is_sound RUN-ARGUMENT...
is_sound() {
    local result=0
    ARGUMENTS=("$@")
    record --seconds "$LENGTH" "$@" > figures || result=$?
    echo "# $(xargs < figures)" >&3
    assert_equal "$result" 0
}

# happened FIGURE...: the last run had these. On a slow machine a short one may not, and is then
# repeated at greater length.
happened() {
    local name repeats=2
    for name in committed "$@"; do
        while (($(counter "$name" figures) == 0 && repeats-- > 0)); do
            LENGTH=$((3 * LENGTH))
            rm -r "$STORE"
            is_sound "${ARGUMENTS[@]}"
        done
        (($(counter "$name" figures) > 0)) || fail "the run had no $name" || return
    done
}

# finds PATTERN RUN-ARGUMENT...: records short histories until one is rejected.
finds() {
    run -1 record --seconds 20 --history-seconds 0.5 "${@:2}"
    assert_line --regexp "^($1): "
}

@test "the checker's verdicts on made-up histories" {
    "$PYTHON" "$HISTORY/checker_test.py"
}

@test "judged as serializable, snapshot histories show write skew" {
    finds G2 snapshot --judge-as serializable
}

@test "judged as snapshot, read-committed histories show lost updates" {
    finds 'lost update|stale|G-single' read-committed --judge-as snapshot
}

@test "serializable histories" {
    is_sound serializable
    happened commits.cross conflicts
}

@test "snapshot histories" {
    is_sound snapshot
    happened commits.cross conflicts
}

@test "read-committed histories" {
    is_sound read-committed
    happened commits.cross
}

@test "serializable histories with kills" {
    is_sound serializable --kills
    happened kills
}

@test "snapshot histories with kills" {
    is_sound snapshot --kills
    happened kills
}

@test "read-committed histories with kills" {
    is_sound read-committed --kills
    happened kills
}

@test "serializable histories while the tables move" {
    is_sound serializable --moves
    happened moves
}

@test "serializable histories in a pool that keeps evicting" {
    is_sound serializable --small-pool
    happened pool.evictions
}

@test "two levels at once with instant commits, moves and kills" {
    is_sound serializable snapshot --spills --moves --kills
    happened bulk.instant_commits moves kills
}

@test "two levels at once with plain appends and kills" {
    is_sound serializable snapshot --plain-appends --kills
    happened kills
}

@test "all levels at once with moves, a small pool and kills" {
    is_sound serializable snapshot read-committed --moves --small-pool --kills
    happened moves kills
}
