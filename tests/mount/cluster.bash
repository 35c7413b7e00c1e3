# shellcheck shell=bash
# What the tests of clusters start from, after `load helpers`. Each test gets an empty $WORK as its
# working folder, and starts what it needs:
#
#   start_etcd                  # a private etcd, at $ETCD
#   start_member a              # the store a.store, mounted at a, with its messages in a.log
#   start_proxy b               # from here on, b reaches etcd through a proxy
#   start_member b etcd_log=1M
#
# The teardown ends it all, and fails unless each daemon that is left exits with status 0.

CLUSTER=trial
HISTORY=$BATS_TEST_DIRNAME/../history
declare -gA MEMBER_PIDS=() PROXY_URLS=() PROXY_CONTROLS=()
declare -ga ETCD_PIDS=() ETCD_URLS=() ETCD_PEERS=() ETCD_ARGUMENTS=() ETCDCTL_ARGUMENTS=()

setup() {
    make_workspace
}

teardown() {
    untraced remove_cluster
}

remove_cluster() {
    local result=0 name log
    [[ -n ${WORK-} ]] || return 0
    cd /
    kill -CONT "${MEMBER_PIDS[@]}" "${ETCD_PIDS[@]}" 2> /dev/null || true
    for name in "${!MEMBER_PIDS[@]}"; do
        stop_member "$name" || result=1
    done
    if [[ $result != 0 || -z ${BATS_TEST_COMPLETED-} ]]; then
        for log in "$WORK"/*.log; do
            [[ ! -s $log ]] || tail -n 20 "$log" | sed "s|^|${log##*/}: |"
        done
    fi
    ((${#ETCD_PIDS[@]} == 0)) || kill_and_reap "${ETCD_PIDS[@]}"
    remove_workspace && return "$result"
}

# serve ARRAY SCRIPT ARGUMENT...: starts a script of tests/history, and reads its first line.
serve() {
    rm -f "$WORK/announced"
    mkfifo "$WORK/announced"
    "$PYTHON" -S "$HISTORY/$2.py" "${@:3}" > "$WORK/announced" 2>> "$WORK/$2.log" 3>&- 4>&- &
    read -ra "$1" < "$WORK/announced"
}

# reserve_ports COUNT: sets PORTS to loopback ports that are this test's until it ends.
reserve_ports() {
    serve PORTS ports "$1"
}

# ---- etcd

# start_etcd [COUNT [ETCD-ARGUMENT...]]: sets ETCD_URLS, and ETCD to the value for `etcd=`.
# With ETCD_SCHEME=https, ETCDCTL_ARGUMENTS must name the files that etcdctl needs.
# shellcheck disable=SC2120
start_etcd() {
    local count=${1:-1} index cluster=
    reserve_ports $((2 * count))
    for ((index = 0; index < count; index++)); do
        ETCD_URLS[index]=${ETCD_SCHEME:-http}://127.0.0.1:${PORTS[index]}
        ETCD_PEERS[index]=http://127.0.0.1:${PORTS[count + index]}
        cluster+=,etcd$index=${ETCD_PEERS[index]}
    done
    ETCD=$(IFS=+ && echo "${ETCD_URLS[*]}")
    ETCD_ARGUMENTS=(--initial-cluster "${cluster#,}" "${@:2}")
    revive_etcd "${!ETCD_URLS[@]}"
}

# revive_etcd [INDEX...]: starts these members, or the first, on the data that they have.
# No test cuts etcd's power, and a busy disk would cost leases, so it does not sync.
# shellcheck disable=SC2120
revive_etcd() {
    local index
    for index in "${@:-0}"; do
        env -i "$(command -v etcd)" --name "etcd$index" --data-dir "$WORK/etcd$index" \
            --listen-client-urls "${ETCD_URLS[index]}" \
            --advertise-client-urls "${ETCD_URLS[index]}" \
            --listen-peer-urls "${ETCD_PEERS[index]}" \
            --initial-advertise-peer-urls "${ETCD_PEERS[index]}" \
            --unsafe-no-fsync --logger zap --log-level error "${ETCD_ARGUMENTS[@]}" \
            < /dev/null &>> "$WORK/etcd$index.log" 3>&- 4>&- &
        ETCD_PIDS[index]=$!
    done
    for index in "${@:-0}"; do
        wait_until etcd_answers "$index"
    done
}

etcd_answers() {
    { : <> "/dev/tcp/127.0.0.1/${ETCD_URLS[$1]##*:}"; } 2> /dev/null &&
        ETCD=${ETCD_URLS[$1]} etcd_ctl get anything &> /dev/null
}

# kill_etcd [INDEX]
# shellcheck disable=SC2120
kill_etcd() {
    kill_and_reap "${ETCD_PIDS[${1:-0}]}"
    unset "ETCD_PIDS[${1:-0}]"
}

# etcd_ctl ARGUMENT...
etcd_ctl() {
    env -i "$(command -v etcdctl)" --endpoints "${ETCD//+/,}" --command-timeout 30s \
        "${ETCDCTL_ARGUMENTS[@]}" "$@"
}

# start_proxy NAME: the member of that name will reach etcd through it.
start_proxy() {
    local announced
    serve announced proxy "${ETCD_URLS[@]##*:}"
    PROXY_CONTROLS[$1]=${announced[0]}
    PROXY_URLS[$1]=$(IFS=+ && echo "${announced[*]:1}")
}

# proxy NAME WORD...: tests/history/proxy.py has the words. Sets CAUGHT to its answer.
proxy() {
    local control
    exec {control}<> "/dev/tcp/127.0.0.1/${PROXY_CONTROLS[$1]}"
    echo "${*:2}" >&"$control"
    read -r CAUGHT <&"$control"
    exec {control}>&-
}

# has_caught NAME COUNT: its proxy has dropped or held that many requests.
has_caught() {
    proxy "$1" count && ((CAUGHT >= $2))
}

# ---- Members

# member_options NAME [OPTION...]: prints what follows `-o`.
member_options() {
    local IFS=,
    echo "etcd=${PROXY_URLS[$1]:-$ETCD},cluster=$CLUSTER${2:+,}${*:2}"
}

# launch_member NAME [OPTION...]: does not wait for the mount.
launch_member() {
    "$TANDEMFS" mount "$WORK/$1.store" "$WORK/$1" -f -o "$(member_options "$@")" \
        < /dev/null &>> "$WORK/$1.log" 3>&- 4>&- &
    MEMBER_PIDS[$1]=$!
}

# start_member NAME [OPTION...]
start_member() {
    launch_member "$@"
    wait_for_mount "$1"
}

wait_for_mount() {
    MNT=$WORK/$1 DAEMON=${MEMBER_PIDS[$1]} wait_until daemon_answers_or_has_exited
    is_running "${MEMBER_PIDS[$1]}" || fail "$1 did not start"
}

# make_tables NAME: the tables `hot` and `bulk`, as in the tests of one daemon.
make_tables() {
    mkdir "$WORK/$1"/{hot,bulk}
    put "$WORK/$1/.tables/hot/engine" hot
}

# reap_member NAME: waits for its daemon, which must exit with status 0.
reap_member() {
    local pid=${MEMBER_PIDS[$1]}
    unset "MEMBER_PIDS[$1]"
    wait_until has_exited "$pid" || kill -KILL "$pid"
    wait "$pid" 2> /dev/null || fail "$1 exited with status $?"
}

unmount_member() {
    "$TANDEMFS" umount "$WORK/$1"
    reap_member "$1"
}

# Like unmount_member, but with SIGTERM, which works while files are open.
stop_member() {
    kill -TERM "${MEMBER_PIDS[$1]}" 2> /dev/null || true
    reap_member "$1"
}

kill_member() {
    kill_and_reap "${MEMBER_PIDS[$1]}"
    unset "MEMBER_PIDS[$1]"
    fusermount3 -uz "$WORK/$1"
}

# Until thaw_member, whatever touches the mount hangs. So does closing a file that is open there,
# which every new process does.
freeze_member() {
    kill -STOP "${MEMBER_PIDS[$1]}"
    wait_until grep -q '^State:.T' "/proc/${MEMBER_PIDS[$1]}/status"
}

thaw_member() {
    kill -CONT "${MEMBER_PIDS[$1]}"
}

# stat_of NAME COUNTER
stat_of() {
    counter "$2" "$WORK/$1/.stats"
}

# stat_is NAME COUNTER VALUE
stat_is() {
    local lines
    mapfile -t lines < "$WORK/$1/.stats" && [[ "$(printf '|%s' "${lines[@]}")|" == *"|$2 $3|"* ]]
}

# stat_reaches NAME COUNTER NUMBER
stat_reaches() {
    (($(stat_of "$1" "$2") >= $3))
}

# assert_role NAME ROLE
assert_role() {
    assert_equal "$1 is $(stat_of "$1" role)" "$1 is $2"
}

# wait_for_role NAME ROLE
wait_for_role() {
    wait_until stat_is "$1" role "$2"
}

# wait_for_primary NAME...: sets PRIMARY to the one of these that leads.
wait_for_primary() {
    wait_until one_leads "$@"
}

one_leads() {
    for PRIMARY; do
        ! stat_is "$PRIMARY" role primary || return 0
    done
    return 1
}

# catch_up SOURCE NAME...: waits until these have all the commits that SOURCE has now.
catch_up() {
    local cursor name
    cursor=$(stat_of "$1" changes.cursor)
    for name in "${@:2}"; do
        wait_until stat_reaches "$name" changes.cursor "$cursor" || return
    done
}

# assert_same SOURCE NAME...: once they have caught up, these hold just what SOURCE does.
# SOURCE may still be committing work of its own, such as the removal of an index.
assert_same() {
    local name cursor
    until [[ ${cursor-} == "$(stat_of "$1" changes.cursor || echo none)" ]]; do
        cursor=$(stat_of "$1" changes.cursor) && catch_up "$@" || return
        for name; do
            describe_member "$name" > "$WORK/$name.description"
        done
    done
    for name in "${@:2}"; do
        diff "$WORK"/{"$1","$name"}.description > "$WORK/difference" ||
            fail "$name is unlike $1: $(head -n 20 "$WORK/difference")" || return
    done
}

describe_member() {
    describe_tree "$WORK/$1"
    find "$WORK/$1" -printf '%P %i\n'
    (cd "$WORK/$1" && grep -s '' .tables/*/{engine,indexes} .procs/*) || true
    stat_of "$1" changes.cursor
}

# promote NAME
promote() {
    put "$WORK/$1/.cluster" promote
}
