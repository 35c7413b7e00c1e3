#!/usr/bin/env bats
# .stats and .tables/NAME/stats

load helpers

# assert_counts 'NAME+N...' COMMAND...: the command raises each of these counters by just so much.
assert_counts() {
    local change name actual=()
    cat "$MNT/.stats" > before
    "${@:2}"
    for change in $1; do
        name=${change%+*}
        actual+=("$name+$(($(counter "$name") - $(counter "$name" before)))")
    done
    assert_equal "${actual[*]}" "$1"
}

@test ".stats has every promised counter once, as a name and a number" {
    for name in commits.{hot,bulk,cross} conflicts txns.open csr.{entries,indexes,lookups} \
        log.{hot,bulk}.syncs pool.{reads,evictions} recovery.dropped pid; do
        assert_regex "$(counter "$name")" '^[0-9]+$'
    done
    run -1 grep -vE '^[^ ]+ [^ ]+$' "$MNT/.stats"
    assert_equal "$(counter pid)" "$DAEMON"
}

@test "a table has stats in the same form" {
    for table in hot bulk; do
        grep -E '^[^ ]+ [^ ]+$' "$MNT/.tables/$table/stats"
        run -1 grep -vE '^[^ ]+ [^ ]+$' "$MNT/.tables/$table/stats"
    done
}

@test "commits count by the engines that they wrote" {
    batch 'put hot/f 0' 'put bulk/f 0'
    assert_counts 'commits.hot+1 commits.bulk+0 commits.cross+0' put "$MNT/hot/f" 1 2 3
    assert_counts 'commits.hot+0 commits.bulk+1 commits.cross+0' put "$MNT/bulk/new" 1 2 3
    assert_counts 'commits.hot+0 commits.bulk+1 commits.cross+0' \
        batch begin 'get hot/f' 'put bulk/f 1' commit
    assert_counts 'commits.hot+0 commits.bulk+0 commits.cross+1' \
        batch begin 'put hot/f 2' 'put bulk/f 2' commit
    assert_counts 'commits.hot+0 commits.bulk+0 commits.cross+0' batch begin 'put hot/f 3' abort
}

@test "conflicts and open transactions are counted" {
    assert_counts txns.open+2 mkdir "$MNT"/.txn/{first,second}
    put "$MNT/.txn/first/hot/f" 1
    put "$MNT/.txn/second/hot/f" 2
    assert_counts 'conflicts+0 txns.open+-1' commit "$MNT/.txn/first"
    assert_counts conflicts+1 assert_fails_with EBUSY commit "$MNT/.txn/second"
}

work_in_a_view() {
    local view
    view=$(begin)
    cat "$view/$1/f"
    put "$view/hot/f" 2
    commit "$view"
}

@test "only transactions that touch a bulk table ask the registry" {
    batch 'put hot/f 1' 'put bulk/f 1'
    assert_counts csr.lookups+0 work_in_a_view hot
    assert_counts csr.lookups+0 batch 'add hot/f 1'
    before=$(counter csr.lookups)
    work_in_a_view bulk
    assert [ "$(counter csr.lookups)" -gt "$before" ]
}

@test "a commit syncs the logs that it wrote to" {
    for table in hot bulk; do
        before=$(counter "log.$table.syncs")
        batch "add $table/n 1"{,,,,}
        assert [ "$(counter "log.$table.syncs")" -ge $((before + 5)) ]
    done
}

@test "concurrent commits of one record share syncs" {
    local clients=()
    before=$(counter log.hot.syncs)
    for _ in {1..12}; do
        bash -ec "for _ in {1..150}; do echo 'add hot/hits 1'; done > '$MNT/.batch'" &
        clients+=($!)
    done
    wait_for "${clients[@]}"
    assert_holds "$MNT/hot/hits" 1800
    assert [ $(($(counter log.hot.syncs) - before)) -lt 1800 ]
}

@test "stats --watch and --prometheus say what happened" {
    program monitoring
}
