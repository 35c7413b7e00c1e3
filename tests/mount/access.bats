#!/usr/bin/env bats
# Who can reach the store's files, and what other users can do through the control files.
# The users are bare numbers, with no accounts.

load helpers

ALICE=61001 BOB=61002 STAFF=61100

setup() {
    ((EUID == 0)) || skip "needs root, to act as other users"
    make_workspace
    chmod 755 "$WORK"
    export -f put batch begin commit replies
}

# Mounts a store with a folder of each kind in both tables. Each has a record f that holds 1.
share_store() {
    local view table
    make_store -o allow_other
    view=$(begin)
    for table in "$view"/{hot,bulk}; do
        mkdir "$table"/{private,readable,passable,open,sticky,staff}
        echo 1 | tee "$table"/{private,readable,passable,open,sticky,staff}/f > /dev/null
        chown -R "$ALICE:$STAFF" "$table"/*
        chmod 700 "$table/private"
        chmod 711 "$table/passable"
        chmod 777 "$table/open"
        chmod 1777 "$table/sticky"
        chmod 2770 "$table/staff"
        chmod 660 "$table/staff/f"
    done
    commit "$view"
}

# as USER[+GROUP,...] COMMAND...
as() {
    local user=${1%+*} groups=--clear-groups
    [[ $1 != *+* ]] || groups=--groups=${1#*+}
    setpriv --reuid "$user" --regid "$user" "$groups" bash -c '"$@"' as "${@:2}"
}

# replies LINE...: sends each line to .batch, and prints the replies without their reasons.
replies() {
    local handle line
    exec {handle}<> "$MNT/.batch"
    for line; do
        echo "$line" 1>&"$handle" 2> /dev/null
    done
    cut -d ' ' -f 1,2 <&"$handle" | paste -sd ,
}

# assert_each_replies USER REPLY LINE...
assert_each_replies() {
    local expected
    expected=$(yes "$2" | head -n $(($# - 2)) | paste -sd ,)
    assert_equal "$(as "$1" replies "${@:3}")" "$expected"
}

# assert_every_verb_is_denied USER PATH
assert_every_verb_is_denied() {
    assert_each_replies "$1" 'error EACCES' "get $2" "put $2 2" "putn $2 0" "del $2" "add $2 1" \
        "check $2 1" "check $2 2" "absent $2" "min $2 0" "min $2 9" "scan $2 9" "rscan $2 9"
}

assert_private_store() {
    assert_equal "$(find "$STORE" -perm /077)" ''
    assert_fails_with EACCES as "$BOB" ls "$STORE"
}

# ---- The store's own files

@test "a new store is private, whatever the umask" {
    umask 0
    make_store -o allow_other
    batch 'put hot/f 1' 'put bulk/f 1'
    assert_private_store
    unmount_store
    assert_private_store
}

@test "so is a store made in a folder that was open to all" {
    mkdir -m 777 "$STORE"
    make_store
    assert_private_store
}

@test "without allow_other nobody else gets into the mount" {
    make_store
    assert_fails_with EACCES as "$BOB" ls "$MNT"
    assert_fails_with EACCES as "$BOB" batch 'get hot/f'
    assert_fails_with EACCES as "$BOB" begin
}

# ---- .batch

@test "no verb reaches into a private folder, or tells which names are there" {
    share_store
    for path in hot/private/{f,missing,missing/deeper,f/deeper} bulk/private/f; do
        assert_every_verb_is_denied "$BOB" "$path"
    done
    assert_each_replies "$BOB" 'error EACCES' {scan,rscan}' hot/private '{0,9,'9 f'}
    assert_equal "$(as "$ALICE" replies 'add hot/private/f 1' 'scan hot/private 9')" 'ok 2,ok 1,f'
}

@test "nor into a private table, or through a link" {
    share_store
    chmod 700 "$MNT/bulk"
    assert_every_verb_is_denied "$BOB" bulk/open/f
    as "$BOB" ln -s ../private/f "$MNT/hot/open/link"
    as "$BOB" ln -s ../private "$MNT/hot/open/folder"
    assert_each_replies "$BOB" 'error ELOOP' 'get hot/open/link' 'put hot/open/link 2'
    assert_each_replies "$BOB" 'error ENOTDIR' 'get hot/open/folder/f' 'scan hot/open/folder 9'
    assert_each_replies "$BOB" 'error EINVAL' 'get hot/open/../private/f'
}

@test "each verb needs the rights that the like system calls need" {
    share_store
    f=hot/readable/f
    assert_equal "$(as "$BOB" replies "get $f" "check $f 1" "min $f 1")" 'ok 2,1,ok,ok'
    assert_each_replies "$BOB" 'error EACCES' "put $f 2" "putn $f 0" "add $f 1" "del $f" \
        'put hot/readable/new 1' 'add hot/readable/new/deeper 1'
    chmod 622 "$MNT/$f"
    assert_each_replies "$BOB" 'error EACCES' "get $f" "add $f 0" "check $f 1" "min $f 1"
    assert_each_replies "$BOB" ok "put $f 2"
    assert_equal "$(as "$BOB" replies 'get hot/passable/f' 'scan hot/passable 9')" \
        'ok 2,1,error EACCES'
    assert_equal "$(as "$BOB" replies 'put hot/open/f 2' 'del hot/open/f')" 'error EACCES,ok'
}

@test "a denied line takes its transaction with it" {
    share_store
    assert_equal "$(as "$BOB" replies begin 'put bulk/open/new 1' 'del hot/private/f' commit)" \
        'ok,ok,error EACCES,error ECANCELED'
    assert_missing "$MNT/bulk/open/new"
    assert_holds "$MNT/hot/private/f" 1
}

@test "a rerun after a conflict checks the rights again" {
    share_store
    mkfifo -m 666 lines
    as "$BOB" dd if=lines of="$MNT/.batch" bs=4k status=none 2> error &
    writer=$!
    exec {lines}> lines
    printf 'begin\nput hot/open/new 1\n' >&"$lines"
    wait_until counter_is txns.open 1
    chmod 755 "$MNT/hot/open"
    echo commit >&"$lines"
    exec {lines}>&-
    wait "$writer" || true
    assert_regex "$(< error)" 'Permission denied'
    assert_missing "$MNT/hot/open/new"
}

@test "supplementary groups count, in .batch and in views" {
    share_store
    member=$BOB+$(seq -s , 61050 "$STAFF")
    assert_every_verb_is_denied "$BOB+61099" bulk/staff/f
    assert_equal "$(as "$member" replies 'add bulk/staff/f 1' 'put bulk/staff/d/new 1')" 'ok 2,ok'
    assert_equal "$(stat -c %u:%g "$MNT"/bulk/staff/d{,/new} | xargs)" "$BOB:$STAFF $BOB:$STAFF"
    t=$(as "$BOB" begin)
    assert_fails_with EACCES as "$BOB" cat "$t/hot/staff/f"
    as "$member" put "$t/hot/staff/f" 2
    as "$BOB" commit "$t"
    assert_holds "$MNT/hot/staff/f" 2
}

@test "mkdir, symlink and dump have only their caller's rights" {
    share_store
    chmod 600 "$MNT/hot/readable/f"
    ln -s f "$MNT/hot/sticky/link"
    assert_each_replies "$BOB" 'error EACCES' 'mkdir '{table,hot/readable/d} \
        'symlink hot/readable/link f' 'dump hot/'{private,passable,readable}' 9'
    assert_each_replies "$BOB" 'error EPERM' 'symlink hot/sticky/link other'
    assert_equal "$(as "$BOB" replies 'dump bulk/readable 9' 'mkdir hot/open/d')" 'ok 1,record 2,1,ok'
}

@test "in a sticky folder only owners remove, in .batch and in views" {
    share_store
    assert_equal "$(as "$BOB" replies 'del hot/sticky/f' 'put hot/sticky/'{a,b}' 1' \
        'del hot/sticky/a')" 'error EPERM,ok,ok,ok'
    t=$(as "$BOB" begin)
    assert_fails_with EPERM as "$BOB" rm -f "$t/hot/sticky/f"
    assert_fails_with EPERM as "$BOB" mv -f "$t/hot/sticky/b" "$t/hot/sticky/f"
    assert_each_replies "$ALICE" ok 'del hot/sticky/b'
    assert_lists "$MNT/hot/sticky" f
}

@test "another user's write clears the set-user-ID bit, by every path" {
    share_store
    echo 1 | tee "$MNT"/hot/open/{batch,plain,view} > /dev/null
    chmod 6777 "$MNT"/hot/open/{batch,plain,view}
    as "$BOB" batch 'put hot/open/batch 2'
    as "$BOB" put "$MNT/hot/open/plain" 2
    t=$(as "$BOB" begin)
    as "$BOB" put "$t/hot/open/view" 2
    as "$BOB" commit "$t"
    assert_equal "$(stat -c %a "$MNT"/hot/open/{batch,plain,view} | xargs)" '777 777 777'
}

# ---- Views

@test "a view has the store's permissions, at each level" {
    share_store
    for level in serializable snapshot read-committed; do
        t=$(as "$BOB" begin "$level")
        # What root has brought into the kernel's caches must be guarded too.
        assert_holds "$t/hot/private/f" 1
        assert_fails_with EACCES as "$BOB" cat "$t/hot/private/f"
        assert_fails_with EACCES as "$BOB" ls "$t/bulk/passable"
        assert_fails_with EACCES as "$BOB" put "$t/bulk/readable/f" 2
        assert_fails_with EACCES as "$BOB" mkdir "$t/table"
        assert_fails_with EPERM as "$BOB" chmod 777 "$t/hot/private"
    done
}

@test "another user can neither see, enter nor end a transaction" {
    share_store
    as "$ALICE" mkdir "$MNT/.txn/named"
    own=$(as "$BOB" begin)
    for t in "$(as "$ALICE" begin)" "$MNT/.txn/named"; do
        as "$ALICE" put "$t/hot/open/${t##*/}" 1
        assert_fails_with EACCES as "$BOB" ls "$t"
        assert_fails_with EACCES as "$BOB" cat "$t/hot/open/${t##*/}"
        assert_fails_with EACCES as "$BOB" cat "$t/.status"
        assert_fails_with EACCES as "$BOB" put "$t/.ctl" abort
        assert_fails_with EACCES as "$BOB" rmdir "$t"
        assert_fails_with EACCES as "$BOB" mv -T "$own" "$t"
        assert_equal "$(as "$BOB" ls -A "$MNT/.txn")" "${own##*/}"
        as "$ALICE" commit "$t"
        assert_holds "$MNT/hot/open/${t##*/}" 1
    done
}

