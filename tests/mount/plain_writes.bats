#!/usr/bin/env bats
# Writes outside a transaction.

load helpers

@test "replacing a small record is atomic" {
    in_each_table program replacement Small
}

@test "replacing a large record is atomic" {
    in_each_table program replacement Large
}

@test "a new record shows the bytes so far, and commits when it is closed" {
    in_each_table program growth Creation
}

@test "appends show at once, are all kept, and commit by themselves" {
    in_each_table program growth Appending
}

@test "writes in place show at once, and commit by themselves" {
    in_each_table program growth Overwriting
}

@test "a redirection whose shell is killed leaves the old record" {
    put script "exec > '$MNT/bulk/f'" 'seq 5000' "kill -KILL \$\$"
    for shell in bash dash 'zsh -f' 'busybox sh'; do
        put "$MNT/bulk/f" old
        # shellcheck disable=SC2086
        run -137 $shell script
        assert_holds "$MNT/bulk/f" old
    done
}

@test "a redirection whose command is killed leaves the old record" {
    put victim 'echo half' "kill -TERM \$\$"
    for shell in bash dash 'zsh -f' 'busybox sh'; do
        put "$MNT/hot/f" old
        $shell -c "sh victim > '$MNT/hot/f'; true"
        assert_holds "$MNT/hot/f" old
    done
}

@test "a pipeline may read the record that it replaces" {
    seq 20000 > "$MNT/bulk/f"
    # shellcheck disable=SC2094
    tac "$MNT/bulk/f" | cat > "$MNT/bulk/f"
    cmp "$MNT/bulk/f" <(seq 20000 -1 1)
}

@test "each step through a held descriptor commits by itself" {
    put "$MNT/hot/f" old
    exec {file}> "$MNT/hot/f"
    echo first >&"$file"
    assert_holds "$(begin)/hot/f" first
    echo second >&"$file"
    assert_holds "$(begin)/hot/f" first second
}

@test "plain commands never fail for a conflict" {
    cat > churn << 'END'
        for round in $(seq 15); do
            mkdir -p "$MNT/hot/shared/$1"
            echo "$round" > "$MNT/hot/shared/record"
            chmod "6$1$1" "$MNT/hot/shared/record"
            echo "$round" > "$MNT/hot/shared/$1/draft"
            mv "$MNT/hot/shared/$1/draft" "$MNT/bulk/final"
            rmdir "$MNT/hot/shared/$1"
        done
END
    local clients=()
    for client in 1 2 3 4; do
        bash -e churn "$client" &
        clients+=($!)
    done
    wait_for "${clients[@]}"
    assert_lists "$MNT/hot/shared" record
    assert_holds "$MNT/hot/shared/record" 15
    assert_holds "$MNT/bulk/final" 15
}
