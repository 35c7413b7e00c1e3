#!/usr/bin/env bats
# The workloads tpcc and tpcc-hybrid, at their smallest. No test judges a speed.
# Names with a dollar sign in single quotes are jq's.
# shellcheck disable=SC2016

load helpers

# Loading and removing tables takes many commits, and no test needs them synced.
setup() {
    make_workspace
    make_store -o sync=1000
}

# bench WORKLOAD OPTION...: a district has 12 customers and orders, of which 8 are delivered.
bench() {
    "$TANDEMFS" bench "$MNT" "$1" --shrink 250 --warehouses 1 --clients 1 --seconds 0.001 --json \
        "${@:2}" > printed
}

# assert_printed FILTER: jq finds it true of the list of all that was printed.
assert_printed() {
    jq -es "$1" printed > /dev/null || fail "not $1 in $(< printed)"
}

answers() {
    jq -e '.results[-1].figures.answers' printed
}

assert_nothing_left() {
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/.procs"
    assert_lists "$MNT/.txn"
    assert_equal "$(find "$WORK" -maxdepth 1 -name 'tandemfs-bench-*')" ''
}

# steered FUNCTION WORKLOAD OPTION...: once the tables are loaded, the function steers the run. For
# it, $T starts the tables' paths.
steered() {
    rm -f printed
    bench "${@:2}" --steer < <(
        wait_until test -s printed
        T=$(echo "$MNT"/bench-*-stock)
        T=${T%stock}
        "$1"
    )
}

# poke FILE OFFSET BYTE: bench/tpcc/layout.h has the offsets.
poke() {
    printf '%b' "\\x$3" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

@test "every mode and peer gives the same answers" {
    # With this seed, the first 16 transactions have all five kinds, a rollback, both kinds of
    # remote access, and both lookups by name.
    same=(tpcc --warehouses 2 --seed 428 --rehearse 40 --clients 3)
    bench "${same[@]}" --against sqlite,postgres --rounds 2
    expected=$(answers)
    assert_printed '.[0].results | map([.system, .mode, .figures.answers]) == [
        ["sqlite", "wal", '"$expected"'], ["sqlite", "wal", null],
        ["postgres", "call", '"$expected"'], ["postgres", "call", null],
        ["tandemfs", "call", '"$expected"']]'
    assert_printed '.[0].note | test("not an audited result")'
    bench "${same[@]}" --mode batch --placement all-bulk
    assert_equal "$(answers)" "$expected"
    bench "${same[@]}" --mode files --placement new-order
    assert_equal "$(answers)" "$expected"
    bench "${same[@]}" --rehearse 39 --mode call,batch
    assert_printed '.[0].results | map(.figures.answers) | .[0] > 0 and .[0] != '"$expected"'
        and .[1] == null'
    assert_nothing_left
}

@test "the hybrid gives the same answers in every mode" {
    same=(tpcc-hybrid --seed 8 --rehearse 15 --isolation snapshot --footprint 50)
    bench "${same[@]}"
    expected=$(answers)
    for mode in batch files; do
        bench "${same[@]}" --mode "$mode"
        assert_equal "$(answers)" "$expected"
    done
    # Only the long transaction depends on this, so it was among them.
    bench "${same[@]}" --footprint 1
    assert_printed ".[0].results[0].figures.answers | . > 0 and . != $expected"
    assert_nothing_left
}

@test "the mix is the standard one, and some orders roll back" {
    run_until_many_paid() {
        echo 'start 0'
        wait_until test -e "${T}history/1-1-00000050"
        echo stop
    }
    steered run_until_many_paid tpcc --keep
    orders=$(($(find "$MNT"/bench-*-order_line -type f | wc -l) - 120))
    payments=$(($(find "$MNT"/bench-*-history -type f | wc -l) - 120))
    assert_printed ".[1] | .figures.rollbacks / $orders | . > 0 and . < 0.03"
    assert_printed ".[1] | ($orders + .figures.rollbacks) / .commits | . > 0.41 and . < 0.49"
    assert_printed ".[1] | $payments / .commits | . > 0.39 and . < 0.47"
}

