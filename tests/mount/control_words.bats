#!/usr/bin/env bats
# The words of .ctl. `exclusive` is in exclusive.bats, and `timeout` in failed_views.bats.

load helpers
load read_only

@test "case, blanks, CR LF and a missing newline make no difference" {
    for typed in 'commit' 'CoMMit\n' ' \tcommit \t\n' 'commit\r\n' '\nTIMEOUT 9\r\n\ncommit\n'; do
        t=$(begin)
        printf '%b' "$typed" > typed
        cp typed "$t/hot/f"
        cat typed > "$t/.ctl"
        cmp typed "$MNT/hot/f"
    done
}

@test "the verdict reaches every shell, through > and >>" {
    for shell in bash dash 'zsh -f' 'busybox sh'; do
        t=$(begin)
        u=$(begin)
        put "$t/hot/f" "$shell wins"
        put "$u/hot/f" "$shell loses"
        $shell -c "echo commit >> '$t/.ctl'"
        # shellcheck disable=SC2086
        run -7 $shell -c "echo commit > '$u/.ctl' || exit 7"
        assert_holds "$MNT/hot/f" "$shell wins"
    done
}

@test "a word that is not understood changes nothing" {
    t=$(begin)
    put "$t/hot/f" 1
    for word in comit commits 'commit now' 'abort commit' read timeout 'timeout soon' 'timeout -1' \
        'timeout 1 2' 'timeout 99999999999999999999'; do
        assert_fails_with EINVAL put "$t/.ctl" "$word"
    done
    assert_missing "$MNT/hot/f"
    assert_state "$t" open
    commit "$t"
    assert_holds "$MNT/hot/f" 1
}

@test "a commit behind a wrong word in one write does not happen" {
    t=$(begin)
    put "$t/hot/f" 1
    put words comit commit
    assert_fails_with EINVAL cp words "$t/.ctl"
    assert_missing "$MNT/hot/f"
}

@test "levels and exclusive come before the first access" {
    put "$MNT/hot/f" 1
    reader=$(begin)
    writer=$(begin)
    assert_holds "$reader/hot/f" 1
    put "$writer/bulk/f" 1
    for word in snapshot read-committed exclusive; do
        assert_fails_with EINVAL put "$reader/.ctl" "$word"
        assert_fails_with EINVAL put "$writer/.ctl" "$word"
    done
    put "$MNT/hot/f" 2
    assert_holds "$reader/hot/f" 1
    commit "$writer"
}

@test "looking at .status is no access, and the last level counts" {
    t=$(begin snapshot)
    assert_state "$t" open
    put "$t/.ctl" read-committed
    put "$MNT/hot/f" later
    assert_holds "$t/hot/f" later
}

@test "a read-only view refuses every write" {
    make_entries
    t=$(begin read-only)
    assert_read_only "$t"
    commit "$t"
}

@test "a read-only view never conflicts" {
    put "$MNT/hot/f" 1
    t=$(begin read-only)
    assert_holds "$t/hot/f" 1
    assert_lists "$t/bulk"
    batch 'put hot/f 2' 'put bulk/f 2'
    commit "$t"
    assert_equal "$(counter conflicts)" 0
}