@test "another user's attempt leaves the owner's working folder as it was" {
    share_store
    t=$(begin)
    cd "$t/hot/open"
    assert_fails_with EACCES as "$BOB" ls "$t"
    assert_equal "$(env pwd -P)" "$t/hot/open"
}

@test "a process that was left inside another user's view cannot use its control files" {
    share_store
    t=$(as "$ALICE" begin)
    cd "$t"
    assert_fails_with EACCES as "$BOB" put .ctl abort
    assert_fails_with EACCES as "$BOB" cat .status
    assert_state "$t" open
}

@test "root can end anybody's transaction" {
    share_store
    rmdir "$(as "$BOB" begin)"
    assert_lists "$MNT/.txn"
}

# ---- Commits that race with other users

@test "no level lets a view replace a record that another user has made meanwhile" {
    share_store
    for level in serializable snapshot read-committed; do
        t=$(as "$BOB" begin "$level")
        as "$BOB" put "$t/hot/sticky/$level" bob
        as "$ALICE" put "$MNT/hot/sticky/$level" alice
        assert_fails_with EBUSY as "$BOB" commit "$t"
        assert_holds "$MNT/hot/sticky/$level" alice
    done
}

@test "no level lets a view undo a chmod of the record that it wrote" {
    share_store
    for level in serializable snapshot read-committed; do
        chmod 666 "$MNT/hot/readable/f"
        t=$(as "$BOB" begin "$level")
        as "$BOB" put "$t/hot/readable/f" bob
        chmod 600 "$MNT/hot/readable/f"
        assert_fails_with EBUSY as "$BOB" commit "$t"
        assert_equal "$(stat -c %a "$MNT/hot/readable/f")" 600
    done
}

