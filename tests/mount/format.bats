#!/usr/bin/env bats
# The format promise. Each folder tests/format/N holds a store that format N's release wrote and
# left with a log to replay, and what it showed. A new format adds a folder; no old one changes.

load helpers

FORMATS=$BATS_TEST_DIRNAME/../format

setup() {
    make_workspace
}

# each_sample COMMAND...: runs it with each format's store as $STORE, and its folder as $SAMPLE.
each_sample() {
    for SAMPLE in "$FORMATS"/*/; do
        echo "format $(basename "$SAMPLE"):"
        unpack "$SAMPLE"
        "$@"
    done
}

unpack() {
    rm -rf store saved
    tar --extract --xz --no-same-owner --file "$1/store.tar.xz"
}

newest_format() {
    find "$FORMATS" -mindepth 1 -maxdepth 1 -type d -printf '%f\n' | sort -n | tail -n 1
}

assert_as_expected() {
    "$PYTHON" "$FORMATS/describe.py" "$MNT" > actual
    diff -u "$SAMPLE/expected" actual
    "$PYTHON" "$FORMATS/features.py" "$MNT" | diff -u "$SAMPLE/features" -
}

opens_as_expected() {
    mount_store
    (($(counter recovery.replayed) > 0))
    counter_is recovery.dropped 0
    assert_as_expected
    wait_until grep -qx 'moving 0' "$MNT/.tables/moving/stats"
    remount
    counter_is recovery.replayed 0
    assert_as_expected
    unmount_store
}

@test "each format's sample shows all it held, after replay and after a checkpoint" {
    each_sample opens_as_expected
}

takes_writes() {
    "$TANDEMFS" check store
    mount_store
    batch begin 'add hot/across 1' 'add bulk/across 1' 'put bulk/new/record 1' commit
    crash_and_remount
    assert_holds "$MNT/hot/across" 71
    assert_holds "$MNT/bulk/across" 31
    unmount_store
    "$TANDEMFS" check store
}

@test "each format's sample passes the check, and takes new commits" {
    each_sample takes_writes
}

salvages_whole() {
    "$TANDEMFS" check store --salvage saved
    STORE=$WORK/saved mount_store
    "$PYTHON" "$FORMATS/describe.py" "$MNT" > actual
    diff -u <(sed 's/ inode=[0-9]*//' "$SAMPLE/expected") <(sed 's/ inode=[0-9]*//' actual)
    unmount_store
}

@test "each format's sample is salvaged whole" {
    each_sample salvages_whole
}

@test "the format that this release writes has a sample" {
    make_store
    unmount_store
    assert_equal "$(sqlite3 store/catalog.db 'PRAGMA user_version')" "$(newest_format)"
}

# assert_refused FILE VERSION
assert_refused() {
    local before command
    before=$(find store -type f -exec cksum {} +)
    for command in 'mount store mnt' 'check store' 'check store --salvage saved'; do
        # A salvage does not read the feed.
        [[ $1 != bulk/feed/* || $command != *salvage* ]] || continue
        # shellcheck disable=SC2086 # several words
        run -1 "$TANDEMFS" $command
        assert_output --partial "store/$1 has format version $2, and this tandemfs reads up to"
        refute_output --partial damaged
    done
    assert_equal "$(find store -type f -exec cksum {} +)" "$before"
    assert_missing saved
}

@test "a newer version of any kind of file is refused by name" {
    newer=$(($(newest_format) + 1))
    unpack "$FORMATS/$(newest_format)"
    runs=(store/bulk/spill/*) feed=(store/bulk/feed/*)
    for file in catalog.db {hot,bulk}/checkpoint {hot,bulk}/log/000000000000000{0,1} \
        "${runs[0]#store/}" "${feed[0]#store/}"; do
        unpack "$FORMATS/$(newest_format)"
        if [[ $file == catalog.db ]]; then
            sqlite3 store/catalog.db "PRAGMA user_version = $newer"
        else
            program damage version "$file" "$newer"
        fi
        assert_refused "$file" "$newer"
    done
}
