#!/usr/bin/env bats
# The benchmark's peers pass the workloads' checks, and are gone afterwards. No test judges a speed.
# Making a PostgreSQL cluster takes a second, so few tests do.
# Names with a dollar sign in single quotes are jq's.
# shellcheck disable=SC2016

load helpers

PEERS=sqlite,postgres,rocksdb,lmdb

# measure WORKLOAD OPTION...: leaves the results in results.json.
measure() {
    "$TANDEMFS" bench "$MNT" "$@" --seconds 0.02 --clients 3 --json > results.json
}

# assert_results FILTER: jq finds it true of the list of results.
assert_results() {
    jq -e "def near(\$other): . / \$other | . > 0.999 and . < 1.001; .results | $1" results.json \
        > /dev/null || fail "not $1 in $(< results.json)"
}

only_the_store_is_mounted() {
    [[ $(mounts_in_workspace) == "$MNT" ]]
}

assert_nothing_left() {
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/.txn"
    assert only_the_store_is_mounted
    assert_equal "$(find "$WORK" -maxdepth 1 -name 'tandemfs-bench-*')" ''
}

# start_long_run WORKLOAD OPTION...: it does not end by itself, and is $BENCH.
start_long_run() {
    env --default-signal "$TANDEMFS" bench "$MNT" "$@" --seconds 600 &> printed 3>&- &
    BENCH=$!
}

assert_ends_with() {
    local result=0
    wait "$BENCH" || result=$?
    assert_equal "$result" "$1"
}

# The mount's tables are made and loaded last.
is_loaded() {
    grep -qs . "$MNT"/bench-*-bulk/000000000000
}

@test "rounds take turns, and each ratio is of two medians" {
    PGOPTIONS='-c default_transaction_read_only=on' \
        measure counter --engine hot --against all --rounds 3
    assert_results 'map("\(.system) \(.mode) \(.clients)") == ["sqlite wal 1", "sqlite wal 3",
        "postgres call 1", "postgres call 3", "rocksdb occ 1", "rocksdb occ 3", "lmdb sync 1",
        "lmdb sync 3", "ceiling one 3", "ceiling pair 3", "ceiling open 3", "ceiling disk 3",
        "tandemfs batch 3"]'
    assert_results 'map(.rounds) | transpose | flatten | map(.start_ns) | length == 39 and . == sort'
    assert_results 'all([.lowest, .commits_per_second, .highest]
        == (.rounds | map(.commits_per_second) | sort))'
    assert_results 'all(.commits > 0 and .p99_us == (.rounds | map(.p99_us) | sort[1]))'
    assert_results '.[-1] as $own | .[:-1] | map(select(.system != "ceiling" or .mode == "pair"))
        | group_by(.system) | map(max_by(.commits_per_second))
        | all(.commits_per_second * $own.ratios[.system] | near($own.commits_per_second))'
    assert_nothing_left
}

@test "the median of two rounds lies between them, and the table shows the spread" {
    measure micro --records 100 --rounds 2
    assert_results '.[0] | .commits_per_second * 2 / (.lowest + .highest) | near(1)'
    run -0 "$TANDEMFS" bench "$MNT" micro --records 100 --rounds 2 --seconds 0.01
    assert_equal "${#lines[@]}" 3
    assert_line --index 0 --partial 'medians of 2 rounds'
    assert_line --index 1 --regexp ' commits/s +lowest +highest +p50 us '
}

@test "every peer reads, scans, writes and deletes as the mount does" {
    measure ycsb --mix a,e,f --engine hot --records 20 --against "$PEERS"
    assert_results 'length == 27 and all(.commits > 0)'
    measure queue --records 3 --against "$PEERS"
    assert_results 'length == 18 and all(.commits > 0)'
    assert_nothing_left
}

@test "a wrong record in a peer fails the run" {
    start_long_run micro --records 2 --mix read-only --against sqlite
    wait_until is_loaded
    sqlite3 -cmd '.timeout 10000' tandemfs-bench-*/bench.db "UPDATE hot SET value = 'wrong'"
    assert_ends_with 1
    assert_regex "$(< printed)" 'record 0 is wrong'
    assert_nothing_left
}

@test "PostgreSQL is private, and it and the empty daemon end with the benchmark" {
    for signal in TERM KILL; do
        start_long_run micro --records 100 --clients 1 --against postgres,ceiling
        wait_until is_loaded
        mapfile -t described < <(cat tandemfs-bench-*/data/postmaster.pid)
        assert_equal "${described[5]}" '' # the address that it listens on
        assert_equal "$(stat -c %a tandemfs-bench-* | uniq)" 700
        refute only_the_store_is_mounted
        mapfile -t started < <(descendants "$BENCH")
        assert_regex " ${started[*]} " " ${described[0]} "
        kill "-$signal" "$BENCH"
        assert_ends_with $((128 + $(kill -l "$signal")))
        for pid in "${started[@]}"; do
            [[ $signal == TERM ]] || wait_until has_exited "$pid"
            assert has_exited "$pid"
        done
        assert only_the_store_is_mounted
        [[ $signal == KILL ]] || assert_nothing_left
    done
}

@test "a peer that cannot start says why, and leaves nothing" {
    mkdir broken
    touch broken/{liblmdb.so.0,initdb,postgres}
    chmod +x broken/*
    LD_LIBRARY_PATH=$WORK/broken run -1 measure micro --against ceiling,sqlite,lmdb
    assert_output --regexp 'cannot load liblmdb.so.0 .* apt-get install liblmdb0'
    PATH=$WORK/broken:$PATH run -1 measure micro --against postgres
    assert_output --regexp 'PostgreSQL cannot make a cluster: .*broken/initdb'
    assert_nothing_left
}

@test "the program needs no peer's library" {
    run -0 ldd "$TANDEMFS"
    assert_output --partial libfuse3
    refute_output --regexp 'libpq|rocksdb|lmdb'
}

@test "open is compared with the probe of its name" {
    measure open --engine bulk --records 5 --against ceiling
    assert_results 'map(select(.system == "tandemfs").variant.place) == ["outside", "view"]'
    assert_results '.[4].ratios.ceiling * (.[:4][] | select(.mode == "open").commits_per_second)
        / .[4].commits_per_second | near(1)'
    assert_nothing_left
}

@test "open sees a changed record outside, and not in a view" {
    run -1 "$TANDEMFS" bench "$MNT" open --engine bulk --records 2 --steer < <(
        wait_until is_loaded
        echo 'start 1'
        wait_until counter_is txns.open 16
        put "$MNT"/bench-*-bulk/000000000000 wrong
        put "$MNT"/bench-*-bulk/000000000001 wrong
        printf '%s\n' stop 'start 0' stop
    )
    assert_line --index 1 --partial '"place":"view"'
    assert_line --index 2 --regexp 'record [01] is wrong'
    assert_nothing_left
}
