#!/usr/bin/env bats
# A read-committed view that uses a record which another commit renames or replaces meanwhile.

load helpers

@test "the two records that result share no bytes" {
    for table in hot bulk; do
        put "$MNT/$table/log" one
        t=$(begin read-committed)
        echo two >> "$t/$table/log"
        mv "$MNT/$table/log" "$MNT/$table/log.1"
        commit "$t"
        seq 1000 >> "$MNT/$table/log.1"
        seq 2000 3000 >> "$MNT/$table/log"
        assert_holds "$MNT/$table/log" one two "$(seq 2000 3000)"
        rm "$MNT/$table/log"
        assert_holds "$MNT/$table/log.1" one "$(seq 1000)"
    done
}

@test "the view reads and changes the renamed record whole, and leaves no chunk behind" {
    for table in hot bulk; do
        seq 5000 > "$MNT/$table/large"
        t=$(begin read-committed)
        put "$t/$table/large" new
        mv "$MNT/$table/large" "$MNT/$table/large.1"
        assert_holds "$t/$table/large.1" "$(seq 5000)"
        echo more >> "$t/$table/large.1"
        commit "$t"
        assert_holds "$MNT/$table/large" new
        assert_holds "$MNT/$table/large.1" "$(seq 5000)" more
    done
    unmount_store
    run -0 "$TANDEMFS" check "$STORE"
}

@test "an open file stays with its own name" {
    put "$MNT/hot/a" original
    t=$(begin read-committed)
    exec {file}>> "$t/hot/a"
    echo first >&"$file"
    mv "$MNT/hot/a" "$MNT/hot/b"
    assert_holds "$t/hot/b" original
    echo second >&"$file"
    exec {file}>&-
    commit "$t"
    assert_holds "$MNT/hot/a" original first second
    assert_holds "$MNT/hot/b" original
}

@test "one pass through a file does not mix two versions of it" {
    put "$MNT/bulk/n" 99
    t=$(begin read-committed)
    exec {file}< "$t/bulk/n"
    read -r first <&"$file"
    put "$MNT/bulk/n" 123456
    assert_equal "$first$(cat <&"$file")" 99
    assert_holds "$t/bulk/n" 123456
}
