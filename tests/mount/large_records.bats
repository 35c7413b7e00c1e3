#!/usr/bin/env bats
# Records of many chunks, and the limits of size and space.

load helpers

# write_at FILE OFFSET: writes one byte there.
write_at() {
    printf x | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
}

@test "a bulk record may be several times the buffer pool" {
    remount -o pool=8M
    head -c 40M /dev/urandom > expected
    cp expected "$MNT/bulk/f"
    for file in expected "$MNT/bulk/f"; do
        write_at "$file" 20000000
        echo tail >> "$file"
    done
    crash_and_remount -o pool=8M
    cmp expected "$MNT/bulk/f"
    assert [ "$(counter pool.evictions)" -gt 0 ]
    assert [ "$(counter pool.reads)" -gt 0 ]
}

@test "large records commit together in both engines" {
    head -c 5M /dev/urandom > expected
    t=$(begin)
    cp expected "$t/hot/f"
    cp expected "$t/bulk/f"
    commit "$t"
    crash_and_remount
    cmp expected "$MNT/hot/f"
    cmp expected "$MNT/bulk/f"
}

@test "records and scripts that have left memory behave as small ones do" {
    program beyond_memory Stages RefusedScripts
}

@test "a record ends at 64 MiB in a hot table and at 16 GiB in a bulk one" {
    local -A limits=([hot]=$((64 << 20)) [bulk]=$((16 << 30)))
    for table in hot bulk; do
        file=$MNT/$table/f limit=${limits[$table]}
        write_at "$file" $((limit - 1))
        assert_fails_with EFBIG write_at "$file" "$limit"
        assert_fails_with EFBIG truncate -s $((limit + 1)) "$file"
        assert_fails_with EFBIG bash -c "echo more >> '$file'"
        assert_equal "$(stat -c %s "$file") $(tail -c 1 "$file")" "$limit x"
    done
}

@test "a record too large for the hot engine gets there neither by rename nor with its table" {
    write_at "$MNT/bulk/f" $((64 << 20))
    assert_fails_with EFBIG mv "$MNT/bulk/f" "$MNT/hot/f"
    assert_fails_with EFBIG put "$MNT/.tables/bulk/engine" hot
    assert_holds "$MNT/.tables/bulk/engine" bulk
    assert_lists "$MNT/bulk" f
    assert_lists "$MNT/hot"
}
