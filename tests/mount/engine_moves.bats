#!/usr/bin/env bats
# Moving a table to the other engine.

load helpers

move() {
    put "$MNT/.tables/$1/engine" "$2"
}

populate() {
    mkdir -p "$1/folder/empty"
    head -c 300000 /dev/urandom > "$1/folder/large"
    ln -s folder/large "$1/link"
    put "$1/small" small
    chmod 640 "$1/small"
}

describe_store() {
    describe_tree "$MNT"
    find "$MNT" -printf '%i %p\n'
}

@test "a table moves there and back with all that it holds" {
    populate "$MNT/bulk"
    before=$(describe_store)
    for engine in hot bulk; do
        move bulk "$engine"
        assert_equal "$(describe_store)" "$before"
        crash_and_remount
        assert_holds "$MNT/.tables/bulk/engine" "$engine"
        assert_equal "$(describe_store)" "$before"
    done
}

@test "later commits go to the new engine" {
    move bulk hot
    hot=$(counter commits.hot) bulk=$(counter commits.bulk)
    batch 'put bulk/f 1'
    assert_equal "$(counter commits.hot) $(counter commits.bulk)" "$((hot + 1)) $bulk"
}

@test "what was removed in one engine does not come back from the other" {
    batch 'put hot/removed 1' 'put hot/changed 1'
    move hot bulk
    batch 'del hot/removed' 'put hot/changed 2'
    move hot hot
    remount
    assert_lists "$MNT/hot" changed
    assert_holds "$MNT/hot/changed" 2
}

@test "the word may be typed loosely, may repeat, and has to be an engine" {
    printf 'hot' > "$MNT/.tables/bulk/engine"
    move bulk $' HOT \r'
    for word in warm 'hot bulk' bulky; do
        assert_fails_with EINVAL move bulk "$word"
    done
    : > "$MNT/.tables/bulk/engine"
    assert_holds "$MNT/.tables/bulk/engine" hot
}

@test "an older view goes on reading its snapshot" {
    batch 'put hot/f old' 'put bulk/f old'
    t=$(begin)
    move hot bulk
    move bulk hot
    batch 'put hot/f new' 'put bulk/f new'
    assert_holds "$t/hot/f" old
    assert_holds "$t/bulk/f" old
    commit "$t"
}

@test "a view's writes follow the table, and only another writer makes it conflict" {
    local -A others=([hot]=bulk [bulk]=hot)
    for level in serializable snapshot; do
        t=$(begin "$level")
        rival=$(begin "$level")
        put "$t/hot/$level" first
        put "$rival/hot/$level" second
        move hot "${others[$(< "$MNT/.tables/hot/engine")]}"
        commit "$t"
        assert_fails_with EBUSY commit "$rival"
        assert_holds "$MNT/hot/$level" first
    done
}

@test "a read-committed view's writes follow the table" {
    t=$(begin read-committed)
    put "$t/hot/f" 1
    move hot bulk
    commit "$t"
    crash_and_remount
    assert_holds "$MNT/hot/f" 1
}

@test "open files carry on across a move" {
    seq 5000 > "$MNT/bulk/read"
    exec {reader}< "$MNT/bulk/read" {writer}>> "$MNT/bulk/written"
    echo before >&"$writer"
    move bulk hot
    echo after >&"$writer"
    cmp - <(seq 5000) <&"$reader"
    assert_holds "$MNT/bulk/written" before after
}

@test "writers lose nothing while their table moves back and forth" {
    cat > writer << 'END'
        count=0
        until [[ -e stop ]]; do
            echo 'add hot/count 1' > "$MNT/.batch"
            echo line >> "$MNT/hot/log"
            count=$((count + 1))
        done
        echo "$count" > "count-$1"
END
    bash -e writer 1 &
    first=$!
    bash -e writer 2 &
    wait_until test -e "$MNT/hot/log"
    for engine in bulk hot bulk hot bulk hot bulk hot; do
        move hot "$engine"
    done
    touch stop
    wait_for "$first" $!
    total=$(($(< count-1) + $(< count-2)))
    assert_holds "$MNT/hot/count" "$total"
    assert_equal "$(wc -l < "$MNT/hot/log")" "$total"
}

@test "a kill during moves leaves the table whole" {
    populate "$MNT/bulk"
    { echo begin && seq 1000 | sed 's|.*|put bulk/many/& &|' && echo commit; } > "$MNT/.batch"
    before=$(describe_store)
    for round in 1 2 3; do
        : > moves
        bash -ec "while :; do for engine in hot bulk; do
            echo \$engine > '$MNT/.tables/bulk/engine'; echo >> moves; done; done" 2> /dev/null &
        mover=$!
        wait_until has_lines moves "$round"
        kill_daemon
        wait_until has_exited "$mover"
        mount_store
        assert_equal "$(describe_store)" "$before"
    done
}

@test "a move shows its progress, and resumes after a kill" {
    { echo begin && seq 50000 | sed 's|.*|put bulk/& &|' && echo commit; } > "$MNT/.batch"
    remount -o spill=4K
    move bulk hot 2> /dev/null &
    mover=$!
    wait_until grep -qx 'moving 1' "$MNT/.tables/bulk/stats"
    cp "$MNT/.tables/bulk/stats" progress
    assert_equal $(($(counter move.records_done progress) + $(counter move.records_left progress))) 50000
    kill_daemon
    wait_until has_exited "$mover"
    mount_store
    wait_until grep -qx 'moving 0' "$MNT/.tables/bulk/stats"
    assert_holds "$MNT/.tables/bulk/engine" hot
    assert_equal "$(counter records "$MNT/.tables/bulk/stats")" 50000
}
