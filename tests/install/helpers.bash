# shellcheck shell=bash
# What the installation tests share. $SOURCE is the checkout, and $WORK is a temporary folder
# outside it, which is also the working folder.
#
# A test that installs, or changes the system in another way, does so `inside` a sandbox: private
# mount and process namespaces, with throw-away layers over the system's folders.

load ../mount/libraries

SOURCE=$(realpath "$BATS_TEST_DIRNAME/../..")
TANDEMFS=$(realpath -m "${TANDEMFS:-$SOURCE/build/tandemfs}")
BUILD=${TANDEMFS%/*}
JOBS=$(nproc)
export SOURCE TANDEMFS BUILD JOBS LC_ALL=C
# Each build here is made once, and a small shell runs configure in half the time.
export enable_dependency_tracking=no CONFIG_SHELL=/bin/sh

setup() {
    WORK=$(realpath "$(mktemp -d -t tandemfs-install.XXXXXX)")
    chmod 755 "$WORK"
    umask 022
    cd "$WORK" || return
}

teardown() {
    cd /
    if [[ -n ${SANDBOX-} ]]; then
        # The end of its first process ends every process in the sandbox, and so every mount.
        kill "$SANDBOX_INIT"
        wait "$SANDBOX"
    fi
    chmod -R u+w "$WORK"
    rm -rf --one-file-system "$WORK"
}

start_sandbox() {
    ((EUID == 0)) || skip "the sandbox needs root"
    local answer
    mkdir "$WORK/layers"
    mkfifo "$WORK/ready"
    unshare --mount --pid --fork --mount-proc --kill-child \
        "$BATS_TEST_DIRNAME/sandbox" "$WORK/layers" > "$WORK/ready" 3>&- 4>&- &
    read -r answer < "$WORK/ready" || true
    [[ $answer == ready ]] || fail "this machine refused the sandbox"
    SANDBOX=$!
    SANDBOX_INIT=$(pgrep -P "$SANDBOX")
}

# inside COMMAND...: runs it in the sandbox, in the same folder, with the PATH of a new login.
inside() {
    timeout --kill-after 5 400 nsenter --target "$SANDBOX_INIT" --mount --pid \
        env -C "$PWD" PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin "$@" 3>&- 4>&-
}

# Starts a sandbox, and installs the build in it.
start_installed() {
    start_sandbox
    inside make -s -C "$BUILD" install
}

# commit_transfer MNT [COMMAND-PREFIX...]: commits across both engines of a new store.
commit_transfer() {
    inside "${@:2}" bash -es "$1" <<'END'
mkdir "$1/accounts" "$1/ledger"
echo hot > "$1/.tables/accounts/engine"
read -r t < "$1/.begin"
echo 70 > "$t/accounts/alice"
echo paid > "$t/ledger/0001"
echo commit > "$t/.ctl"
END
}

# assert_transfer MNT [COMMAND-PREFIX...]
assert_transfer() {
    run inside "${@:2}" cat "$1"/{accounts/alice,ledger/0001,.tables/accounts/engine}
    assert_success
    assert_output $'70\npaid\nhot'
}

# assert_works PROGRAM [COMMAND-PREFIX...]: it mounts, commits, and keeps that over a remount.
assert_works() {
    inside "${@:2}" "$1" mount store db
    commit_transfer db "${@:2}"
    inside "${@:2}" "$1" umount db
    inside test ! -e db/accounts
    inside "${@:2}" "$1" mount store db
    assert_transfer db "${@:2}"
    inside "${@:2}" "$1" umount db
}
