#!/usr/bin/env bats
# From the checkout: configure, make install, and the dev script in a fresh clone.

load helpers

@test "make install into a prefix gives a working program, and make uninstall removes it all" {
    start_sandbox
    make -s -C "$BUILD" install prefix="$WORK/prefix"
    for file in share/man/man1/tandemfs.1 share/man/man7/tandemfs.7 \
        share/doc/tandemfs/docs/cookbook.md share/doc/tandemfs/docs/plots/move.svg \
        share/bash-completion/completions/tandemfs \
        lib/systemd/system/tandemfs@.service; do
        assert [ -s "prefix/$file" ]
    done
    assert_works "$WORK/prefix/bin/tandemfs"
    make -s -C "$BUILD" uninstall prefix="$WORK/prefix"
    assert_equal "$(find prefix -type f)" ''
}

@test "configure names every missing library's package at once" {
    mkdir nothing
    run env PKG_CONFIG_LIBDIR="$WORK/nothing" PKG_CONFIG_PATH= ac_cv_header_libaio_h=no \
        "$SOURCE/configure" --quiet
    assert_failure
    named=$(sed -n 's/.*apt-get install //p' <<< "$output" | xargs -n 1 | sort)
    assert_equal "$named" "$(grep -o 'lib[a-z0-9.-]*-dev' "$SOURCE/debian/control" | sort)"
}

@test "the demo runs in a clone, and its last line mounts its store again" {
    start_sandbox
    git clone --quiet "file://$SOURCE" 'a clone'
    run inside env CFLAGS='-O0 -Wno-error' 'a clone/dev' demo
    assert_success
    assert_line conflict
    assert_line 'db/ledger/0002:alice bob 5'

    inside bash -c "${lines[-1]}"
    assert_equal "$(inside sh -c 'cat "a clone"/build/demo-*/db/accounts/alice')" 55
    assert_works "$WORK/a clone/build/tandemfs"
    assert_equal "$(git -C 'a clone' status --porcelain)" ''
}
