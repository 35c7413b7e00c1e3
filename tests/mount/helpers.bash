# shellcheck shell=bash
# What every test of a mounted store starts from. `load helpers` gives each test:
#
#   $WORK    a temporary folder on the host's file system, which is also the working folder
#   $STORE   a fresh store in it, mounted at
#   $MNT     with two empty tables named after their engines, `hot` and `bulk`
#
# A file that wants another start defines its own `setup` after the `load`, and calls
# `make_workspace` first. The teardown ends the test's background jobs and every daemon that is
# mounted under $WORK.
#
# From the environment:
#   TANDEMFS      the program; build/tandemfs by default
#   TEST_SECONDS  each test's time limit
#   ON_HOST=1     a plain folder stands in for the mount. This checks the tests themselves:
#                 ON_HOST=1 bats --filter-tags posix tests/mount
#
# bats keeps descriptors 3 and 4 for itself, so tests open theirs with `exec {name}> FILE`.
#
# What runs for every test starts as few processes as it can: they are most of a short test's cost.

load libraries

TANDEMFS=${TANDEMFS:-$BATS_TEST_DIRNAME/../../build/tandemfs}
[[ $TANDEMFS == /* ]] || TANDEMFS=$PWD/$TANDEMFS
PYTHON=${PYTHON:-$(command -pv python3 || echo python3)}
export TANDEMFS PYTHON LC_ALL=C PYTHONDONTWRITEBYTECODE=1
SILENT_PIPE=$BATS_RUN_TMPDIR/silent
JOB_LIST=$BATS_RUN_TMPDIR/jobs-$$

setup() {
    make_workspace
    make_store
}

teardown() {
    untraced remove_workspace
}

# untraced COMMAND...: bats records the stack before each command, which makes loops slow. A failure
# in this one is reported at the line that called it.
untraced() {
    local -
    set +o functrace
    "$@"
}

# ---- The workspace and the daemon

remove_workspace() {
    local result=0
    trap '' USR1
    cd /
    [[ -n ${WORK-} ]] || return 0
    end_background_jobs
    stop_daemon || result=1
    clear_mounts
    kill_and_reap "$WATCHDOG"
    if [[ -s $WORK/daemon.log && ($result != 0 || -z ${BATS_TEST_COMPLETED-}) ]]; then
        tail -n 40 "$WORK/daemon.log" | sed 's/^/daemon: /'
    fi
    rm -rf --one-file-system "$WORK"
    return "$result"
}

make_workspace() {
    [[ -x $TANDEMFS || -n ${ON_HOST-} ]] || fail "no program at $TANDEMFS: build it first"
    local folder
    folder=$(mktemp -d -t tandemfs-test.XXXXXX) && cd -P "$folder" || return
    export WORK=$PWD STORE=$PWD/store MNT=$PWD/mnt
    umask 022
    [[ -p $SILENT_PIPE ]] || mkfifo "$SILENT_PIPE" || [[ -p $SILENT_PIPE ]]
    start_watchdog
    # The watchdog, and the timer of bats if BATS_TEST_TIMEOUT is set.
    jobs -p > "$JOB_LIST"
    mapfile -t TIMERS < "$JOB_LIST"
}

# make_store [MOUNT-ARGUMENT...]: mounts a new store, and makes the tables `hot` and `bulk`.
# shellcheck disable=SC2120
make_store() {
    mount_store "$@"
    mkdir -p "$MNT/hot" "$MNT/bulk"
    [[ -n ${ON_HOST-} ]] || put "$MNT/.tables/hot/engine" hot
}

# mount_store [MOUNT-ARGUMENT...]: starts the daemon as $DAEMON, logging to $WORK/daemon.log.
mount_store() {
    [[ -z ${ON_HOST-} ]] || return 0
    "$TANDEMFS" mount "$STORE" "$MNT" -f "$@" < /dev/null &>> "$WORK/daemon.log" 3>&- 4>&- &
    DAEMON=$!
    echo "$DAEMON" > "$WORK/daemon.pid"
    wait_until daemon_answers_or_has_exited
    is_running "$DAEMON" || fail "the daemon did not start"
}

daemon_answers_or_has_exited() {
    [[ -e $MNT/.stats ]] || has_exited "$DAEMON"
}

# Waits for the daemon, and returns its exit status.
reap_daemon() {
    local pid=$DAEMON result=0
    wait "$pid" 2> /dev/null || result=$?
    DAEMON=
    : > "$WORK/daemon.pid"
    return "$result"
}

unmount_store() {
    [[ -z ${ON_HOST-} ]] || return 0
    "$TANDEMFS" umount "$MNT"
    reap_daemon || fail "the daemon exited with status $?"
}

# Ends the daemon with SIGTERM. Fails unless it was still running and exits with status 0.
stop_daemon() {
    [[ -n ${DAEMON-} ]] || return 0
    kill -TERM "$DAEMON" 2> /dev/null || true
    wait_until has_exited "$DAEMON" || kill -KILL "$DAEMON"
    reap_daemon || fail "the daemon exited with status $?"
}

# Ends the daemon with SIGKILL, and detaches the dead mount.
kill_daemon() {
    kill -KILL "$DAEMON"
    reap_daemon || true
    fusermount3 -uz "$MNT"
}

# remount [MOUNT-ARGUMENT...]
# shellcheck disable=SC2120
remount() {
    unmount_store
    mount_store "$@"
}

# crash_and_remount [MOUNT-ARGUMENT...]
# shellcheck disable=SC2120
crash_and_remount() {
    kill_daemon
    mount_store "$@"
}

mounts_in_workspace() {
    awk -v under="$WORK/" 'index($2, under) == 1 { print $2 }' /proc/self/mounts
}

# Kills the daemons that a test started by itself, and detaches all that is mounted in $WORK.
clear_mounts() {
    local escaped folder pid
    [[ $(< /proc/self/mounts) == *" $WORK/"* ]] || return 0
    for escaped in $(mounts_in_workspace); do
        printf -v folder '%b' "${escaped//\\/\\0}"
        pid=$(timeout -s KILL 5 sed -n 's/^pid //p' "$folder/.stats" 2> /dev/null) || true
        [[ -z $pid ]] || kill -KILL "$pid" 2> /dev/null || true
        fusermount3 -uz "$folder" || true
    done
}

# ---- Processes and time

# pause SECONDS: sleeps without starting a process.
pause() {
    read -rt "$1" _ <> "$SILENT_PIPE" || true
}

# A call into a stuck mount ignores signals, so the time limit has to kill the daemon too.
start_watchdog() {
    local shell=$BASHPID seconds=${TEST_SECONDS:-120}
    trap 'exit 1' USR1
    (
        trap - DEBUG ERR
        set +e
        pause "$seconds"
        echo "timed out after $seconds seconds"
        watchdog=$BASHPID
        mapfile -t started < <(descendants "$shell" | grep -vx "$watchdog")
        kill -USR1 "$shell"
        kill -KILL "${started[@]}" 2> /dev/null
    ) 3>&- &
    WATCHDOG=$!
}

descendants() {
    local child
    for child in $(pgrep -P "$1"); do
        echo "$child"
        descendants "$child"
    done
}

kill_and_reap() {
    { kill -KILL "$@" && wait "$@"; } 2> /dev/null || true
}

end_background_jobs() {
    local job family
    jobs -pr > "$JOB_LIST"
    for job in $(< "$JOB_LIST"); do
        [[ " ${TIMERS[*]} ${DAEMON-} " != *" $job "* ]] || continue
        mapfile -t family < <(descendants "$job")
        disown "$job" 2> /dev/null || true
        kill -KILL "$job" "${family[@]}" 2> /dev/null || true
    done
}

is_running() {
    local stat
    { read -r stat < "/proc/$1/stat"; } 2> /dev/null && [[ ${stat##*) } != Z* ]]
}

has_exited() {
    ! is_running "$1"
}

# wait_until COMMAND...: repeats the command until it succeeds, for a minute at most.
wait_until() {
    untraced poll "$@"
}

poll() {
    local deadline=$((SECONDS + 60)) milliseconds=5 seconds
    until "$@"; do
        if ((SECONDS >= deadline)); then
            fail "never came true: $*"
            return
        fi
        printf -v seconds 0.%03d "$milliseconds"
        pause "$seconds"
        milliseconds=$((milliseconds < 80 ? milliseconds * 5 / 4 : 100))
    done
}

# has_lines FILE COUNT: at least that many.
has_lines() {
    [[ -e $1 ]] && (($(wc -l < "$1") >= $2))
}

# wait_for PID...: fails if one of these jobs does. A bare `wait` would wait for the daemon too.
wait_for() {
    local pid
    for pid; do
        wait "$pid" || return
    done
}

# ---- Using the store

# put FILE LINE...: replaces the file's contents, with a write for each line.
put() {
    printf '%s\n' "${@:2}" > "$1"
}

# batch LINE...
batch() {
    put "$MNT/.batch" "$@"
}

# t=$(begin [WORD...]): starts a transaction, and prints its folder.
# shellcheck disable=SC2120
begin() {
    local view
    read -r view < "$MNT/.begin" || return
    (($# == 0)) || put "$view/.ctl" "$@" || return
    echo "$view"
}

commit() {
    put "$1/.ctl" commit
}

# counter NAME [FILE]: prints a value from .stats, or from another file of `name value` lines.
counter() {
    awk -v name="$1" '$1 == name { print $2; found = 1 } END { exit !found }' "${2:-$MNT/.stats}"
}

counter_is() {
    [[ $(counter "$1") == "$2" ]]
}

# program NAME [ARGUMENT...]: runs programs/NAME.py, with a heap that keeps its large blocks.
program() {
    MALLOC_MMAP_THRESHOLD_=$((32 << 20)) MALLOC_TRIM_THRESHOLD_=$((128 << 20)) \
        "$PYTHON" "$BATS_TEST_DIRNAME/programs/$1.py" "${@:2}"
}

# Keeps git away from the user's configuration, and from a repository that runs the tests.
isolate_git() {
    unset "${!GIT_@}"
    export GIT_CONFIG_GLOBAL=$WORK/gitconfig GIT_CONFIG_NOSYSTEM=1
    put "$GIT_CONFIG_GLOBAL" '[user]' 'name = Test' 'email = test@example.org'
}

# in_each_table COMMAND...: runs it in the hot table and in the bulk one.
in_each_table() {
    local table
    for table in hot bulk; do
        echo "in the $table table:"
        cd "$MNT/$table" || return
        "$@"
    done
    cd "$WORK" || return
}

# everywhere COMMAND...: runs it in an empty folder of each table, first outside a transaction and
# then inside one. The commit must publish just what the view showed.
everywhere() {
    local view place before
    in_each_table "$@"
    [[ -z ${ON_HOST-} ]] || return 0
    view=$(begin)
    for place in "$view"/{hot,bulk}/in-view; do
        echo "in $place:"
        mkdir "$place"
        cd "$place" || return
        "$@"
    done
    cd "$WORK" || return
    before=$(describe_tree "$view"/{hot,bulk}/in-view)
    commit "$view"
    assert_equal "$(describe_tree "$MNT"/{hot,bulk}/in-view)" "$before"
}

# describe_tree FOLDER...: prints what a faithful copy of each folder's contents has to keep.
describe_tree() {
    local folder
    for folder; do
        env -C "$folder" find . -mindepth 1 -printf '%p %y %m %U:%G %T@ %l\n' \
            -type f -exec cksum {} + 2>&1 | sort
    done
}

# ---- Assertions

# assert_holds FILE LINE...: the file's contents, apart from trailing newlines.
assert_holds() {
    local actual IFS=$'\n'
    actual=$(cat -- "$1") || return
    [[ $actual == "${*:2}" ]] || fail "$1 holds '${actual:0:500}', not '${*:2}'"
}

# assert_missing PATH...
assert_missing() {
    local path
    for path; do
        assert_fails_with ENOENT stat -- "$path" || return
    done
}

# assert_lists FOLDER [NAME...]: exactly these entries, in this order.
assert_lists() {
    local actual IFS=$'\n'
    actual=$(ls -AU -- "$1") || return
    [[ -z ${ON_HOST-} ]] || actual=$(sort <<< "$actual")
    assert_equal "$actual" "${*:2}"
}

# assert_state VIEW STATE: the first line of its .status.
assert_state() {
    assert_equal "$(head -n 1 "$1/.status")" "$2"
}

# assert_fails_with ERRNO COMMAND...: the command fails, and prints that error's message.
assert_fails_with() {
    local printed
    local -A messages=(
        [E2BIG]='Argument list too long' [EACCES]='Permission denied'
        [EBUSY]='Device or resource busy' [ECANCELED]='Operation canceled'
        [EEXIST]='File exists' [EFBIG]='File too large' [EINVAL]='Invalid argument'
        [EISDIR]='Is a directory' [ENAMETOOLONG]='File name too long'
        [ENOENT]='No such file or directory' [ENOSPC]='No space left on device'
        [ENOTDIR]='Not a directory' [ENOTEMPTY]='Directory not empty'
        [EPERM]='Operation not permitted' [EROFS]='Read-only file system'
        [ETIMEDOUT]='Connection timed out' [EXDEV]='Invalid cross-device link'
    )
    if printed=$("${@:2}" 2>&1); then
        fail "succeeded instead of giving $1: ${*:2}"
    elif [[ $printed != *"${messages[$1]:?unknown error name}"* ]]; then
        fail "expected $1 from '${*:2}', but it printed: $printed"
    fi
}
