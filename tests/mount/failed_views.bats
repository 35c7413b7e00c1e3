#!/usr/bin/env bats
# Views that met a conflict, lost a writer or expired.

load helpers

is_in_state() {
    [[ $(head -n 1 "$1/.status") == "$2" ]]
}

# Prints the path of a view whose commit has just failed over bulk/folder/contested.
conflicted_view() {
    local view
    view=$(begin)
    mkdir -p "$view/bulk/folder"
    put "$view/bulk/folder/contested" loser
    put "$view/hot/side-effect" loser
    put "$MNT/bulk/folder/contested" winner
    assert_fails_with EBUSY commit "$view" || return
    echo "$view"
}

@test "after a conflict .status names the path, and nothing was written" {
    mkdir "$MNT/bulk/folder"
    t=$(conflicted_view)
    run -0 cat "$t/.status"
    assert_line --index 0 conflict
    assert_output --partial bulk/folder/contested
    assert_holds "$MNT/bulk/folder/contested" winner
    assert_lists "$MNT/hot"
}

@test "it names a missing name or a listing that was read, too" {
    mkdir "$MNT/hot/queue"
    t=$(begin)
    u=$(begin)
    assert_missing "$t/hot/queue/job"
    assert_lists "$u/hot/queue"
    put "$MNT/hot/queue/job" 1
    for view in "$t" "$u"; do
        put "$view/bulk/idle" yes
        assert_fails_with EBUSY commit "$view"
    done
    grep hot/queue/job "$t/.status"
    grep hot/queue "$u/.status"
}

@test "the folder stays with only .status and .ctl, until abort or rmdir" {
    mkdir "$MNT/bulk/folder"
    t=$(conflicted_view)
    assert_lists "$MNT/.txn" "${t##*/}"
    run ! stat "$t/hot"
    run ! cat "$t/bulk/folder/contested"
    run ! put "$t/hot/late" 1
    run ! mkdir -p "$t/hot/late"
    run ! commit "$t"
    assert_state "$t" conflict
    put "$t/.ctl" abort
    rmdir "$(conflicted_view)"
    assert_lists "$MNT/.txn"
    assert_lists "$MNT/hot"
}

@test "a killed writer fails the view" {
    put "$MNT/bulk/old" old
    for redirection in '> hot/new' '> bulk/old' '>> bulk/old'; do
        t=$(begin)
        put "$t/bulk/first-half" 1
        run -137 env -C "$t" sh -c "exec $redirection; echo part; kill -KILL \$\$"
        assert_fails_with ECANCELED commit "$t"
        assert_state "$t" failed
        grep -F "${redirection#* }" "$t/.status"
    done
    assert_lists "$MNT/hot"
    assert_lists "$MNT/bulk" old
    assert_holds "$MNT/bulk/old" old
}

@test "a killed reader does not, nor do ordinary errors" {
    t=$(begin)
    put "$t/hot/f" 1
    run -137 env -C "$t" sh -c "exec < hot/f; read line; kill -KILL \$\$"
    assert_fails_with ENOENT put "$t/hot/no/folder" 1
    assert_fails_with ENOTEMPTY rmdir "$t/hot"
    commit "$t"
    assert_holds "$MNT/hot/f" 1
}

@test "an idle view expires, and after another time-out its folder goes" {
    t=$(begin)
    put "$t/hot/f" 1
    exec {file}>> "$t/hot/f"
    put "$t/.ctl" 'timeout 4'
    wait_until is_in_state "$t" expired
    assert_fails_with ECANCELED commit "$t"
    assert_fails_with ECANCELED bash -c "echo late >&$file"
    wait_until test ! -e "$t"
    assert_lists "$MNT/hot"
    assert_equal "$(counter txns.open)" 0
}

@test "txn_timeout sets the default, and timeout 0 is never" {
    remount -o txn_timeout=4
    patient=$(begin 'timeout 0')
    put "$patient/hot/f" 1
    wait_until is_in_state "$(begin)" expired
    commit "$patient"
    assert_holds "$MNT/hot/f" 1
}

# read_while_open READ-VIEW IDLE-VIEW: succeeds once the idle view has expired.
read_while_open() {
    cat "$1/hot/f" > /dev/null
    is_in_state "$2" expired
}

@test "reading keeps a view alive" {
    put "$MNT/hot/f" 1
    busy=$(begin 'timeout 4')
    wait_until read_while_open "$busy" "$(begin 'timeout 5')"
    put "$busy/bulk/f" 1
    commit "$busy"
    assert_holds "$MNT/bulk/f" 1
}
