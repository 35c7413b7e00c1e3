#!/usr/bin/env bats
# `tandemfs cluster`, and what the other commands say and do in a cluster.
# shellcheck disable=SC2016

load helpers
load cluster

id_of() {
    sed -n 's/^self //p' "$WORK/$1/.cluster"
}

# status_shows NAME FILTER: the filter is true of that member's status.
status_shows() {
    "$TANDEMFS" cluster status "$1" --json | jq -e "$2" > /dev/null
}

# says STATUS TEXT ARGUMENT...: tandemfs exits so, and prints that text. Tests wait for this where a
# moment in which etcd is slow would change the words.
says() {
    run "$TANDEMFS" "${@:3}"
    [[ $status == "$1" && $output == *"$2"* ]]
}

ends_with_a_member() {
    says 0 '' cluster status "$1" && [[ ${lines[-1]} == *" $HOSTNAME "* ]]
}

# The second one's name has to be quoted. No lease runs out, however slow the machine.
start_pair() {
    start_etcd
    start_member a etcd_lease=60
    make_tables a
    put a/hot/f 1
    start_member 'b "2"' etcd_lease=60
    B='b "2"'
    catch_up a "$B"
}

@test "cluster refuses wrong usage, a mount without a cluster, and a store that is no member" {
    for words in '' 'stand db' status 'status db more' 'promote db --json' 'forget db' \
        'forget db 12' 'forget db 0123456789abcdeg' leave 'status db --yaml'; do
        read -ra words <<< "$words"
        run -2 "$TANDEMFS" cluster "${words[@]}"
        assert_line --partial 'Usage: tandemfs cluster'
    done
    run -1 "$TANDEMFS" cluster status .
    assert_output --partial 'is not a tandemfs mount'

    mount_store
    for words in 'status mnt' 'status mnt --json' 'promote mnt' 'forget mnt 0123456789abcdef'; do
        read -ra words <<< "$words"
        run -1 "$TANDEMFS" cluster "${words[@]}"
        assert_output 'tandemfs: mnt is in no cluster: it was mounted without etcd='
    done
    run -1 "$TANDEMFS" cluster leave mnt
    assert_output --partial "name its store $STORE"
    unmount_store
    run -1 "$TANDEMFS" cluster leave store
    assert_output --partial "is not the store of a cluster's member"
    run -1 "$TANDEMFS" cluster leave missing
    assert_output --partial missing
    assert_missing missing
}

