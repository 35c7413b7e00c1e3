#!/usr/bin/env bats
# Renames across tables and engines, and the inode numbers that they keep.

load helpers

# rename(2) itself: mv would fall back to copying.
rename() {
    "$PYTHON" -c 'import os, sys; os.rename(*sys.argv[1:])' "$@"
}

make_tree() {
    mkdir -p "$1/inner/empty"
    head -c 100000 /dev/urandom > "$1/inner/large"
    put "$1/small" small
    ln -s small "$1/link"
}

describe_with_inodes() {
    describe_tree "$1"
    find "$1" -printf '%i %P\n'
}

# assert_travels PATH...: makes a tree at the first path, and renames it to each other in turn.
assert_travels() {
    local before
    make_tree "$1"
    before=$(describe_with_inodes "$1")
    while (($# > 1)); do
        rename "$1" "$2"
        assert_missing "$1"
        assert_equal "$(describe_with_inodes "$2")" "$before"
        shift
    done
    [[ $1 != "$MNT"/.txn/* ]] || return 0
    crash_and_remount
    assert_equal "$(describe_with_inodes "$1")" "$before"
}

@test "a record moves between the engines, over what is there" {
    head -c 100000 /dev/urandom > expected
    cp expected "$MNT/hot/f"
    seq 50000 > "$MNT/bulk/g"
    before=$(stat -c '%i %a %y' "$MNT/hot/f")
    rename "$MNT/hot/f" "$MNT/bulk/g"
    cmp expected "$MNT/bulk/g"
    rename "$MNT/bulk/g" "$MNT/hot/h"
    crash_and_remount
    cmp expected "$MNT/hot/h"
    assert_equal "$(stat -c '%i %a %y' "$MNT/hot/h")" "$before"
    assert_lists "$MNT/hot" h
    assert_lists "$MNT/bulk"
}

@test "a folder moves between tables with all that it holds" {
    mkdir "$MNT/other"
    assert_travels "$MNT"/{hot/tree,bulk/tree,other/tree,hot/back}
}

@test "a folder becomes a table, and a table a folder" {
    assert_travels "$MNT"/{hot/tree,table,hot/again,second,bulk/folder,third}
    assert_lists "$MNT/.tables" bulk hot third
    put "$MNT/.tables/third/engine" hot
    assert_holds "$MNT/third/small" small
}

@test "the same moves work in a view, and show only at its commit" {
    t=$(begin)
    assert_travels "$t"/{hot/tree,bulk/tree,table,hot/last}
    before=$(describe_tree "$t/hot/last")
    assert_lists "$MNT/hot"
    commit "$t"
    assert_lists "$MNT" bulk hot
    assert_equal "$(describe_tree "$MNT/hot/last")" "$before"
}

@test "files stay open while their folder moves to the other engine" {
    mkdir "$MNT/hot/folder"
    seq 5000 > "$MNT/hot/folder/read"
    exec {reader}< "$MNT/hot/folder/read" {writer}>> "$MNT/hot/folder/written"
    cd "$MNT/hot/folder"
    rename "$MNT/hot/folder" "$MNT/bulk/folder"
    echo after >&"$writer"
    put relative 1
    cmp - <(seq 5000) <&"$reader"
    assert_holds "$MNT/bulk/folder/written" after
    assert_lists "$MNT/bulk/folder" read relative written
}

@test "every snapshot finds a travelling record in exactly one engine" {
    put "$MNT/hot/token" 1
    bash -ec 'until [[ -e stop ]]; do mv mnt/{hot,bulk}/token; mv mnt/{bulk,hot}/token; done' &
    for _ in {1..40}; do
        assert_equal "$(find "$(begin)" -type f -printf %f)" token
    done
    touch stop
    wait_for $!
}

@test "st_ino stays through rewrites, views and remounts" {
    for table in hot bulk; do
        file=$MNT/$table/f
        put "$file" first
        inodes=$(stat -c %i "$file" "$MNT/$table")
        seq 5000 > "$file"
        batch "put $table/f batch"
        t=$(begin)
        put "$t/$table/f" view
        commit "$t"
        remount
        assert_equal "$(stat -c %i "$file" "$MNT/$table")" "$inodes"
    done
}

@test "no two entries share an st_ino, even after a kill" {
    for round in 1 2 3; do
        mkdir "$MNT/table-$round"
        touch "$MNT"/{hot,bulk,table-$round}/"$round"-{a,b,c}
        crash_and_remount
    done
    assert_equal "$(find "$MNT" -printf '%i\n' | sort -u | wc -l)" 33
}
