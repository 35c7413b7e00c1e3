#!/usr/bin/env bats
# The workloads smallbank and ycsb, micro's storage-resident case, and bench/performance. No test
# judges a speed.
# Names with a dollar sign in single quotes are jq's.
# shellcheck disable=SC2016

load helpers

# measure WORKLOAD OPTION...: leaves the results in results.json.
measure() {
    "$TANDEMFS" bench "$MNT" "$1" --clients 3 --seconds 0.01 --json "${@:2}" > results.json
}

assert_results() {
    jq -e ".results | $1" results.json > /dev/null || fail "not $1 in $(< results.json)"
}

is_loaded() {
    grep -qs . "$MNT"/bench-*-"$1"/000000000001
}

steer_ycsb() {
    "$TANDEMFS" bench "$MNT" ycsb --records 2 --engine hot --mix f --clients 2 --steer > printed
}

@test "smallbank keeps its total under conflicts, and fails if the total changes" {
    measure smallbank --records 4 --mode all --seconds 0.05
    assert_results 'map(.mode) == ["batch", "files"] and all(.commits > 0)'
    run -1 "$TANDEMFS" bench "$MNT" smallbank --records 2 --steer < <(
        wait_until is_loaded savings
        put "$MNT"/bench-*-savings/000000000001 999999
    )
    assert_output --partial 'the total is 3999999, not 4000000'
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/.txn"
}

@test "ycsb runs every mix with both distributions, and notices a lost change or record" {
    measure ycsb --records 20 --distribution all --engine bulk --mode all --seconds 0.005
    assert_results 'map([.variant.mix, .variant.keys, .mode]) | unique | length == 24'
    assert_results 'all(.commits > 0 and (.variant.mix != "c" or .commits_per_sync == null))'
    run -1 steer_ycsb < <(
        wait_until is_loaded hot
        record=$(echo "$MNT"/bench-*-hot/000000000001)
        first=$(< "$record")
        echo 'start 0'
        wait_until grep -qvF "$first" "$record"
        echo stop
        wait_until grep -q commits_per_second printed
        put "$record" "$first"
    )
    assert_output --regexp 'record 1 was modified 0 times, not [1-9]'
    run -1 steer_ycsb < <(
        wait_until is_loaded hot
        rm "$MNT"/bench-*-hot/000000000001
    )
    assert_output --partial 'the scan from record 0 is wrong'
    assert_lists "$MNT" bulk hot
}

@test "micro --storage sizes the bulk table by the pool" {
    remount -o pool=8M
    measure micro --storage 1 --records 10 --keep
    bulk=$((($(counter pool.bytes) + 231) / 232))
    assert_equal "$(jq .records results.json)" $((bulk + 5))
    assert [ -e "$MNT"/bench-*-bulk/"$(printf %012d $((bulk - 1)))" ]
    assert_lists "$MNT"/bench-*-hot 00000000000{0..4}
    assert [ "$(counter pool.evictions)" -gt 0 ]
}

performance() {
    "$PYTHON" "$BATS_TEST_DIRNAME/../../bench/performance" --output docs --notes notes.md \
        --no-plots "$@" 3>&-
}

# set_rate MODE RATE: changes a result of the row `shell`.
set_rate() {
    jq -c "if .labels.mode | tostring | test(\"$1\") then .median = $2 else . end" \
        docs/performance.jsonl > changed
    mv changed docs/performance.jsonl
}

@test "bench/performance makes its page from kept results and notes, and shows failures" {
    put notes.md '## shell' 'Most of the time goes to bash.'
    result=0
    performance lab shell --scale 0.001 || result=$?
    assert_regex "$result" '^[03]$'
    assert_lists lab

    set_rate process 100
    set_rate coprocess 600
    set_rate views 499
    set_rate batch 2000
    performance --page
    run -0 cat docs/performance.md
    assert_line --regexp 'through views.* 4.99 times \| at least 5 times \| MISSED at scale 0.001 '
    assert_line --regexp 'six lines.* 20 times \| at least 20 times \| met at scale 0.001 '
    assert_line --regexp '\| views \| 499 \| SQLite, one coprocess, WAL: 600 \|$'
    assert_line --regexp '^\| \[TPC-C\].* not measured '
    assert_line 'Most of the time goes to bash.'

    put forgetful '#!/bin/sh' '[ "$1" != mount ] || rm -rf "$2"' 'exec "$TANDEMFS" "$@"'
    chmod +x forgetful
    run -1 performance lab sync --scale 0.001 --program false
    grep -q 'MISSED at scale' docs/performance.md
    run -1 performance lab shell --scale 0.001 --program ./forgetful
    assert_equal "$(grep -c '^\*\*Failed' docs/performance.md)" 2
    run -1 grep 'at least 5 times' docs/performance.md
    assert_lists lab
}