@test "the hybrid's long transaction runs at each level, and is counted" {
    # Each client runs at least one transaction, and the seed fixes which.
    start_and_stop() {
        printf 'start %s\nstop\n' 0 1 2
    }
    steered start_and_stop tpcc-hybrid --clients 32 --footprint 100
    assert_printed '.[1:] | map(.variant.isolation)
        == ["serializable", "snapshot", "read-committed"]'
    assert_printed '.[1:] | all(.aborts as $aborts | .figures | .long_tries > 0
        and (.long_tries * (100 - .long_percent) / 100 | round) == $aborts)'
    assert_printed '.[3].figures.long_percent == 100'
    has_view_at() {
        grep -qsx "level $1" "$MNT"/.txn/*/.status
    }
    watch_levels() {
        echo 'start 0'
        wait_until has_view_at snapshot && printf '%s\n' stop 'start 1' &&
            wait_until has_view_at read-committed && touch seen
        echo stop
    }
    steered watch_levels tpcc-hybrid --mode files --footprint 50 --isolation snapshot,read-committed
    assert [ -e seen ]
    assert_nothing_left
}

@test "each placement puts its tables in the hot engine" {
    list_hot_tables() {
        grep -lx hot "$MNT"/.tables/bench-*/engine | sed 's|.*-||; s|/engine||' | xargs > found
    }
    while read -r placement tables; do
        steered list_hot_tables tpcc --placement "$placement"
        assert_holds found "$tables"
    done <<'END'
all-hot customer district history item new_order order_line orders stock warehouse
all-bulk
new-order customer item
payment customer
archive customer district item new_order order_line orders stock warehouse
END
    assert_nothing_left
}

# assert_broken PLACE...: a place is a condition, a colon and a warehouse.
assert_broken() {
    local places
    printf -v places ', %s' "${@/:/ in warehouse }"
    assert_output --partial "(broken consistency conditions:${places#,})"
}

@test "each consistency condition can fail, and is named" {
    damage_some() {
        poke "${T}warehouse/2.ytd" 0 01
        rm "${T}new_order/1-3/00000010"
    }
    run -1 steered damage_some tpcc --warehouses 2
    assert_broken 1:2 3:1 5:1 8:2 11:1
    damage_others() {
        poke "${T}district/1-1.next" 0 20
        poke "${T}orders/1-2-00000001" 3 01
        poke "${T}order_line/1-3-00000012" 11 01
        poke "${T}district/1-4.ytd" 0 01
        poke "${T}customer/1-5-1" 0 01
    }
    run -1 steered damage_others tpcc
    assert_broken 1:1 2:1 4:1 6:1 7:1 9:1 10:1 12:1
    assert_nothing_left
}

@test "a sale that the stock has lost, and a record that is cut short, fail the run" {
    # Read-committed is among the levels, but excuses nothing until it has written.
    lose_sale() {
        echo 'start 0'
        wait_until test -e "${T}order_line/1-1-00000013"
        echo stop
        wait_until has_lines printed 2
        read -r item < <(od -An -td4 -N4 "${T}order_line/1-1-00000013")
        poke "${T}stock/1-$item" 2 00
        poke "${T}stock/1-$item" 3 00
    }
    run -1 steered lose_sale tpcc-hybrid
    assert_output --regexp 'units taken from stock: [0-9]+ instead of [0-9]+'
    cut_short() {
        truncate -s 9 "${T}customer/1-2-3"
    }
    run -1 steered cut_short tpcc
    assert_output --regexp 'bench-.*-customer/1-2-3 is impossible'
    assert_nothing_left
}

@test "a signal during the load leaves nothing" {
    env --default-signal "$TANDEMFS" bench "$MNT" tpcc --seconds 600 &> printed 3>&- &
    local pid=$! result=0
    is_loading() {
        [[ -e $(echo "$MNT"/bench-*-customer)/1-1-1 ]]
    }
    wait_until is_loading
    kill -TERM "$pid"
    wait "$pid" || result=$?
    assert_equal "$result" 143
    assert_holds printed
    assert_nothing_left
}

@test "bad options say what to give" {
    while IFS='|' read -r words message; do
        read -ra words <<< "$words"
        run -2 bench "${words[@]}"
        assert_output --partial -- "$message"
    done <<'END'
tpcc --warehouses 0|--warehouses 0: give a number from 1 to 1000
tpcc --shrink 251|--shrink 251: give a number from 1 to 250
tpcc --placement all|give all-hot, all-bulk, new-order, payment or archive
tpcc --mode sql|--mode sql: give call, batch, files or all
tpcc --against lmdb|--against lmdb: give sqlite, postgres, ceiling or all
tpcc --isolation snapshot|--isolation is not for the workload 'tpcc'
tpcc --records 10|--records is not for the workload 'tpcc'
tpcc-hybrid --against sqlite|--against sqlite: give ceiling or all
tpcc-hybrid --footprint 1,101|--footprint 1,101: give numbers from 1 to 100
tpcc-hybrid --isolation none|give serializable, snapshot, read-committed or all
END
}
