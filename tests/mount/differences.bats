#!/usr/bin/env bats
# Where the mount departs from ext4 on purpose.

load helpers

@test "what is not supported gives the error that makes tools fall back" {
    everywhere program unsupported Differences
}

@test "a file's attributes have a limit" {
    in_each_table program unsupported AttributeLimit
}

@test "a view has inode numbers of its own, so tools do not take two versions for one file" {
    put "$MNT/hot/f" old
    t=$(begin)
    put "$MNT/hot/f" new
    run -1 diff "$t/hot/f" "$MNT/hot/f"
    cp "$t/hot/f" "$MNT/hot/f"
    assert_holds "$MNT/hot/f" old
}

@test "no rename leads into a view, out of it or to another, but mv copies" {
    local rename='import os, sys; os.rename(*sys.argv[1:])'
    put "$MNT/hot/f" outside
    t=$(begin)
    u=$(begin)
    assert_fails_with EXDEV "$PYTHON" -c "$rename" "$MNT/hot/f" "$t/hot/g"
    assert_fails_with EXDEV "$PYTHON" -c "$rename" "$t/hot/f" "$MNT/hot/g"
    assert_fails_with EXDEV "$PYTHON" -c "$rename" "$t/hot/f" "$u/hot/g"
    mv "$MNT/hot/f" "$t/bulk/g"
    assert_missing "$MNT/hot/f"
    assert_holds "$t/bulk/g" outside
}

@test "a lock holds within its own view only" {
    put "$MNT/hot/lock" ''
    t=$(begin)
    u=$(begin)
    exec {held}< "$t/hot/lock"
    flock "$held"
    run -9 flock --nonblock --conflict-exit-code 9 "$t/hot/lock" true
    flock --nonblock "$u/hot/lock" true
    flock --nonblock "$MNT/hot/lock" true
}
