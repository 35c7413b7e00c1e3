#!/usr/bin/env bats
# The benchmark does the work that it reports, and leaves nothing behind. No test judges a speed.
# Names with a dollar sign in single quotes are jq's.
# shellcheck disable=SC2016

load helpers

bench() {
    "$TANDEMFS" bench "$MNT" micro --seconds 0.1 --records 1000 --clients 4 "$@"
}

# measure OPTION...: leaves the results in results.json.
measure() {
    bench --json "$@" > results.json
}

# assert_results FILTER: jq finds it true of the list of results.
assert_results() {
    jq -e ".results | $1" results.json > /dev/null || fail "not $1 in $(< results.json)"
}

assert_nothing_left() {
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/.txn"
    assert_equal "$(find "$WORK" -maxdepth 2 -name 'tandemfs-bench-*')" ''
}

# commits_of KIND OPTION...: prints by how much a run raises the counter commits.KIND.
commits_of() {
    local before
    before=$(counter "commits.$1")
    measure "${@:2}" || return
    echo $(($(counter "commits.$1") - before))
}

# Starts a run that does not end by itself, as $BENCH.
start_long_run() {
    env --default-signal "$TANDEMFS" bench "$MNT" micro --seconds 600 --clients 2 "$@" \
        &> printed 3>&- &
    BENCH=$!
}

is_measuring() {
    (($(counter commits.cross) > 20))
}

is_loaded() {
    grep -qs . "$MNT"/bench-*-bulk/000000000000
}

assert_ends_with() {
    local result=0
    wait "$BENCH" || result=$?
    assert_equal "$result" "$1"
}

@test "the table has a heading and a row" {
    run -0 bench
    assert_equal "${#lines[@]}" 3
    assert_line --index 0 --partial '1000 records'
    assert_line --index 1 --regexp '^mix +bulk .* commits/s +p50 us +p99 us +aborts +commits/sync$'
    assert_line --index 2 --regexp '^read-write +50 +tandemfs +batch +4( +[0-9.]+){5}$'
    assert_nothing_left
}

@test "the figures in JSON agree with each other" {
    measure --seed 7
    jq -e '.workload == "micro" and .records == 1000 and .seed == 7' results.json
    assert_results 'length == 1'
    assert_results '.[0] | .variant == {mix: "read-write", bulk: 50} and .clients == 4'
    assert_results '.[0] | .commits >= 4 and .aborts == 0 and .commits_per_sync > 0'
    assert_results '.[0] | .commits / .seconds / .commits_per_second | . > 0.999 and . < 1.001'
    assert_results '.[0] | 0 < .p50_us and .p50_us <= .p99_us and .p99_us < .seconds * 1.01e6'
}

@test "all runs every mix at every share, in both modes" {
    measure --mix all --bulk all --mode all --seconds 0.01
    assert_results 'length == 30 and (map([.variant, .mode]) | unique | length) == 30'
    assert_results 'map(.variant.bulk) | unique == [0, 30, 50, 80, 100]'
    assert_results 'all(.commits > 0)'
    assert_results 'all((.variant.mix == "read-only") == (.commits_per_sync == null))'
    assert_nothing_left
}

@test "lists run in the order given, without repeats" {
    measure --bulk 50,0,50 --clients 2,1 --seconds 0.01
    assert_results 'map([.variant.bulk, .clients]) == [[50, 2], [50, 1], [0, 2], [0, 1]]'
}

@test "every commit that is reported was made, in the engines asked for" {
    for mode in batch files; do
        made=$(commits_of hot --mode "$mode" --mix write-only --bulk 0)
        assert_results ".[0].commits <= $made"
        made=$(commits_of bulk --mode "$mode" --mix write-only --bulk 100)
        assert_results ".[0].commits <= $made"
        made=$(commits_of cross --mode "$mode" --mix write-only --bulk 10)
        assert_results ".[0].commits <= $made"
    done
}

@test "a run in one engine, or without writes, adds no cross-engine commits" {
    overhead=$(commits_of cross --mix read-only --seconds 0.001)
    assert_equal "$(commits_of cross --mix read-only --mode all)" "$overhead"
    assert_equal "$(commits_of cross --mix write-only --bulk 0,100 --mode all)" "$overhead"
}

@test "a lone client in one engine gets at most one commit per sync" {
    measure --clients 1 --bulk 0
    assert_results '.[0].commits_per_sync | . > 0 and . <= 1'
}

