# shellcheck shell=bash
# Shared by the tests of read-only views and of read-only mounts.

make_entries() {
    local table
    for table in "$MNT"/{hot,bulk}; do
        mkdir "$table/folder"
        put "$table/f" kept
    done
}

# assert_read_only ROOT: the entries from make_entries can be read there, but nothing can change.
assert_read_only() {
    local table before
    before=$(describe_tree "$1")
    assert_fails_with EROFS mkdir "$1/table"
    assert_fails_with EROFS mv "$1/hot" "$1/renamed"
    for table in "$1"/{hot,bulk}; do
        assert_fails_with EROFS put "$table/f" replaced
        assert_fails_with EROFS put "$table/new" created
        assert_fails_with EROFS bash -c "echo more >> '$table/f'"
        assert_fails_with EROFS truncate -s 1 "$table/f"
        assert_fails_with EROFS chmod 600 "$table/f"
        assert_fails_with EROFS touch "$table/folder"
        assert_fails_with EROFS mv "$table/f" "$table/g"
        assert_fails_with EROFS unlink "$table/f"
        assert_fails_with EROFS ln -s f "$table/link"
        assert_fails_with EROFS mkdir "$table/new"
        assert_fails_with EROFS rmdir "$table/folder"
        assert_holds "$table/f" kept
    done
    assert_equal "$(describe_tree "$1")" "$before"
}
