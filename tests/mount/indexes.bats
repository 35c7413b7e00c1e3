#!/usr/bin/env bats
# Secondary indexes.

load helpers

ALICE=61001

# fill TABLE COUNT: records with a unique field `n` and a field `odd`.
fill() {
    seq "$2" | awk -v table="$1" '
        BEGIN { print "begin" }
        { printf "put %s/%d {\"n\":%d,\"odd\":%d}\n", table, $1, $1, $1 % 2 }
        END { print "commit" }' > "$MNT/.batch"
}

as_alice() {
    setpriv --reuid "$ALICE" --regid "$ALICE" --clear-groups "$@"
}

@test "definitions, values and writes, and the store checks clean after them" {
    program indexes
    unmount_store
    "$TANDEMFS" check "$STORE"
}

@test "a shell learns of a duplicate, and the log names the records that forbid an index" {
    put "$MNT/.tables/bulk/indexes" city 'mail unique'
    put "$MNT/bulk/1" '{"mail":"a","city":"Oslo"}'
    assert_fails_with EEXIST put "$MNT/bulk/2" '{"mail":"a"}'
    assert_missing "$MNT/bulk/2"
    put "$MNT/bulk/2" '{"mail":"b","city":"Oslo"}'
    assert_fails_with EEXIST put "$MNT/.tables/bulk/indexes" 'city unique'
    assert_holds "$MNT/.tables/bulk/indexes" city 'mail unique'
    grep -F 'bulk/2 has the same city as bulk/1 (Oslo)' daemon.log
    : > "$MNT/.tables/bulk/indexes"
    assert_lists "$MNT/.by/bulk"
}

@test "a build goes on after a kill, and a salvage builds the indexes anew" {
    fill bulk 3000
    remount -o spill=1M
    fill hot 3
    put "$MNT/.tables/hot/indexes" odd
    put "$MNT/.tables/bulk/indexes" 'n unique' 2> /dev/null &
    wait_until grep -q 'n unique' "$MNT/.tables/bulk/indexes"
    kill_daemon
    "$TANDEMFS" check "$STORE"
    "$TANDEMFS" check "$STORE" --salvage saved
    "$TANDEMFS" check saved
    for STORE in "$STORE" "$WORK/saved"; do
        mount_store
        wait_until test -d "$MNT/.by/bulk/n"
        assert_equal "$(ls -U "$MNT/.by/bulk/n")" "$(seq 3000)"
        assert_lists "$MNT/.by/hot/odd/1" 1 3
        assert_fails_with EEXIST batch 'put bulk/twin {"n":3000}'
        unmount_store
    done
    rm saved/catalog.db
    run -1 "$TANDEMFS" check saved --salvage again
    assert_line 'lost: bulk: its indexes are lost'
    "$TANDEMFS" check again
}

@test "an index that does not fit the hot engine is given up, and a read-only mount has the rest" {
    remount -o hot_max=4M
    put "$MNT/.tables/hot/indexes" odd
    seq 5000 | awk 'BEGIN { print "begin" } { printf "put hot/%d {\"s\":\"%0250d\"}\n", $1, $1 }
        END { print "commit" }' > "$MNT/.batch"
    assert_fails_with ENOSPC put "$MNT/.tables/hot/indexes" s
    wait_until batch 'put hot/1 {"odd":1}'
    remount -o ro
    assert_holds "$MNT/.tables/hot/indexes" odd
    assert_lists "$MNT/.by/hot/odd/1" 1
    assert_fails_with EROFS put "$MNT/.tables/hot/indexes" n
}

@test "a shell learns at its write that a hot table has no room for the postings" {
    remount -o hot_max=1M
    mapfile -t fields < <(seq -f f%g 16)
    put "$MNT/.tables/hot/indexes" "${fields[@]}"
    printf -v members '"%s":1,' "${fields[@]}"
    count=0
    while ((count < 1000)) && echo "{$members\"n\":0}" 2> refusal > "$MNT/hot/$count"; do
        count=$((count + 1))
    done
    grep 'No space left' refusal
    assert_equal "$(find "$MNT/.by/hot/f16/1" -type l | wc -l)" "$count"
}

@test "another user sees only the records that they may list and read" {
    ((EUID == 0)) || skip "needs root, to act as other users"
    chmod 755 "$WORK"
    remount -o allow_other
    put "$MNT/.tables/hot/indexes" a
    batch 'put hot/open {"a":1}' 'put hot/private {"a":1}' 'put hot/secret {"a":2}' \
        'put hot/unlisted/f {"a":3}' 'put hot/folder/f {"a":4}'
    chmod 600 "$MNT"/hot/{private,secret}
    chmod 711 "$MNT/hot/unlisted"
    assert_lists "$MNT/.by/hot/a" 1 2 3 4
    assert_equal "$(cd "$MNT/.by/hot/a" && as_alice find . -mindepth 1 | xargs)" \
        './1 ./1/open ./4 ./4/folder%2Ff'
    assert_fails_with ENOENT as_alice stat "$MNT/.by/hot/a/2"
    assert_fails_with ENOENT as_alice stat "$MNT/.by/hot/a/1/private"
    assert_fails_with EACCES as_alice truncate -s 0 "$MNT/.tables/hot/indexes"
    chmod 700 "$MNT/hot"
    assert_fails_with EACCES as_alice ls "$MNT/.by/hot"
}