@test "no level lets an older view write to a folder that was closed since" {
    share_store
    for level in serializable snapshot; do
        chmod 777 "$MNT/hot/open"
        t=$(as "$BOB" begin "$level")
        chmod 700 "$MNT/hot/open"
        as "$BOB" rm -f "$t/hot/open/f"
        assert_fails_with EBUSY as "$BOB" commit "$t"
        assert_holds "$MNT/hot/open/f" 1
    done
}

@test "nor to a record or a folder further down" {
    share_store
    chmod 666 "$MNT/hot/open/f"
    for path in hot/open/f hot/open/new; do
        chmod 755 "$MNT/hot"
        t=$(as "$BOB" begin snapshot)
        chmod 700 "$MNT/hot"
        as "$BOB" put "$t/$path" bob
        assert_fails_with EBUSY as "$BOB" commit "$t"
    done
    assert_holds "$MNT/hot/open/f" 1
}

@test "a private record that is being created does not become another user's" {
    share_store
    umask 077
    exec {secret}> "$MNT/hot/sticky/secret"
    as "$BOB" batch 'put hot/sticky/secret bob' 2> /dev/null || true
    echo password >&"$secret"
    exec {secret}>&-
    assert_holds "$MNT/hot/sticky/secret" password
    assert_fails_with EACCES as "$BOB" cat "$MNT/hot/sticky/secret"
}

