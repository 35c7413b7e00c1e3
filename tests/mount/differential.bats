#!/usr/bin/env bats
# Random operations give the same results on the mount as on the host's file system.
#
#   DIFFERENTIAL_SEED    a number, or `random`; 1 by default
#   DIFFERENTIAL_LENGTH  operations in each round
#   DIFFERENTIAL_ROUNDS  rounds, with a remount after each
#
# Long runs need a larger TEST_SECONDS too.
# bats file_tags=posix

load helpers

setup() {
    make_workspace
    make_store
    mkdir -p host/{hot,bulk}
    SEED=${DIFFERENTIAL_SEED:-1}
    [[ $SEED != random ]] || SEED=$SRANDOM
    echo "DIFFERENTIAL_SEED=$SEED"
}

# play ROUND LENGTH ROOT TABLE...
play() {
    program differential --seed "$SEED" --round "$1" --length "$2" "$WORK/host" "${@:3}"
}

# compare_with_host outside|in-a-view TABLE...: the remounts are clean ones and kills in turn.
compare_with_host() {
    local round root=$MNT
    for ((round = 1; round <= ${DIFFERENTIAL_ROUNDS:-4}; round++)); do
        [[ $1 == outside ]] || root=$(begin)
        play "$round" "${DIFFERENTIAL_LENGTH:-600}" "$root" "${@:2}"
        [[ $1 == outside ]] || commit "$root"
        if ((round % 2)) || [[ -n ${ON_HOST-} ]]; then remount; else crash_and_remount; fi
    done
    play "$round" 0 "$MNT" "${@:2}"
}

@test "random operations in a hot table" {
    compare_with_host outside hot
}

@test "random operations in a bulk table" {
    compare_with_host outside bulk
}

@test "random operations across tables" {
    compare_with_host outside hot bulk
}

@test "random operations in views" {
    [[ -z ${ON_HOST-} ]] || skip "needs a mount"
    compare_with_host in-a-view hot bulk
}
