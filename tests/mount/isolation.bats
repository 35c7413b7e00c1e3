#!/usr/bin/env bats
# What concurrent transactions see and who commits, at each level. The cases are in scenarios/.

load helpers

# play FILE DRIVER LEVEL
play() {
    program scenarios "$BATS_TEST_DIRNAME/scenarios/$1.txt" "$2" "$3"
}

@test "anomalies in serializable views" {
    play anomalies views serializable
}

@test "anomalies in snapshot views" {
    play anomalies views snapshot
}

@test "anomalies in read-committed views" {
    play anomalies views read-committed
}

@test "anomalies in serializable batches" {
    play anomalies batch serializable
}

@test "anomalies in snapshot batches" {
    play anomalies batch snapshot
}

@test "anomalies in read-committed batches" {
    play anomalies batch read-committed
}

@test "large records at serializable" {
    play large_records views serializable
}

@test "large records at snapshot" {
    play large_records views snapshot
}

@test "large records at read-committed" {
    play large_records views read-committed
}

@test "tree rules at serializable" {
    play tree_rules views serializable
}

@test "tree rules at snapshot" {
    play tree_rules views snapshot
}

@test "tree rules at read-committed" {
    play tree_rules views read-committed
}

@test "the default level is serializable, and a stat is a read" {
    put "$MNT/bulk/f" 1
    t=$(begin)
    assert_equal "$(stat -c %s "$t/bulk/f")" 2
    put "$t/hot/size" 2
    put "$MNT/bulk/f" longer
    assert_fails_with EBUSY commit "$t"
}

@test "a read is noticed although another view has just cached it" {
    put "$MNT/bulk/f" 1
    t=$(begin)
    u=$(begin)
    assert_holds "$t/bulk/f" 1
    assert_holds "$u/bulk/f" 1
    put "$u/hot/copy" 1
    put "$MNT/bulk/f" 2
    assert_fails_with EBUSY commit "$u"
}

@test "attributes that came with a listing count as read once they are used" {
    put "$MNT/bulk/f" 1
    t=$(begin)
    assert_equal "$(find "$t/bulk" -type f -printf %s)" 2
    put "$t/hot/total" 2
    put "$MNT/bulk/f" longer
    assert_fails_with EBUSY commit "$t"
}

@test "the listing of tables is a read too" {
    t=$(begin)
    assert_lists "$t" bulk hot
    put "$t/hot/tables" 2
    mkdir "$MNT/third"
    assert_fails_with EBUSY commit "$t"
}

@test "concurrent transfers across the engines keep the total in every snapshot" {
    program transfers
}