@test "cluster lists the members, hands over, forgets a member, and frees its store" {
    start_pair
    a=$(id_of a) b=$(id_of "$B") head=$(stat_of a changes.cursor)
    wait_until status_shows "$B" ".members | length == 2 and all(.cursor == $head and .lag == 0)
        and (map(.role) | sort == [\"primary\", \"replica\"])"
    wait_until ends_with_a_member "$B"
    assert_line --index 0 "cluster $CLUSTER, at commit $head"
    assert_line --index 1 --regexp '^  ID +ROLE +CURSOR +LAG +HOST +MOUNT$'
    assert_line --regexp "^  $a  primary +$head +0  $HOSTNAME +$WORK/a$"
    assert_line --regexp "^\\* $b  replica +$head +0  $HOSTNAME +\"$WORK/b "
    assert_equal "${#lines[@]}" 4
    wait_until status_shows "$B" ".self == \"$b\" and .primary == \"$a\" and .etcd_reachable
        and .head == $head
        and (.members[] | select(.self) | .id == \"$b\" and .mount == \"$WORK/b \\\"2\\\"\")"

    # The transaction is open while its primary steps down.
    run -1 "$TANDEMFS" run a -- sh -c 'echo ran >> "$WORK/runs"; echo 2 > hot/f
        cd / && "$TANDEMFS" cluster promote "$WORK/$0"' "$B"
    assert_line --regexp "cannot commit .* no longer the cluster's primary"
    assert_holds runs ran
    assert_role "$B" primary
    assert_holds "$B/hot/f" 1
    run -0 "$TANDEMFS" cluster promote "$B"
    assert_output ''

    run -1 "$TANDEMFS" cluster forget "$B" "$a"
    assert_output --partial "the member $a is alive"
    run -1 "$TANDEMFS" cluster forget "$B" 0000000000000000
    assert_output --partial 'there is no member 0000000000000000'
    run -1 "$TANDEMFS" cluster leave a.store
    assert_output --partial 'is in use; unmount it first'
    unmount_member a
    wait_until status_shows "$B" 'any(.members[]; .role == "down")'
    "$TANDEMFS" cluster forget "$B" "${a^^}"
    wait_until status_shows "$B" ".members | map(.id) == [\"$b\"]"

    run -0 "$TANDEMFS" cluster leave a.store
    assert_output --partial 'a.store is a plain store now'
    STORE=$WORK/a.store mount_store
    batch 'add hot/f 5'
    assert_holds "$MNT/hot/f" 6
}

@test "on a replica, stats tells the role, readers work, and writers are sent to the primary" {
    start_pair
    run -0 "$TANDEMFS" stats "$B"
    assert_line 'role replica'
    "$TANDEMFS" stats "$B" --json | jq -e '.role == "replica" and ."cluster.copies" == 1'
    run -0 "$TANDEMFS" stats a --prometheus
    assert_line "tandemfs_role{mount=\"$WORK/a\",role=\"primary\"} 1"
    assert_line "tandemfs_role{mount=\"$WORK/a\",role=\"replica\"} 0"
    assert_line '# TYPE tandemfs_cluster_lag gauge'
    assert_line '# TYPE tandemfs_cluster_rollbacks_total counter'
    run -0 "$TANDEMFS" stats "$B" --watch --interval 0.01 --count 1
    assert_line --index 0 --regexp 'oldest-s role +lag$'
    assert_line --index 1 --regexp ' replica +0( |$)'
    "$TANDEMFS" stats a --watch --interval 0.01 --count 1 --json |
        jq -e '.role == "primary" and .lag == 0 and has("etcd_reachable")'

    run -0 "$TANDEMFS" run "$B" -- cat hot/f
    assert_output 1
    run -0 "$TANDEMFS" export "$B/hot"
    assert_output --partial '"f"'
    run -1 "$TANDEMFS" watch "$B" --from 1000000
    assert_output --partial 'this replica may not have got that far'
    run -0 "$TANDEMFS" backup "$B" copy
    assert_output --partial 'the primary may have had later commits'
    STORE=$WORK/copy mount_store
    assert_holds "$MNT/hot/f" 1

    redirection="is a replica, and takes no writes; the primary is $WORK/a on $HOSTNAME"
    put rows.csv id 1
    wait_until says 1 "$redirection" run "$B" -- mkdir more
    wait_until says 1 "$redirection" import "$B/rows" rows.csv --key id
    wait_until says 1 "$redirection" bench "$B" counter
    assert_lists a bulk hot

    start_member c ro
    run -1 "$TANDEMFS" cluster promote c
    assert_output --partial 'is mounted with ro'
}

@test "without etcd, run and import say that the outcome is unknown, and status says why" {
    start_etcd
    start_member a
    make_tables a
    put rows.csv id 1
    # Both must be committing before the lease ends, so they are all set when etcd goes.
    mkfifo rows go
    "$TANDEMFS" import a/rows rows --key id &> import.out 3>&- &
    importer=$!
    exec {rows}> rows
    "$TANDEMFS" run a -- sh -c 'echo 1 > hot/f; echo ran >> "$WORK/runs"; cat "$WORK/go"' \
        &> run.out 3>&- {rows}>&- &
    runner=$!
    exec {go}> go
    kill -STOP "${ETCD_PIDS[0]}"
    cat rows.csv >&"$rows"
    exec {rows}>&- {go}>&-
    for job in "$runner" "$importer"; do
        result=0
        wait "$job" || result=$?
        assert_equal "$result" 1
    done
    assert_regex "$(< run.out)" 'outcome of .* is unknown.*not run again'
    assert_holds runs ran
    assert_regex "$(< import.out)" 'outcome is unknown.*either all rows or none'

    kill_etcd
    wait_until status_shows a '.etcd_reachable == false'
    run -0 "$TANDEMFS" cluster status a
    assert_line --partial 'etcd is unreachable: this is as last known'
    run -0 "$TANDEMFS" stats a --watch --interval 0.01 --count 1
    assert_line --index 1 --regexp 'replica .* etcd is unreachable$'
    run -1 "$TANDEMFS" import a/rows rows.csv --key id
    assert_output --partial 'is a replica that cannot reach etcd'
}
