#!/usr/bin/env bats
# The release tarball, and the Debian package built from it. These builds prove the packaging, so
# they are not optimised, and they leave out the unit tests.

load helpers

setup_file() {
    cd "$BATS_FILE_TMPDIR" || return
    "$SOURCE/configure" --quiet
    make -s dist
    TARBALL=$(realpath tandemfs-*.tar.gz)
    export TARBALL
}

@test "the tarball holds every source file" {
    run comm -23 <(git -C "$SOURCE" ls-files ':!.ci' ':!*.gitignore' | sort) \
        <(tar --list --file "$TARBALL" | cut -d / -f 2- | sort)
    assert_output ''
}

@test "make distcheck passes, and the program that it installs from the tarball works" {
    # distcheck removes its installation, so an extra rule keeps a copy of the program.
    cat > keep.mk <<'END'
installcheck: keep-program
keep-program: ; cp '$(bindir)/tandemfs' '$(KEPT)'
END
    cp -a "$BATS_FILE_TMPDIR"/{Makefile,config.h,config.status,stamp-h1} .
    MAKEFILES=$WORK/keep.mk make -s -j "$JOBS" distcheck KEPT="$WORK/installed" \
        DISTCHECK_CONFIGURE_FLAGS='--quiet CFLAGS=-O0' TESTS= check_PROGRAMS= check_LIBRARIES=

    start_sandbox
    assert_works "$WORK/installed"
}

@test "the Debian package passes lintian, installs, works and purges" {
    mkdir unpacked
    tar --extract --file "$TARBALL" --directory unpacked --strip-components 1
    env -C unpacked DEB_BUILD_OPTIONS="nocheck noopt noautodbgsym parallel=$JOBS" \
        DEB_CFLAGS_APPEND=-g0 dpkg-buildpackage --no-sign -z1 > build.log 2>&1 || fail "$(tail -n 40 build.log)"
    rm -r unpacked
    lintian --fail-on error,warning tandemfs_*.changes

    start_sandbox
    inside dpkg --install tandemfs_*.deb
    assert_equal "$(inside /usr/bin/tandemfs --version)" \
        "tandemfs $(dpkg-deb --field tandemfs_*.deb Version)"
    assert_works /usr/bin/tandemfs
    inside mount -t fuse.tandemfs "$WORK/store" db
    assert_transfer db
    inside umount db
    inside dpkg --purge tandemfs
    inside test ! -e /usr/bin/tandemfs
}