@test "a record that is being created does not write into another user's" {
    share_store
    mkfifo -m 666 bytes
    as "$BOB" dd if=bytes of="$MNT/hot/sticky/new" status=none 2> /dev/null &
    writer=$!
    exec {bytes}> bytes
    wait_until test -e "$MNT/hot/sticky/new"
    as "$ALICE" batch 'put hot/sticky/new alice' 2> /dev/null || true
    echo bob >&"$bytes"
    exec {bytes}>&-
    wait "$writer" || true
    assert_regex "$(stat -c %u "$MNT/hot/sticky/new") $(< "$MNT/hot/sticky/new")" \
        "^($ALICE alice|$BOB bob)$"
}

@test "the reason for a conflict names nothing inside a private folder" {
    share_store
    mkdir "$MNT/hot/private/hidden"
    for level in serializable snapshot read-committed; do
        mkdir -m 777 "$MNT/hot/open/$level"
        t=$(as "$BOB" begin "$level")
        as "$BOB" put "$t/hot/open/$level/f" 1
        mv "$MNT/hot/open/$level" "$MNT/hot/private/hidden"
        mkdir "$MNT/hot/private/hidden/$level/f"
        as "$BOB" ls "$t/hot/open" > /dev/null
        assert_fails_with EBUSY as "$BOB" commit "$t"
        run -0 as "$BOB" cat "$t/.status"
        refute_output --partial hidden
    done
}

# ---- .tables

@test "only a table's owner moves it, and only those who may enter it see its engine" {
    share_store
    chmod 777 "$MNT/bulk"
    chown "$ALICE" "$MNT/bulk"
    assert_equal "$(as "$BOB" cat "$MNT/.tables/bulk/engine")" bulk
    assert_fails_with EACCES as "$BOB" put "$MNT/.tables/bulk/engine" hot
    assert_fails_with EPERM as "$BOB" chmod 666 "$MNT/.tables/bulk/engine"
    as "$ALICE" put "$MNT/.tables/bulk/engine" hot
    chmod 700 "$MNT/bulk"
    assert_fails_with EACCES as "$BOB" cat "$MNT/.tables/bulk/engine"
    assert_fails_with EACCES as "$BOB" cat "$MNT/.tables/bulk/stats"
    assert_holds "$MNT/.tables/bulk/engine" hot
}

@test "if the root cannot be listed, no control file lists the tables" {
    share_store
    mkdir "$MNT/hidden"
    chmod 711 "$MNT"
    assert_fails_with EACCES as "$BOB" ls "$MNT/.tables"
    assert_fails_with EACCES as "$BOB" ls "$(as "$BOB" begin)"
    assert_each_replies "$BOB" 'error EACCES' 'scan . 9' 'rscan . 9'
    run -0 as "$BOB" cat "$MNT/.stats"
    refute_output --partial hidden
}

@test "a procedure has only its caller's rights, and needs to be readable" {
    share_store
    put "$MNT/.procs/get" 'db.get(...)'
    put "$MNT/.procs/put" 'pcall(db.put, ..., "2\n")'
    cp "$MNT/.procs/get" "$MNT/.procs/secret"
    chmod 600 "$MNT/.procs/secret"
    run -0 as "$BOB" replies 'call get hot/readable/f' 'call get hot/private/f' \
        'call put bulk/readable/f' 'call put bulk/open/new' 'call secret hot/readable/f' \
        'call put .procs/get' 'put .procs/mine return 1'
    assert_output 'ok 0,error EACCES,error EACCES,ok 0,error EACCES,error EACCES,error EACCES'
    assert_holds "$MNT/bulk/readable/f" 1
    assert_equal "$(stat -c %u "$MNT/bulk/open/new")" "$BOB"
    assert_fails_with EACCES as "$BOB" put "$MNT/.procs/mine" 'return 1'
}
