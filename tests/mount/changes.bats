#!/usr/bin/env bats
# The change feed: .changes and `tandemfs watch`.

load helpers

setup() {
    make_workspace
}

# watch_into FILE ARGUMENT...: starts a watcher as $WATCHER, with its messages in FILE.err.
watch_into() {
    "$TANDEMFS" watch "${@:2}" > "$1" 2> "$1.err" 3>&- 4>&- &
    WATCHER=$!
}

@test "lines, cursors, waiting and permissions" {
    local options=changes=64K
    ((EUID != 0)) || options+=,allow_other
    chmod 755 "$WORK"
    make_store -o "$options"
    cd "$MNT/bulk"
    program changes
}

@test "watch resumes after a kill and after an unmount, for one table and as JSON" {
    make_store -o spill=4K
    local start status=0
    start=$(counter changes.cursor)
    watch_into all "$MNT" --from "$start"
    batch begin 'put hot/a 1' 'put "bulk/x\ny" 1' 'put "bulk/\377" 1' commit 'put hot/b 1'
    wait_until has_lines all 6
    kill -KILL "$DAEMON"
    wait "$WATCHER" || status=$?
    assert_equal "$status" 1
    assert grep -q 'is gone; .* --from' all.err
    reap_daemon || true
    fusermount3 -uz "$MNT"
    mount_store -o spill=4K
    mv "$MNT/hot/b" "$MNT/bulk/b"
    { echo begin; seq -f 'put hot/%g 1' 200; echo commit; } > "$MNT/.batch"
    remount

    watch_into again "$MNT" --from "$start"
    watch_into json "$MNT/bulk/" --json --from "$start"
    wait_until has_lines again 209
    wait_until has_lines json 5
    stop_daemon
    assert_equal "$(head -n 6 again)" "$(< all)"
    assert_equal "$(tail -n +9 again | cut -d ' ' -f 2-)" "$(seq -f 'put hot/%g' 200; echo commit)"
    assert_holds json \
        "{\"cursor\":$((start + 1)),\"op\":\"put\",\"path\":\"bulk/x\\ny\"}" \
        "{\"cursor\":$((start + 1)),\"op\":\"put\",\"path_hex\":\"62756c6b2fff\"}" \
        "{\"cursor\":$((start + 1)),\"op\":\"commit\"}" \
        "{\"cursor\":$((start + 3)),\"op\":\"mv\",\"path\":\"hot/b\",\"to\":\"bulk/b\"}" \
        "{\"cursor\":$((start + 3)),\"op\":\"commit\"}"

    "$TANDEMFS" check "$STORE"
    local body=("$STORE"/bulk/feed/*.body)
    program damage flip "${body[0]#"$STORE"/}" 100
    run -1 "$TANDEMFS" check "$STORE"
    assert_output --partial "${body[0]} is damaged at offset 40"
    rm -r "$STORE/bulk/feed"
    "$TANDEMFS" check "$STORE"
}

@test "with delayed syncs, a view's cursor survives a kill" {
    make_store -o sync=60000
    local cursor feed change
    batch 'put hot/a 1'
    cursor=$(counter cursor "$(begin)/.status")
    crash_and_remount
    assert_holds "$MNT/hot/a" 1
    batch 'put hot/b 1'
    exec {feed}<> "$MNT/.changes"
    echo "from $cursor" >&"$feed"
    read -r change <&"$feed"
    exec {feed}>&-
    assert_equal "$change" "$((cursor + 1)) put hot/b"
}

@test "watch says what is wrong" {
    make_store
    run -2 "$TANDEMFS" watch "$MNT" --from soon
    assert_output --partial 'give a cursor'
    run -1 "$TANDEMFS" watch "$MNT" --from 1000
    assert_output --partial 'cursor 1000 is out of range'
    run -1 "$TANDEMFS" watch "$MNT/absent"
    assert_output --partial 'is not a table'
    run -1 "$TANDEMFS" watch "$WORK"
    assert_output --partial 'is not a tandemfs mount'
    remount -o changes=0
    run -1 "$TANDEMFS" watch "$MNT"
    assert_output --partial 'has no change feed'
}
