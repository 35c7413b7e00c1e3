# shellcheck shell=bash
# A daemon whose disk fails a sync when the test says so; see programs/failing_sync.c.

# For setup_file.
build_failing_sync() {
    "${CC:-cc}" -shared -fPIC -D_GNU_SOURCE -D_FILE_OFFSET_BITS=64 \
        -o "$BATS_FILE_TMPDIR/failing_sync.so" "$BATS_TEST_DIRNAME/programs/failing_sync.c"
}

# on_a_failing_disk COMMAND...: the daemon that it starts heeds fail_next_sync.
on_a_failing_disk() {
    mkdir -p launcher
    put launcher/tandemfs '#!/bin/sh' "export FAILING_SYNC='$WORK/trigger'" \
        "export ASAN_OPTIONS='${ASAN_OPTIONS-}:verify_asan_link_order=0'" \
        "LD_PRELOAD='$BATS_FILE_TMPDIR/failing_sync.so' exec '$TANDEMFS' \"\$@\""
    chmod +x launcher/tandemfs
    TANDEMFS=$WORK/launcher/tandemfs "$@"
}

# fail_next_sync PART-OF-A-PATH: in $STORE.
fail_next_sync() {
    ln -s "$STORE/$1" trigger
}
