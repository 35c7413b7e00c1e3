#!/usr/bin/env bats
# -o ro

load helpers
load read_only

@test "a read-only mount serves the records and refuses every write" {
    make_entries
    remount -o ro
    assert_read_only "$MNT"
    assert_fails_with EROFS batch 'put hot/f changed'
    assert_fails_with EROFS put "$MNT/.tables/hot/engine" bulk
    remount
    assert_holds "$MNT/hot/f" kept
    assert_holds "$MNT/.tables/hot/engine" hot
}

@test "its views are read-only too" {
    make_entries
    remount -o ro
    assert_read_only "$(begin)"
}

@test "it shows all that was acknowledged before a kill" {
    batch begin 'put hot/f 1' 'put bulk/f 2' commit
    crash_and_remount -o ro
    assert_holds "$MNT/hot/f" 1
    assert_holds "$MNT/bulk/f" 2
}
