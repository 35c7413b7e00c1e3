#!/usr/bin/env bats
# The format promise, for a member's store and the keys in etcd. See format.bats.

load helpers
load cluster
load cluster_work

FORMATS=$BATS_TEST_DIRNAME/../format

# restore SAMPLE: makes b.store, and gives etcd just the sample's keys.
restore() {
    local key value
    rm -rf b.store
    tar --extract --xz --no-same-owner --file "$1/member.tar.xz"
    etcd_ctl del --prefix tandemfs/ > /dev/null
    while read -r key value; do
        base64 --decode <<< "$value" | etcd_ctl put "$key" > /dev/null
    done < "$1/keys"
}

@test "each sample's replica applies the log that it has missed, and takes over" {
    start_etcd
    for sample in "$FORMATS"/*/cluster; do
        restore "$sample"
        start_member b
        wait_for_role b primary
        "$PYTHON" "$FORMATS/describe.py" b | diff -u "$sample/expected" -
        assert_equal "$(changes_of b "$(stat_of b changes.oldest)" | grep -c ' put bulk/many/')" 40
        check_stores b
    done
}

@test "a cluster of a newer format is refused by name" {
    start_etcd
    restore "$FORMATS/1/cluster"
    etcd_ctl put tandemfs/trial/state/identity '{"format": 999}'
    assert_refused b 'the cluster trial has format version 999' "$(member_options b)"
}
