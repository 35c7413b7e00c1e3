#!/usr/bin/env bats
# The release tarball, and the Debian package built from it. These builds prove the packaging, so
# they are not optimised, and they do not run the unit tests again.

load helpers

setup_file() {
    cd "$BATS_FILE_TMPDIR" || return
    "$SOURCE/configure" --quiet
    make -s dist
    TARBALL=$(realpath tandemfs-*.tar.gz)
    export TARBALL
}

unpack() {
    mkdir unpacked
    tar --extract --file "$TARBALL" --directory unpacked --strip-components 1
}

@test "the tarball holds every source file" {
    run comm -23 <(git -C "$SOURCE" ls-files ':!.ci' ':!*.gitignore' | sort) \
        <(tar --list --file "$TARBALL" | cut -d / -f 2- | sort)
    assert_output ''
}

@test "make distcheck passes" {
    "$SOURCE/configure" --quiet
    make -s -j "$JOBS" distcheck DISTCHECK_CONFIGURE_FLAGS='--quiet CFLAGS=-O0' TESTS=
}

@test "the tarball builds, installs and works" {
    start_sandbox
    unpack
    env -C unpacked ./configure --quiet --disable-dependency-tracking CFLAGS=-O0
    make -s -j "$JOBS" -C unpacked
    inside make -s -C unpacked install
    rm -r unpacked
    assert_works /usr/local/bin/tandemfs
}

@test "the Debian package passes lintian, installs, works and purges" {
    unpack
    env -C unpacked DEB_BUILD_OPTIONS="nocheck noopt noautodbgsym parallel=$JOBS" \
        dpkg-buildpackage --no-sign -z1 > build.log 2>&1 || fail "$(tail -n 40 build.log)"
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
