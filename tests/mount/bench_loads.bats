#!/usr/bin/env bats
# The workloads smallbank and ycsb, and micro's storage-resident case. No test judges a speed.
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
