#!/usr/bin/env bats
# An installed tandemfs among the system's own tools: mount, fstab, fusermount3 and systemd.

load helpers

AS_NOBODY=(setpriv --reuid nobody --regid nogroup --clear-groups)

# Fills the hot table, so that the daemon has a checkpoint to write when it is unmounted.
load_hot_table() {
    inside dd if=/dev/zero of=db/accounts/filler bs=1M count=48 status=none
}

mount_options() {
    inside findmnt --noheadings --output OPTIONS --mountpoint "$1" | tr , '\n'
}

# The unit's ExecStart, with the variables that systemd would give instance $1.
start_unit_by_hand() {
    local script
    script=$(inside sed -n -e "s/%i/$1/g" -e 's/^Environment=//p' -e 's/^ExecStart=//p' \
        -e 's/^EnvironmentFile=-\(.*\)/[ ! -e \1 ] || . \1/p' \
        /usr/local/lib/systemd/system/tandemfs@.service)
    inside sh -ec "$script"
}

@test "an ordinary user mounts, commits and unmounts" {
    start_installed
    install -d -o nobody home
    cd home
    assert_works tandemfs "${AS_NOBODY[@]}"
    assert_equal "$(find store ! -user nobody)" ''

    inside "${AS_NOBODY[@]}" tandemfs mount store db
    run mount_options db
    assert_line "user_id=$(id -u nobody)"
    inside "${AS_NOBODY[@]}" fusermount3 -u db
    inside "${AS_NOBODY[@]}" tandemfs mount store db
    assert_transfer db "${AS_NOBODY[@]}"
}

@test "an ordinary user's mount clears their dead one" {
    start_installed
    install -d -o nobody home
    cd home
    inside "${AS_NOBODY[@]}" tandemfs mount store db
    commit_transfer db "${AS_NOBODY[@]}"
    inside kill -KILL "$(inside "${AS_NOBODY[@]}" sed -n 's/^pid //p' db/.stats)"
    inside "${AS_NOBODY[@]}" tandemfs mount store db
    assert_transfer db "${AS_NOBODY[@]}"
}

@test "a user who may not open /dev/fuse is told so" {
    start_installed
    install -d -o nobody home
    cd home
    inside chmod 600 /dev/fuse
    run inside "${AS_NOBODY[@]}" tandemfs mount store db
    assert_failure 1
    assert_output --partial /dev/fuse
    assert [ ! -e store/catalog.db ]
}

@test "mount -t fuse.tandemfs mounts, and read-only with -o ro" {
    start_installed
    mkdir db
    inside mount -t fuse.tandemfs "$WORK/store" db
    run inside findmnt --noheadings --raw --output SOURCE,FSTYPE --mountpoint db
    assert_output "$WORK/store fuse.tandemfs"
    commit_transfer db
    inside umount db

    inside mount -t fuse.tandemfs -o ro "$WORK/store" db
    assert_transfer db
    run inside mkdir db/more
    assert_failure
    assert_output --partial 'Read-only file system'
}

@test "mount -t fuse.tandemfs fails with the reason" {
    start_installed
    mkdir db photos
    touch photos/cat
    run inside mount -t fuse.tandemfs "$WORK/photos" db
    assert_failure
    assert_output --partial "$WORK/photos"
    assert_equal "$(ls -A photos)" cat
}

@test "the fstab line in the manual mounts" {
    start_installed
    grep -m 1 '^/.* fuse.tandemfs ' "$SOURCE/docs/installing.md" > fstab
    read -r _ folder _ < fstab
    inside mkdir -p "$folder"
    inside mount --fstab fstab --all
    commit_transfer "$folder"
    assert_transfer "$folder" "${AS_NOBODY[@]}"

    # A second run must see that the line is mounted already.
    inside mount --fstab fstab --all
    assert_equal "$(inside grep -c " $folder " /proc/self/mounts)" 1
}

@test "an fstab line takes the usual options" {
    start_installed
    mkdir 'my db'
    options=defaults,noauto,nofail,_netdev,noatime,nodev,nosuid,noexec,comment=x
    options+=,x-systemd.automount,x-systemd.idle-timeout=1min,pool=16M,txn_timeout=60
    printf '%s\n' "$WORK/my\040store $WORK/my\040db fuse.tandemfs $options 0 0" > fstab
    inside mount --fstab fstab "$WORK/my db"
    commit_transfer 'my db'
    assert [ -e 'my store/catalog.db' ]
    run mount_options 'my db'
    for option in noatime nodev nosuid noexec; do
        assert_line "$option"
    done
}

@test "umount and fusermount3 -u lose nothing, and a mount straight after waits" {
    start_installed
    inside tandemfs mount store db
    commit_transfer db
    for unmount in umount 'fusermount3 -u' 'umount --lazy'; do
        load_hot_table
        inside sh -ec "echo '$unmount' >> db/ledger/log; $unmount db; tandemfs mount store db"
        assert_transfer db
    done
    assert_equal "$(inside cat db/ledger/log)" $'umount\nfusermount3 -u\numount --lazy'
}

@test "systemd accepts the unit" {
    start_installed
    run inside systemd-analyze verify tandemfs@example.service
    assert_success
    refute_output --partial tandemfs
}

@test "the unit's command mounts the default folders, or those of its configuration" {
    start_installed
    start_unit_by_hand example
    commit_transfer /srv/tandemfs/example
    inside kill -TERM "$(inside sed -n 's/^pid //p' /srv/tandemfs/example/.stats)"

    inside mkdir -p /etc/tandemfs
    printf '%s\n' STORE=/var/lib/tandemfs/example "MOUNTPOINT=$WORK/db" OPTIONS=ro,pool=16M |
        inside tee /etc/tandemfs/other.conf
    start_unit_by_hand other
    assert_transfer db
    run mount_options db
    assert_line ro
    run -1 inside findmnt --mountpoint /srv/tandemfs/example
}
