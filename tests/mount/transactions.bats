#!/usr/bin/env bats
# The life of a view, from .begin or mkdir to its commit or abort.

load helpers

@test ".begin gives one line: the absolute path of a new folder in .txn" {
    cd "$MNT"
    cat .begin > "$WORK/line"
    t=$(< "$WORK/line")
    assert_equal "$(wc -l < "$WORK/line")" 1
    assert_equal "${t%%@*}" "$MNT/.txn/"
    assert_lists .txn "${t##*/}"
    assert_state "$t" open
}

@test "every way of reading .begin starts just one transaction, and a stat starts none" {
    stat "$MNT/.begin" > /dev/null
    for shell in bash dash 'zsh -f' 'busybox sh'; do
        assert_state "$($shell -c "read -r t < '$MNT/.begin'; echo \$t")" open
    done
    assert_state "$(head -n 1 "$MNT/.begin")" open
    assert_state "$(dd if="$MNT/.begin" bs=1 status=none)" open
    assert_equal "$(counter txns.open)" 6
}

@test "a commit publishes all of a view's changes, and removes its folder" {
    put "$MNT/hot/changed" old
    put "$MNT/bulk/removed" old
    t=$(begin)
    put "$t/hot/changed" new
    rm "$t/bulk/removed"
    mkdir "$t/bulk/folder"
    put "$t/bulk/folder/created" new
    assert_holds "$MNT/hot/changed" old
    assert_lists "$MNT/bulk" removed
    commit "$t"
    assert_missing "$t"
    assert_lists "$MNT/.txn"
    assert_holds "$MNT/hot/changed" new
    assert_lists "$MNT/bulk" folder
    assert_holds "$MNT/bulk/folder/created" new
}

abort() {
    put "$1/.ctl" abort
}

@test "abort and rmdir discard a view" {
    put "$MNT/hot/f" old
    put "$MNT/bulk/f" old
    for discard in abort rmdir; do
        t=$(begin)
        put "$t/hot/f" new
        rm -r "$t/bulk"
        "$discard" "$t"
        assert_missing "$t"
        assert_holds "$MNT/hot/f" old
        assert_holds "$MNT/bulk/f" old
    done
    assert_equal "$(counter txns.open)" 0
}

@test "mkdir chooses a name, which can be used again once it is free" {
    t="$MNT/.txn/night job"
    mkdir "$t" "$MNT/.txn/another"
    assert_fails_with EEXIST mkdir "$t"
    assert_lists "$MNT/.txn" another 'night job'
    put "$t/hot/first" 1
    rmdir "$t"
    put "$MNT/hot/meanwhile" 1
    mkdir "$t"
    assert_lists "$t/hot" meanwhile
    put "$t/hot/second" 1
    commit "$t"
    assert_lists "$MNT/hot" meanwhile second
}

@test "a process left in a finished view does not end up in the next of that name" {
    t=$MNT/.txn/job
    mkdir "$t"
    cd "$t/hot"
    commit "$t"
    mkdir "$t"
    run ! put stray 1
    commit "$t"
    assert_lists "$MNT/hot"
}

@test "a stray mkdir -p cannot revive a finished view" {
    t=$(begin)
    commit "$t"
    run ! mkdir -p "$t/hot/folder"
    run ! mkdir "$MNT/.txn/@mine"
    assert_lists "$MNT/.txn"
}

@test "views do not survive the daemon, and their names never come back" {
    for restart in remount crash_and_remount crash_and_remount remount; do
        for _ in 1 2 3; do begin; done >> names
        t=$(tail -n 1 names)
        put "$t/hot/f" uncommitted
        "$restart"
        assert_missing "$t" "$MNT/hot/f"
    done
    assert_equal "$(sort -u names | wc -l)" 12
}

@test "a commit includes the bytes of files that are still open" {
    for table in hot bulk; do
        put "$MNT/$table/replaced" old
        put "$MNT/$table/appended" old
    done
    t=$(begin)
    mkfifo feed
    tee "$t"/{hot,bulk}/{created,replaced} < feed | tee -a "$t"/{hot,bulk}/appended > /dev/null &
    exec {feed}> feed
    echo new >&"$feed"
    for file in "$t"/{hot,bulk}/{created,replaced,appended}; do
        wait_until grep -qs new "$file"
    done
    commit "$t"
    for table in hot bulk; do
        assert_holds "$MNT/$table/created" new
        assert_holds "$MNT/$table/replaced" new
        assert_holds "$MNT/$table/appended" old new
    done
}

@test "nothing written through a finished view's descriptors reaches the store" {
    put "$MNT/hot/f" old
    for verdict in abort commit; do
        t=$(begin)
        exec {file}>> "$t/hot/f"
        cd "$t/bulk"
        put "$t/.ctl" "$verdict"
        run ! bash -c "echo late >&$file"
        run ! put late 1
        run ! mkdir folder
        exec {file}>&-
        assert_holds "$MNT/hot/f" old
        assert_lists "$MNT/bulk"
    done
}

@test "several processes work in one view at once" {
    local workers=()
    t=$(begin)
    for worker in 1 2 3 4; do
        env -C "$t" bash -ec "for f in bulk/$worker-{1..50}; do echo > \$f; echo >> hot/log; done" &
        workers+=($!)
    done
    wait_for "${workers[@]}"
    commit "$t"
    assert_equal "$(cat "$MNT"/bulk/* | wc -l) $(wc -l < "$MNT/hot/log")" '200 200'
}

@test "an open view blocks nobody, and keeps its snapshot through many commits" {
    batch 'put hot/n 0' 'put bulk/n 0'
    t=$(begin)
    u=$(begin)
    put "$u/hot/n" mine
    put "$u/bulk/n" mine
    printf 'add hot/n 1\nadd bulk/n 1\n%.0s' {1..1500} > additions
    cat additions > "$MNT/.batch"
    assert_holds "$MNT/bulk/n" 1500
    assert_holds "$t/hot/n" 0
    assert_holds "$t/bulk/n" 0
}

@test ".status of an open view gives its level" {
    for level in serializable snapshot read-committed; do
        run -0 cat "$(begin "$level")/.status"
        assert_line --index 0 open
        assert_output --partial "$level"
    done
}

@test "10,000 transactions can be open, and no more" {
    program many_views
}
