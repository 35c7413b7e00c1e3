#!/usr/bin/env bats
# Running out of memory or disk, and what statfs says about it.

load helpers

# fill FILE MEBIBYTES: writes as a shell does, which ignores errors from close.
# The kernel would split larger writes, and report a later piece's error as a short write.
fill() {
    bash -ec "printf -v block %65535s; for _ in {1..$(($2 * 16))}; do echo \"\$block\"; done > '$1'"
}

fits() {
    fill "$@" 2> /dev/null
}

# Counts the numbered records that hold all of `fill FILE 1`.
count_filled() {
    find "$1" -name '[0-9]*' -size $((1 << 20))c | wc -l
}

# Moves the store to a file system of its own, of which about 32 MiB are free.
use_a_small_disk() {
    unmount_store
    mkdir disk
    mount -t tmpfs -o size=1g tmpfs disk 2> /dev/null || skip "needs the right to mount a tmpfs"
    export STORE=$WORK/disk/store
    make_store
    mount -o "remount,size=$(($(du -sk disk | cut -f 1) + 32768))k" disk
}

@test "past hot_max the write fails, and bulk tables go on" {
    remount -o hot_max=16M
    assert_fails_with ENOSPC fill "$MNT/hot/f" 24
    fill "$MNT/bulk/f" 24
    assert_equal "$(stat -c %s "$MNT/bulk/f")" $((24 << 20))
}

@test "a replacement that ran out of space leaves the old record" {
    remount -o hot_max=16M
    put "$MNT/hot/f" old
    assert_fails_with ENOSPC fill "$MNT/hot/f" 24
    assert_holds "$MNT/hot/f" old
}

@test "what a full hot engine accepted is there, and removing it makes room" {
    remount -o hot_max=16M
    for ((stored = 0; stored < 30; stored++)); do
        fits "$MNT/hot/$stored" 1 || break
    done
    assert [ "$stored" -gt 3 ]
    assert [ "$stored" -le 16 ]
    assert_equal "$(count_filled "$MNT/hot")" "$stored"
    rm "$MNT"/hot/*
    wait_until fits "$MNT/hot/again" 3
}

@test "a write that ran out of space fails its transaction" {
    remount -o hot_max=16M
    t=$(begin)
    put "$t/bulk/half" 1
    assert_fails_with ENOSPC dd if=/dev/zero of="$t/hot/f" bs=64k count=400
    assert_state "$t" failed
    assert_fails_with ECANCELED commit "$t"
    assert_missing "$MNT/bulk/half" "$MNT/hot/f"
}

@test "a table that does not fit stays in the bulk engine" {
    remount -o hot_max=16M
    fill "$MNT/bulk/f" 24
    assert_fails_with ENOSPC put "$MNT/.tables/bulk/engine" hot
    assert_holds "$MNT/.tables/bulk/engine" bulk
    assert_equal "$(wc -c < "$MNT/bulk/f")" $((24 << 20))
    put "$MNT/hot/small" fits
}

@test "on a full disk the write fails, nothing acknowledged is lost, and removing still works" {
    use_a_small_disk
    for ((stored = 0; stored < 400; stored++)); do
        fits "$MNT/bulk/$stored" 1 || break
    done
    assert [ "$stored" -gt 1 ]
    assert_fails_with ENOSPC fill "$MNT/bulk/more" 64
    rm "$MNT/bulk/0"
    crash_and_remount
    assert_equal "$(count_filled "$MNT/bulk")" $((stored - 1))
}

@test "statfs tells the size of the store's disk, and how much of it is free" {
    local size free disk_size disk_free
    use_a_small_disk
    head -c 8M /dev/zero > disk/ballast
    read -r size free <<< "$(df -k --output=size,avail "$MNT/bulk" | tail -n 1)"
    read -r disk_size disk_free <<< "$(df -k --output=size,avail disk | tail -n 1)"
    assert_equal "$size" "$disk_size"
    assert [ "$free" -gt 0 ]
    assert [ "$free" -le $((disk_free + 1024)) ]
}

@test "statfs gives the longest name, also in a view" {
    assert_equal "$(stat -f -c %l "$MNT" "$MNT/hot" "$(begin)/bulk" | xargs)" '255 255 255'
}
