#!/usr/bin/env bats
# Going far past each limit costs the daemon little memory, and a bad client harms only itself.
# TANDEMFS_SANITIZED=1 leaves out the caps on memory, which a sanitizer's own would break.

load helpers

setup() {
    make_workspace
    # The daemon takes an arena for every two cores, and each keeps what it once held.
    MALLOC_ARENA_MAX=1 make_store -o pool=8M
}

# stays_under MEBIBYTES PROGRAM TEST: runs the test, then checks the daemon's peak memory.
stays_under() {
    local peak
    program "${@:2}"
    [[ -z ${TANDEMFS_SANITIZED-} ]] || return 0
    peak=$(($(counter VmHWM: "/proc/$DAEMON/status") / 1024))
    ((peak < $1)) || fail "the daemon's memory peaked at $peak MiB; the cap is $1 MiB"
}

@test "names past 255 bytes are refused by every path, under 48 MiB" {
    stays_under 48 excess Names
}

@test "records past their engine's limit are refused before their bytes come, under 48 MiB" {
    stays_under 48 excess AnnouncedRecords
}

@test "an endless stream into a hot record is refused at 64 MiB, under 128 MiB" {
    stays_under 128 excess StreamedRecords
}

@test "an endless line is refused at 1 MiB, under 48 MiB" {
    stays_under 48 excess Lines
}

@test "views and .batch share the 10,000 open transactions, under 128 MiB" {
    stays_under 128 excess Transactions
}

@test "unread replies are refused at 128 MiB, under 192 MiB" {
    stays_under 192 excess Replies
}

@test "a .batch transaction of 100 MiB is run twice, under 96 MiB" {
    stays_under 96 beyond_memory Scripts
}

@test "records of 100 MiB are written outside a transaction, under 96 MiB" {
    stays_under 96 beyond_memory Streams
}

@test "the kernel is made to forget the nodes beyond 32,768" {
    program beyond_memory Nodes
}

@test "clients that stall in mid-request hold nobody up, under 48 MiB" {
    stays_under 48 bad_clients Stalled
}

@test "abandoned transactions keep only the versions that they can see, under 64 MiB" {
    stays_under 64 bad_clients Abandoned
}

@test "abandoned transactions expire, and give back the room that they took" {
    remount -o txn_timeout=1
    program bad_clients Expiring
}
