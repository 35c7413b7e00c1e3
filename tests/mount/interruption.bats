#!/usr/bin/env bats
# Ctrl-C frees a call that waits.

load helpers

# bats test_tags=posix
@test "Ctrl-C frees a call that waits for a lock" {
    everywhere program interruption OnALock
}

@test "Ctrl-C frees every kind of call that waits behind an exclusive transaction" {
    in_each_table program interruption BehindAnExclusiveTransaction
}
