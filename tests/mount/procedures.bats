#!/usr/bin/env bats
# .procs/ and the line `call`.

load helpers

@test "calls, and the library that procedures have" {
    program procedures
}

@test ".procs is unlisted and stays, through a crash, a check and a salvage" {
    put count.lua 'db.put("bulk/n", (db.get("bulk/n") or 0) + 1 .. "\n")'
    cp count.lua "$MNT/.procs/count"
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/.tables" bulk hot
    assert [ ! -e "$MNT/.tables/.procs" ]
    assert_fails_with EPERM rmdir "$MNT/.procs"
    assert_fails_with EPERM mv "$MNT/.procs" "$MNT/table"
    assert_fails_with EPERM mv -T "$MNT/hot" "$MNT/.procs"
    crash_and_remount
    batch 'call count'
    unmount_store
    run -0 "$TANDEMFS" check "$STORE"
    assert_output --partial '2 tables'
    "$TANDEMFS" check "$STORE" --salvage saved
    STORE=$WORK/saved mount_store
    batch 'call count'
    assert_holds "$MNT/bulk/n" 2
    assert_lists "$MNT" bulk hot
    remount -o ro
    assert_fails_with EROFS batch 'call count'
}
