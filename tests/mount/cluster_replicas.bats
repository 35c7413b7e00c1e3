#!/usr/bin/env bats
# What a replica serves and refuses, and what it has once it takes over.

load helpers
load cluster
load cluster_work
load read_only

setup() {
    make_workspace
    start_etcd
    start_pair
}

@test "every way of writing gives EROFS on a replica, and writes nothing" {
    MNT=$WORK/a make_entries
    put a/.procs/mark 'db.put("hot/marked", "1")'
    setfattr -n user.colour -v blue a/hot/f
    catch_up a b
    cursor=$(stat_of a changes.cursor)

    assert_read_only b
    t=$(MNT=b begin)
    assert_read_only "$t"
    for line in 'put hot/f changed' 'del bulk/f' 'add hot/count 1' 'call mark'; do
        assert_fails_with EROFS send b "$line"
        assert_fails_with EROFS send b begin "$line"
    done
    assert_fails_with EROFS setfattr -n user.colour -v red b/hot/f
    assert_fails_with EROFS setfattr -x user.colour b/hot/f
    assert_fails_with EROFS bash -c ': <> b/bulk/f'
    assert_fails_with EROFS put b/.tables/hot/engine bulk
    assert_fails_with EROFS put b/.tables/hot/indexes city
    assert_fails_with EROFS put b/.procs/mark 'return 1'
    assert_fails_with EROFS unlink b/.procs/mark
    assert_same a b
    assert stat_is b changes.cursor "$cursor"
}

@test "a replica shows each change at once, and its views keep their moment" {
    for table in hot bulk; do
        put "a/$table/f" first
        catch_up a b
        assert_holds "b/$table/f" first
        assert_missing "b/$table/g"
        t=$(MNT=b begin)
        put "a/$table/f" 'second, and longer'
        chmod 600 "a/$table/f"
        mkdir "a/$table/folder"
        put "a/$table/g" made
        assert_same a b
        mv "a/$table/folder" "a/$table/renamed"
        rm "a/$table/g"
        assert_same a b
        assert_missing "b/$table"/{g,folder}
        assert_lists "$t/$table" f
        assert_holds "$t/$table/f" first
        commit "$t"
    done
    mv a/hot a/warm
    rm -r a/bulk
    assert_same a b
    assert_missing b/hot b/bulk
}

@test "indexes, procedures and table moves reach a replica, and go on when it leads" {
    send a 'put bulk/ann {"city": "Oslo", "mail": "a"}' 'put bulk/bo {"city": "Rome", "mail": "b"}'
    put a/.tables/bulk/indexes city 'mail unique'
    put a/.procs/look 'return db.get(...)'
    put a/.procs/move 'db.put("bulk/" .. ..., json.encode({city = "Oslo", mail = ...}))'
    put a/.tables/bulk/engine hot
    put a/.tables/hot/engine bulk
    send a 'call move cy'
    assert_same a b
    assert_holds b/.tables/bulk/engine hot
    assert_lists b/.by/bulk/city/Oslo ann cy
    assert_lists "$(MNT=b begin)/.by/bulk/city" Oslo Rome
    exec {handle}<> b/.batch
    echo 'call look bulk/bo' >&"$handle"
    assert_regex "$(cat <&"$handle")" '^ok [0-9]+.\{"city": "Rome"'
    exec {handle}>&-

    promote b
    assert_fails_with EEXIST send b 'put bulk/twin {"mail": "a"}'
    send b 'call move bo'
    put b/.tables/bulk/engine bulk
    put b/.tables/bulk/indexes city
    mkdir b/later
    put b/later/record 1
    assert_same b a
    assert_lists a/.by/bulk city
    assert_lists a/.by/bulk/city/Oslo ann bo cy
    assert_equal "$(find b -printf '%i\n' | sort | uniq -d)" ''
    check_stores a b
}

@test "an index build and a table move that a handover interrupts end on the next primary" {
    seq 4000 | awk 'BEGIN { print "begin" } END { print "commit" }
        { printf "put bulk/%d {\"n\":%d}\nput hot/%d 1\n", $1, $1, $1 }' > a/.batch
    catch_up a b
    put a/.tables/bulk/indexes 'n unique' 2> /dev/null &
    put a/.tables/hot/engine bulk 2> /dev/null &
    wait_until grep -q 'n unique' a/.tables/bulk/indexes
    promote b
    wait_until test -d b/.by/bulk/n
    put b/.tables/hot/engine bulk
    catch_up b a
    for name in a b; do
        assert_equal "$(ls -U "$name/.by/bulk/n")" "$(seq 4000)"
        assert_equal "$(ls -U "$name/hot")" "$(seq 4000 | sort)"
        assert_holds "$name/.tables/hot/engine" bulk
    done
    check_stores a b
}

@test ".changes has the same cursors everywhere, and a watcher goes on through a handover" {
    catch_up a b
    start=$(stat_of a changes.cursor)
    for name in a b; do
        "$TANDEMFS" watch "$name" --from "$start" > "$name.watched" 3>&- 4>&- &
    done
    send a begin 'put hot/x 1' 'put bulk/y 2' commit
    mv a/hot/x a/bulk/x
    promote b
    mkdir b/hot/folder
    rm b/bulk/y
    for name in a b; do
        wait_until has_lines "$name.watched" 9
        assert_equal "$(changes_of "$name" "$start")" "$(< a.watched)"
    done
    cmp a.watched b.watched
    assert_holds <(cut -d ' ' -f 2- a.watched) 'put hot/x' 'put bulk/y' commit \
        'mv hot/x bulk/x' commit 'mkdir hot/folder' commit 'del bulk/y' commit
}

@test "a backup of a replica under load is a plain store, whole as of one commit" {
    start_load a
    catch_up a b
    "$TANDEMFS" backup b "$STORE"
    stop_load a b
    assert_missing "$STORE/cluster"
    "$TANDEMFS" check "$STORE"
    mount_store
    count=$(< "$MNT/hot/count")
    assert_holds "$MNT/bulk/count" "$count"
    assert_equal "$(find "$MNT/bulk" -name 'step-*' | wc -l)" "$count"
    batch 'add hot/count 1'
}

@test "a replica mounted ro follows, and never takes over" {
    unmount_member b
    start_member b ro
    send a 'put hot/x 1'
    assert_same a b
    assert_fails_with EROFS promote b
    term=$(stat_of a cluster.term) a=$(id_of a)
    unmount_member a
    wait_until regards b "$a" down
    start_member a
    wait_for_role a primary
    assert stat_is a cluster.term $((term + 1))
    send a 'put hot/x 2'
    assert_same a b
    assert_role b replica
}