@test "conflicts are aborts in files mode, and are rerun by the daemon in batch mode" {
    measure --records 2 --clients 8 --mix write-only --mode files,batch --seconds 0.3
    assert_results ".[0] | .commits > 0 and .aborts > 0 and .aborts <= $(counter conflicts)"
    assert_results '.[1] | .commits > 0 and .aborts == 0'
    assert_nothing_left
}

@test "the ratio is against the better of SQLite's two runs" {
    measure --against sqlite
    assert_results 'map([.system, .clients]) == [["sqlite", 1], ["sqlite", 4], ["tandemfs", 4]]'
    assert_results '(.[:2] | map(.commits_per_second) | max) as $best
        | .[2] | .commits_per_second / $best / .ratios.sqlite | . > 0.999 and . < 1.001'
    run -0 bench --against sqlite --clients 1
    assert_line --index 1 --regexp 'vs sqlite$'
    assert_line --index 2 --regexp ' sqlite +wal +1 .* -$'
    assert_line --index 3 --regexp ' tandemfs +batch +1 .* [0-9]+\.[0-9]{2}$'
    assert_nothing_left
}

@test "SQLite's files are beside the store or under --dir, in WAL mode" {
    mkdir elsewhere
    start_long_run --against sqlite --records 100
    wait_until compgen -G "$WORK/tandemfs-bench-*/bench.db-wal"
    kill -TERM "$BENCH"
    assert_ends_with 143
    start_long_run --against sqlite --records 100 --dir elsewhere
    wait_until compgen -G "$WORK/elsewhere/tandemfs-bench-*/bench.db-wal"
    kill -TERM "$BENCH"
    assert_ends_with 143
    assert_nothing_left
}

@test "a user's tables are left alone, also by two runs at once" {
    put "$MNT/hot/000000000001" mine
    put "$MNT/bulk/000000000001" mine
    before=$(describe_tree "$MNT")
    bench --mix write-only --records 5000 3>&- &
    other=$!
    bench --mix write-only --records 5000
    wait_for "$other"
    assert_equal "$(describe_tree "$MNT")" "$before"
}

@test "the tables hold records of 232 bytes, and are removed on SIGINT" {
    start_long_run --records 101 --mode files
    wait_until is_measuring
    view=$(begin read-only)
    assert_holds "$MNT"/.tables/bench-*-hot/engine hot
    assert_holds "$MNT"/.tables/bench-*-bulk/engine bulk
    assert_equal "$(find "$view"/bench-* -type f -printf '%s\n' | uniq -c | xargs)" '101 232'
    rmdir "$view"
    kill -INT "$BENCH"
    assert_ends_with 130
    assert_holds printed ''
    assert_nothing_left
}

@test "a signal during the load removes the tables too" {
    start_long_run --records 1000000000
    wait_until compgen -G "$MNT/bench-*-hot/000000000000"
    kill -INT "$BENCH"
    assert_ends_with 130
    assert_nothing_left
}

@test "a reader that goes away leaves no tables" {
    bench --bulk all --seconds 0.05 | head -n 1
    assert_nothing_left
}

@test "a wrong record fails the run" {
    for mode in batch files; do
        start_long_run --records 2 --mix read-only --mode "$mode"
        wait_until compgen -G "$MNT/bench-*-bulk/000000000000"
        put "$MNT"/bench-*-bulk/000000000000 wrong
        assert_ends_with 1
        assert_regex "$(< printed)" 'record 0 is wrong'
        assert_nothing_left
    done
}

@test "a full hot engine fails the run, and leaves no tables" {
    remount -o hot_max=8M
    run -1 bench --records 200000
    assert_output --partial 'No space left'
    assert_nothing_left
}

@test "a read-only mount fails the run" {
    remount -o ro
    run -1 bench --against sqlite
    assert_output --partial 'Read-only file system'
    assert_nothing_left
}

@test "a daemon that dies fails the run" {
    start_long_run --records 100
    wait_until is_measuring
    kill -KILL "$DAEMON"
    reap_daemon || true
    assert_ends_with 1
    assert_regex "$(< printed)" 'is left; remove it'
}

