#!/usr/bin/env bats
# tandemfs backup.

load helpers

# describe_store: all that a backup keeps.
describe_store() {
    describe_tree "$MNT"
    (cd "$MNT" && find . -printf '%p %i %s %m %U:%G %A@ %T@ %C@\n' && getfattr -Rhd . &&
        grep . .tables/*/{engine,indexes})
}

# switch_to STORE
switch_to() {
    unmount_store
    "$TANDEMFS" check "$1"
    STORE=$WORK/$1 mount_store
}

@test "a backup has everything as it was, and goes on as a store" {
    for table in "$MNT"/{hot,bulk}; do
        mkdir -p "$table/outer/inner"
        put "$table/outer/inner/"$'odd \xff\n name' deep
        seq 100000 | dd of="$table/large" bs=1M iflag=fullblock status=none
        put "$table/sparse" start
        truncate -s 1M "$table/sparse"
        ln -s large "$table/link"
        chmod 2751 "$table/outer"
        touch -d '2001-02-03 04:05:06.789' "$table/large"
        setfattr -n user.colour -v blue "$table"/{large,outer}
        ((EUID != 0)) || chown -R 61001:61100 "$table/outer"
    done
    mkdir "$MNT/people" "$MNT/empty"
    put "$MNT/.tables/people/indexes" 'city unique'
    put "$MNT/people/ann" '{"city": "Oslo"}'
    put "$MNT/.procs/later" 'db.put("hot/later", "1") db.put("bulk/later", "2")'
    before=$(describe_store)
    t=$(begin)
    put "$t/hot/uncommitted" 1
    run -0 --separate-stderr "$TANDEMFS" backup mnt new/copy
    assert_output --regexp '^new/copy holds the store as of commit [0-9]+$'
    assert_equal "${stderr-}" ""
    assert_equal "$(stat -c %a new/copy)" 700
    assert_equal "$(ls new/copy)" $'bulk\ncatalog.db\nhot'
    switch_to new/copy
    assert_equal "$(describe_store)" "$before"

    assert_lists "$MNT/.by/people/city/Oslo" ann
    assert_fails_with EEXIST batch 'put people/bo {"city": "Oslo"}'
    batch 'call later'
    truncate -s 16G "$MNT/bulk/huge"
    printf end | dd of="$MNT/bulk/huge" seek=$((2 ** 34 - 3)) bs=1 conv=notrunc status=none
    STORE=$WORK/new/copy crash_and_remount -o ro
    run -0 script --quiet --return --command "'$TANDEMFS' backup mnt again" /dev/null
    assert_output --partial $'\rcopying: '
    assert_output --partial $'\r\033[Kagain holds'
    (($(du -sm again | cut -f 1) < 30))
    switch_to again
    assert_holds "$MNT/bulk/later" 2
    assert_equal "$(stat -c %s "$MNT/bulk/huge") $(tail -c 3 "$MNT/bulk/huge")" "$((2 ** 34)) end"
}

@test "a backup under load is one snapshot, with every commit that was acknowledged" {
    seq -f 'put bulk/filler/%0200g 1' 2000 > "$MNT/.batch"
    until [[ -e stop ]]; do batch begin 'add hot/count 1' 'add bulk/total 1' commit; done &
    writer=$!
    until [[ -e stop ]]; do put "$MNT/.tables/bulk/engine" hot bulk; done &
    wait_until test -e "$MNT/hot/count"
    acknowledged=$(< "$MNT/hot/count")
    "$TANDEMFS" backup mnt copy
    touch stop
    wait_for "$writer" $!
    switch_to copy
    (($(< "$MNT/hot/count") >= acknowledged))
    assert_holds "$MNT/bulk/total" "$(< "$MNT/hot/count")"
    assert_equal "$(counter records "$MNT/.tables/bulk/stats")" 2001
}

# first_change_after CURSOR
first_change_after() {
    local feed line
    exec {feed}<> "$MNT/.changes"
    echo "from $1" >&"$feed" && read -r -u "$feed" line && echo "$line"
}

@test "a backup's commit is durable in the original, and a cursor in both" {
    remount -o sync=60000
    batch 'put hot/early 1'
    run -0 "$TANDEMFS" backup mnt copy
    cursor=${output##* }
    crash_and_remount
    assert_holds "$MNT/hot/early" 1
    batch 'put hot/original 1'
    assert_equal "$(first_change_after "$cursor")" "$((cursor + 1)) put hot/original"
    switch_to copy
    assert_lists "$MNT/hot" early
    batch 'put bulk/copy 1'
    assert_equal "$(first_change_after "$cursor")" "$((cursor + 1)) put bulk/copy"
    run -1 "$TANDEMFS" watch mnt --from $((cursor - 1))
}

@test "a destination that is in use, in the mount or in the store is refused" {
    mkdir taken
    put taken/precious data
    ln -s mnt/bulk shortcut
    while read -r destination message; do
        run -1 "$TANDEMFS" backup mnt "$destination"
        assert_output --partial "$message"
    done <<'END'
taken             is not empty
taken/precious    Not a directory
mnt               is inside the mount
mnt/new/copy      is inside the mount
shortcut/copy     is inside the mount
store/copy        is inside the store
END
    assert_lists taken precious
    assert_lists "$MNT" bulk hot
    assert_lists "$MNT/bulk"
    run -1 "$TANDEMFS" backup store copy
    run -2 "$TANDEMFS" backup mnt
    assert_missing copy store/copy
}

@test "a backup that is killed does not mount, and one that fails or is told to end leaves nothing" {
    head -c 4M /dev/urandom > "$MNT/bulk/large"
    run "-$((128 + $(kill -l XFSZ)))" bash -c 'ulimit -c 0 -f 3000; exec "$@"' bash \
        "$TANDEMFS" backup mnt killed
    run -1 "$TANDEMFS" mount killed other
    assert_output --partial "neither empty nor a store"
    run -1 "$TANDEMFS" check killed
    assert_output --partial "a backup that was never finished"

    run -1 bash -c 'trap "" XFSZ; ulimit -f 3000; exec "$@"' bash "$TANDEMFS" backup mnt new/failed
    assert_output --partial "no backup was made in $WORK/new/failed: "
    assert_missing new

    # The signal is already waiting when the command starts.
    run -143 "$PYTHON" -c 'import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
os.kill(os.getpid(), signal.SIGTERM)
os.execv(sys.argv[1], sys.argv[1:])' "$TANDEMFS" backup mnt ended
    assert_missing ended
}

@test "another user can make no backup" {
    ((EUID == 0)) || skip "needs root, to act as another user"
    remount -o allow_other
    chmod 755 "$WORK"
    mkdir -m 777 open
    cp "$TANDEMFS" tandemfs
    as_user=(setpriv --reuid 61001 --regid 0 --clear-groups)
    run -1 "${as_user[@]}" ./tandemfs backup mnt open/copy
    assert_output "tandemfs: only root and the user who mounted $MNT may back it up"
    assert_lists open
    assert_fails_with EACCES "${as_user[@]}" cat "$MNT/.backup"
    assert_fails_with EACCES put "$MNT/.backup" text
}
