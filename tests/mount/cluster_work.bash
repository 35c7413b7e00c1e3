# shellcheck shell=bash
# Work for the members of cluster.bash, and what must hold after it.

# start_pair [OPTION...]: the primary `a` with its two tables, and the replica `b`.
# shellcheck disable=SC2120
start_pair() {
    start_member a "$@"
    make_tables a
    start_member b "$@"
}

# send NAME LINE...: to that member's .batch.
send() {
    put "$WORK/$1/.batch" "${@:2}"
}

# start_load NAME: commits to both engines there until stop_load. No commit may fail.
start_load() {
    untraced count_up "$1" 3>&- 4>&- &
    LOAD=$!
    wait_until test -e "$WORK/$1/bulk/count"
}

count_up() {
    local count=0
    until [[ -e $WORK/enough ]]; do
        send "$1" begin 'add hot/count 1' 'add bulk/count 1' "put bulk/step-$((++count)) 1" commit
        pause 0.01
    done
    echo "$count" > "$WORK/acknowledged"
}

# stop_load NAME...: these members must come to hold each commit once.
stop_load() {
    local name
    : > "$WORK/enough"
    wait_for "$LOAD"
    assert_same "$@"
    for name; do
        assert_holds "$WORK/$name/hot/count" "$(< "$WORK/acknowledged")"
        assert_holds "$WORK/$name/bulk/count" "$(< "$WORK/acknowledged")"
    done
}

# noise SIZE: bytes that do not compress, the same each time.
noise() {
    head -c "$1" /dev/zero | openssl enc -aes-128-ctr -K "$(printf %032d 1)" -iv "$(printf %032d 1)"
}

# store_noise PATH SIZE
store_noise() {
    noise "$2" | dd of="$1" bs=1M iflag=fullblock status=none
}

# assert_noise PATH SIZE
assert_noise() {
    noise "$2" | cmp - "$1"
}

# changes_of NAME CURSOR: prints the lines of the commits that it has after that one.
changes_of() {
    local feed
    exec {feed}<> "$WORK/$1/.changes"
    echo "from $2" >&"$feed" || return
    dd iflag=nonblock bs=1M status=none <&"$feed" 2> /dev/null || true
    exec {feed}>&-
}

# check_stores NAME...: unmounts these members, whose stores must be sound.
check_stores() {
    local name
    for name; do
        unmount_member "$name"
        "$TANDEMFS" check "$WORK/$name.store"
    done
}

# assert_refused NAME PATTERN OPTIONS: the mount fails, says why, and leaves the store as it was.
assert_refused() {
    local before
    before=$(describe_tree "$WORK/$1.store")
    run "$TANDEMFS" mount "$WORK/$1.store" "$WORK/$1" -o "$3"
    assert_failure 1
    assert_output --regexp "$2"
    assert_missing "$WORK/$1/.stats"
    assert_equal "$(describe_tree "$WORK/$1.store")" "$before"
}

# member_line NAME ID: what that member's .cluster says of the other, from its state on.
member_line() {
    sed -n "s/^member $2 //p" "$WORK/$1/.cluster"
}

# regards NAME ID STATE
regards() {
    [[ $(member_line "$1" "$2") == "$3 "* ]]
}

id_of() {
    sed -n 's/^self //p' "$WORK/$1/.cluster"
}

# lease_of ID: that member's lease, in decimal.
lease_of() {
    etcd_ctl get --write-out fields "tandemfs/$CLUSTER/state/alive/$1" | sed -n 's/^"Lease" : //p'
}