@test "bad options exit 2, name the option, and change nothing" {
    before=$(grep '^commits' "$MNT/.stats")
    for option in '--clients 0' '--clients 1001' '--clients 1,' '--clients all' '--seconds 0' \
        '--seconds nan' '--seconds 1s' '--seconds -1' '--mode fast' '--mix some' '--bulk 55' \
        '--bulk 110' '--records 1' '--records 1e6' '--seed x' '--against oracle' '--verbose'; do
        read -ra words <<< "$option"
        run -2 bench "${words[@]}"
        assert_line --index 0 --partial -- "$option"
    done
    for wrong in 'queue --mode files' 'open --against sqlite' 'micro --engine hot' \
        'uniform --writes 101' 'uniform --accesses 0' 'queue --interval 1' \
        'queue --steer --clients 1,2' 'queue --rounds 2 --steer' 'queue --rounds 0' \
        'micro --place view' 'open --place inside'; do
        read -ra words <<< "$wrong"
        run -2 "$TANDEMFS" bench "$MNT" "${words[@]}"
        assert_line --index 0 --partial -- "${words[1]}"
    done
    run -2 bench --clients "$(seq -s, 17)"
    run -2 "$TANDEMFS" bench "$MNT"
    run -2 "$TANDEMFS" bench "$MNT" macro
    assert_output --partial "unknown workload 'macro'"
    assert_equal "$(grep '^commits' "$MNT/.stats")" "$before"
}

@test "a bad mount point or --dir exits 1" {
    run -1 "$TANDEMFS" bench "$WORK" micro
    assert_output --partial 'not a tandemfs mount'
    for folder in "$STORE" "$MNT/bulk" "$WORK/missing"; do
        run -1 bench --against sqlite --dir "$folder"
        assert_output --partial "$folder"
    done
    assert_nothing_left
}

@test "the other workloads run in each engine, and their timelines add up" {
    for workload in 'uniform --records 100 --writes 50' queue counter; do
        read -ra words <<< "$workload"
        "$TANDEMFS" bench "$MNT" "${words[@]}" --clients 3 --seconds 0.05 --interval 0.01 --json \
            > results.json
        assert_results 'map(.variant.engine) == ["hot", "bulk"]'
        assert_results 'all(.commits > 0 and .commits == (.timeline | map(.commits) | add))'
        assert_results 'all(.max_us == (.timeline | map(.max_us) | max))'
        assert_results 'all(.seconds == .timeline[-1].seconds)'
    done
    assert_nothing_left
}

@test "a steered run measures what it is told to, and --keep leaves the result" {
    printf '%s\n' 'start 1' stop 'start 1' stop |
        "$TANDEMFS" bench "$MNT" counter --steer --keep > printed
    jq -se '.[0].variants[1] as $bulk | .[1:] | map(.variant) == [$bulk, $bulk]' printed
    assert_holds "$MNT"/bench-*-bulk/000000000000 "$(jq -s '.[1:] | map(.commits) | add' printed)"
    assert_holds "$MNT"/bench-*-hot/000000000000 0
    run -1 "$TANDEMFS" bench "$MNT" counter --steer <<< 'start 2'
    assert_output --partial 'a variant from 0 to 1'
}

@test "a record that changes behind a workload's back fails the run" {
    for workload in 'uniform --records 2' 'queue --records 2' counter; do
        read -ra words <<< "$workload"
        run -1 "$TANDEMFS" bench "$MNT" "${words[@]}" --engine bulk --clients 1 --steer < <(
            wait_until is_loaded
            put "$MNT"/bench-*-bulk/000000000000 7
        )
        assert_output --regexp 'checking the tables failed.*(record 0 is wrong|counter is 7)'
        assert_nothing_left
    done
}

scale() {
    "$PYTHON" "$BATS_TEST_DIRNAME/../../bench/scale" "$WORK/lab" --scale 0.0001 "$@" 3>&-
}

@test "bench/scale judges its figures, and leaves nothing" {
    result=0
    scale disk transaction snapshot move import index --json > results.json || result=$?
    jq -e '.rows | length == 6 and all(.failure == null and .figures != [])' results.json ||
        fail "$(< results.json)"
    jq -e '[.rows[].figures[]] | all(.verdict == null and (.at_most // .at_least) == null
        or (.verdict == "met") == (.value <= (.at_most // infinite) and .value >= (.at_least // -infinite)))' \
        results.json
    # So few records cannot outweigh the logs, so a target for the disk is missed.
    assert_equal "$result" 3
    assert_lists "$WORK/lab"
}

@test "bench/scale gives no figure for a store that forgets its data at a kill" {
    put forgetful '#!/bin/sh' '[ "$1" != mount ] || rm -rf "$2"' 'exec "$TANDEMFS" "$@"'
    chmod +x forgetful
    run -1 --separate-stderr scale transaction --program ./forgetful
    assert_line --regexp '^\| `transaction` [| ]* FAILED \| .*large/blob'
    refute_output --partial MiB
    assert_lists "$WORK/lab"
}
