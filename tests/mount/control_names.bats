#!/usr/bin/env bats
# The names at the root that are reserved, and .help.

load helpers

refuse_all_but_tables() {
    put "$1/hot/f" 1
    mkdir "$1/hot/folder"
    assert_fails_with EPERM touch "$1/loose"
    assert_fails_with EPERM touch "$1/.loose"
    assert_fails_with EPERM mkdir "$1/.hidden"
    assert_fails_with EPERM ln -s hot "$1/link"
    assert_fails_with EPERM mv "$1/hot/f" "$1/f"
    assert_fails_with EPERM mv "$1/hot/folder" "$1/.folder"
    assert_fails_with EPERM mv "$1/bulk" "$1/.bulk"
    assert_lists "$1" bulk hot
    assert_lists "$1/hot" f folder
}

@test "the root takes only tables, and no name that starts with a dot" {
    refuse_all_but_tables "$MNT"
}

@test "so does the root of a view" {
    t=$(begin)
    refuse_all_but_tables "$t"
    commit "$t"
}

@test "control names open, but tools that walk the store meet only data" {
    put "$MNT/hot/f" 1
    t=$(begin)
    stat "$MNT"/.{help,begin,txn,batch,tables,stats} "$t"/.{ctl,status} > /dev/null
    assert_equal "$(find "$MNT" -mindepth 1 -printf '%P ')" 'bulk hot hot/f '
    assert_equal "$(tar -C "$t" -c . | tar -t | xargs)" './ ./bulk/ ./hot/ ./hot/f'
    assert_equal "$(cd "$MNT" && echo .[a-z]*)" '.[a-z]*'
    find "$MNT" -mindepth 1 -delete
    assert_lists "$MNT"
    assert_state "$t" open
}

@test "control names cannot be removed, renamed or changed" {
    t=$(begin)
    for file in "$MNT"/.{help,begin,batch,stats,tables/hot/engine} "$t"/.{ctl,status}; do
        assert_fails_with EPERM unlink "$file"
        assert_fails_with EPERM mv "$file" "${file%/*}/renamed"
    done
    for file in "$MNT"/.{help,begin,stats} "$t/.status"; do
        run ! put "$file" text
    done
    assert_fails_with EPERM rmdir "$MNT/.txn"
    assert_fails_with EPERM rmdir "$MNT/.tables/hot"
    assert_fails_with EPERM mkdir "$MNT/.tables/new"
    assert_fails_with EPERM touch "$MNT/.txn/file"
    assert_lists "$MNT" bulk hot
    assert_state "$t" open
}

use_control_names() {
    for name in .begin .batch .ctl .status .stats .help; do
        put "$name" abort
        assert_holds "$name" abort
    done
    mkdir -p .txn/t .tables
    assert_lists . .batch .begin .ctl .help .stats .status .tables .txn
}

@test "inside a table no name is reserved" {
    everywhere use_control_names
}

@test ".help names every control file, word and verb" {
    run -0 cat "$MNT/.help"
    for word in .backup .begin .txn .batch .tables .stats .changes .ctl .status commit abort serializable snapshot \
        read-committed read-only exclusive timeout get put putn del add check absent min rscan \
        .procs call indexes unique .by; do
        assert_output --partial "$word"
    done
}
