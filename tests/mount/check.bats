#!/usr/bin/env bats
# tandemfs check, and its salvage.

load helpers

FIRST_SEGMENT=0000000000000000

# One store serves as the start of all tests. Its long names give the bulk tree three levels, and
# the hot checkpoint has several frames.
setup_file() {
    make_workspace
    make_store
    local table
    for table in hot bulk; do
        mkdir -p "$MNT/$table/outer/inner"
        put "$MNT/$table/small" small
        put "$MNT/$table/outer/inner/deep" deep
        seq -f "$table-line-%06g" 8000 | dd of="$MNT/$table/large" bs=1M iflag=fullblock status=none
        put "$MNT/$table/sparse" start
        truncate -s 100K "$MNT/$table/sparse"
        ln -s small "$MNT/$table/link"
        chmod 751 "$MNT/$table/outer"
        setfattr -n user.colour -v blue "$MNT/$table/small"
        seq 1000 | awk -v table="$table" '
            BEGIN { print "begin" }
            { printf "put %s/many/%0200d %s-record-%04d-%0900d\n", table, $1, table, $1, 0 }
            END { print "commit" }' > "$MNT/.batch"
    done
    cp -a "$MNT" "$BATS_FILE_TMPDIR/original"
    describe_tree "$MNT" > "$BATS_FILE_TMPDIR/description"
    find "$MNT"/{hot,bulk} -maxdepth 2 -not -path '*/many/*' -printf '%p %i\n' |
        sed "s|^$MNT/||" > "$BATS_FILE_TMPDIR/inodes"
    unmount_store
    cp -a "$STORE" "$BATS_FILE_TMPDIR/store"
    teardown
}

setup() {
    make_workspace
    cp -a "$BATS_FILE_TMPDIR"/{store,inodes} .
}

damage() {
    program damage "$@"
}

fingerprint() {
    find "$STORE" -printf '%P %s %T@\n' -type f -exec cksum {} + | sort
}

# assert_damaged TEXT...: the check fails, says each text, and changes nothing.
assert_damaged() {
    local before text
    before=$(fingerprint)
    run -1 "$TANDEMFS" check "$STORE"
    for text; do
        assert_output --partial "$text"
    done
    assert_output --partial "--salvage DEST"
    assert_equal "$(fingerprint)" "$before"
}

# salvage STATUS: the result must be sound, and is then mounted. Sets $output.
salvage() {
    local before
    before=$(fingerprint)
    run "-$1" "$TANDEMFS" check "$STORE" --salvage saved
    assert_equal "$(fingerprint)" "$before"
    assert_equal "$(ls saved)" $'bulk\ncatalog.db\nhot'
    "$TANDEMFS" check saved
    STORE=$WORK/saved mount_store
}

assert_salvages_everything() {
    salvage 0
    assert_output --partial "saved holds everything"
    assert_equal "$(describe_tree "$MNT")" "$(< "$BATS_FILE_TMPDIR/description")"
}

# assert_salvages_all_but MOST: some records are missing, all of them listed; the rest are right.
assert_salvages_all_but() {
    local counts
    salvage 1
    assert_equal "$(sed -n 's/^lost: //p' <<< "$output")" "$(< "$MNT/lost+found/list")"
    counts=$(program salvaged "$BATS_FILE_TMPDIR/original" "$MNT")
    ((${counts#* } > 0 && ${counts#* } <= $1)) || fail "kept and missing: $counts"
}

# Leaves commits 1 to COUNT in the logs, each of which writes both engines and 100 KB of the bulk log.
log_commits() {
    local number
    mount_store
    for ((number = 1; number <= $1; number++)); do
        printf 'begin\nput hot/count %d\nput bulk/count %d\nput bulk/fill commit-%d-%0100000d\ncommit\n' \
            "$number" "$number" "$number" 0 > "$MNT/.batch"
    done
    kill_daemon
}

# segment_with TEXT: the first segment of the bulk log that holds the text.
segment_with() {
    (cd "$STORE" && grep -l "$1" bulk/log/* | head -n 1)
}

assert_count() {
    assert_holds "$MNT/hot/count" "$1"
    assert_holds "$MNT/bulk/count" "$1"
    assert_regex "$(head -c 20 "$MNT/bulk/fill")" "^commit-$1-"
}

# ---- Checking

@test "a sound store passes, in silence apart from its verdict" {
    run -0 --separate-stderr "$TANDEMFS" check store
    assert_output --regexp '^store is sound: 2 tables, 6 folders, 2010 records, [0-9]+ bytes$'
    assert_equal "${stderr-}" ""
}

@test "a store with a log to replay passes, and stays as it is" {
    log_commits 3
    before=$(fingerprint)
    mkdir temporary
    TMPDIR=$WORK/temporary run -0 "$TANDEMFS" check store
    assert_output --partial "2013 records"
    assert_equal "$(fingerprint)" "$before"
    assert_lists temporary
}

@test "a torn tail is no damage" {
    log_commits 3
    segment=$(segment_with commit-3-)
    sector=$(($(damage find "$segment" commit-3-) / 512 + 20))
    dd if=/dev/zero of="store/$segment" bs=512 seek="$sector" count=1 conv=notrunc status=none
    run -0 "$TANDEMFS" check store
    assert_output --partial "dropped 1 unacknowledged"
    salvage 0
    assert_count 2
}

@test "a read-only copy can be checked" {
    log_commits 1
    chmod -R a+rX,a-w store
    chmod 755 "$WORK"
    cp "$TANDEMFS" tandemfs
    as_user=()
    ((EUID != 0)) || as_user=(setpriv --reuid 65534 --regid 65534 --clear-groups)
    run -1 "${as_user[@]}" touch store/bulk/pages
    run "${as_user[@]}" env -u TMPDIR ./tandemfs check store
    chmod -R u+w store
    assert_success
}

@test "a store in use is refused" {
    mount_store
    run -1 "$TANDEMFS" check store
    assert_output "tandemfs: the store store is in use; unmount it first"
    run -1 "$TANDEMFS" check store --salvage saved
    assert_output --partial "in use"
    assert_missing saved
}

@test "no store is made where there is none" {
    run -1 "$TANDEMFS" check absent
    assert_missing absent
    mkdir empty
    run -1 "$TANDEMFS" check empty
    assert_output --partial "empty is not a store"
    run -1 "$TANDEMFS" check empty --salvage saved
    assert_lists empty
    assert_missing saved
    run -2 "$TANDEMFS" check
    run -2 "$TANDEMFS" check store --salvage
}

@test "progress shows on a terminal" {
    run -0 script --quiet --return --command "'$TANDEMFS' check store" /dev/null
    assert_output --partial $'\rreading the hot checkpoint: '
    assert_output --partial $'\r\033[Kstore is sound'
}

@test "one run names the damage in every file" {
    log_commits 2
    leaf=$(damage page 0 bulk-record)
    frame=$(damage frames | sed -n 2p)
    segment=$(segment_with commit-2-)
    offset=$(damage find "$segment" commit-2-)
    damage flip bulk/pages $((leaf + 5000))
    damage flip hot/checkpoint $((frame + 100))
    damage flip "$segment" "$offset"
    damage flip catalog.db 0
    assert_damaged "bulk/pages is damaged at offset $leaf:" \
        "hot/checkpoint is damaged at offset $frame:" \
        "$segment is damaged at offset $((offset / 512 * 512)):" \
        "catalog.db is damaged" "found 4 problems"
}

@test "a missing or truncated file is named" {
    log_commits 1
    mv store whole
    for file in catalog.db {hot,bulk}/checkpoint bulk/pages {hot,bulk}/log/"$FIRST_SEGMENT"; do
        for action in rm 'truncate -s 100'; do
            rm -rf store
            cp -a whole store
            $action "store/$file"
            assert_damaged "store/$file is damaged"
        done
    done
}

@test "a sector that the checkpoint has replaced is checked too, and costs nothing" {
    damage flip "hot/log/$FIRST_SEGMENT" 4200
    assert_damaged "hot/log/$FIRST_SEGMENT is damaged at offset 4096:"
    assert_salvages_everything
}

@test "logs that disagree are damage" {
    cp -a store/hot/log old-log
    log_commits 3
    rm -r store/hot/log
    mv old-log store/hot/log
    assert_damaged "hot/log/" "the log breaks off before commits that were durable"
    salvage 1
    assert_output --partial "hot/log/"
    assert_line --regexp '^lost: the commits after commit [0-9]+ are lost$'
    assert_missing "$MNT"/{hot,bulk}/count
}

# Each line of standard input has a fault, and what the check must say.
each_forged_fault() {
    local fault message
    mv store whole
    while read -r fault message; do
        echo "fault: $fault"
        rm -rf store saved
        cp -a whole store
        damage forge "$fault"
        assert_damaged "$message"
        run "$TANDEMFS" check store --salvage saved
        assert_output --partial "saved holds"
        "$TANDEMFS" check saved
    done
}

@test "faults of the B+-tree are found behind right checksums" {
    each_forged_fault <<'END'
level     is on the wrong level
twice     is in the tree twice
unmapped  is in the tree but not the map
order     has a key outside the range that its parent gives it
tuple     has a tuple that makes no sense
END
}

@test "faults of folders are found behind right checksums" {
    each_forged_fault <<'END'
parentless    in table bulk has entries but does not exist
headless      bulk/outer/inner is a folder without a head
unlisted      in table bulk has a head but no entry
misplaced     bulk/outer/inner is a folder whose head names another place
timeless      in table bulk has no times
stray-times   in table bulk has times but no head
cycle         in table bulk is in a cycle
END
}

@test "faults of entries, chunks and routes are found behind right checksums" {
    each_forged_fault <<'END'
twin          bulk/twin has the inode number of another entry
shared        bulk/shared has the content id of another record
future        bulk/future has an inode number that was never given out
garbled       bulk/garbled has an entry that makes no sense
slash         a/b" makes no sense
stray-chunk   in table bulk has chunks but no record
long-chunk    in table bulk has bytes beyond the end
other-engine  which is in the other engine
no-table      which does not exist
END
}

# ---- Large commits

# Leaves commits 1 to 3 in the logs. Each writes both engines, and has its bulk part in runs.
log_large_commits() {
    local number
    mount_store -o spill=64K
    for number in 1 2 3; do
        batch begin "put hot/count $number" "put bulk/count $number" \
            "put bulk/fill commit-$number-$(printf %0100000d 0)" \
            "del bulk/many/$(printf %0200d "$number")" commit
    done
    describe_tree "$MNT" > description
    kill_daemon
}

run_with() {
    (cd "$STORE" && grep -l "$1" bulk/spill/*)
}

@test "commits in runs are checked, and salvaged whole" {
    log_large_commits
    assert_equal "$(segment_with commit-2-)" ""
    put store/bulk/spill/00000000ffffffff "no commit names this"
    before=$(fingerprint)
    run -0 "$TANDEMFS" check store
    assert_output --partial "2010 records"
    assert_equal "$(fingerprint)" "$before"
    salvage 0
    assert_equal "$(describe_tree "$MNT")" "$(< description)"
}

@test "a damaged run is named, and costs the commits from there on in both engines" {
    log_large_commits
    second=$(run_with commit-2-)
    third=$(run_with commit-3-)
    cp "store/$second" whole
    while IFS='|' read -r action message; do
        cp whole "store/$second"
        $action
        assert_damaged "store/$second is damaged at offset $message"
    done <<END
rm store/$second|0: the file is missing
truncate -s 1000 store/$second|40: the file is too short
damage flip $second 8|0: the header's checksum is wrong
cp store/$third store/$second|24: it is another run than its name says
damage flip $second 100|40: a block's checksum is wrong
END
    rm "store/$third"
    assert_damaged "$second is damaged" "$third is damaged" "found 2 problems"
    salvage 1
    assert_line --regexp '^lost: the commits after commit [0-9]+ are lost$'
    assert_count 1
}

@test "a copy may lack the empty folder for runs" {
    rmdir store/bulk/spill
    run -0 "$TANDEMFS" check store
    assert_missing store/bulk/spill
}

# ---- Salvage

@test "the salvage of a sound store is a copy, with engines and attributes" {
    assert_salvages_everything
    assert_holds "$MNT/.tables/hot/engine" hot
    assert_holds "$MNT/.tables/bulk/engine" bulk
    assert_equal "$(getfattr --absolute-names --only-values -n user.colour "$MNT/bulk/small")" blue
    assert_equal "$(stat -c %a saved)" 700
}

@test "a damaged leaf costs only its records" {
    damage flip bulk/pages $(($(damage page 0 bulk-record) + 5000))
    assert_salvages_all_but 8
    assert_line --regexp '^lost: bulk/many: names from [0-9]+ before [0-9]+ may be missing$'
}

@test "later commits bring back what a damaged leaf had held" {
    mount_store
    for number in 7 8 9; do
        batch "put bulk/many/$(printf %0200d "$number") new"
    done
    kill_daemon
    damage flip bulk/pages $(($(damage page 0 bulk-record-0008) + 5000))
    salvage 1
    assert_holds "$MNT/bulk/many/$(printf %0200d 8)" new
}

@test "a record that lacks a chunk does not keep its name" {
    damage flip bulk/pages $(($(damage page 0 bulk-line-004000) + 5000))
    assert_salvages_all_but 1
    assert_line --regexp '^lost: bulk/large: a part of the record is lost; .* lost\+found/content-'
    assert_missing "$MNT/bulk/large"
    assert_equal "$(stat -c %s "$MNT"/lost+found/*.partial)" 136000
    grep -q bulk-line-008000 "$MNT"/lost+found/*.partial
}

@test "the chunks of a record whose entry is lost go to lost+found" {
    damage flip bulk/pages $(($(damage page 0 sparse) + 5000))
    salvage 1
    assert_line --partial "the name and size of a record are lost"
    grep -lq bulk-line-000001 "$MNT"/lost+found/*.partial
    # Their heads know where the folders belong.
    [[ -d $MNT/bulk/outer/inner && -f $MNT/bulk/many/$(printf %0200d 500) ]]
    program salvaged "$BATS_FILE_TMPDIR/original" "$MNT"
}

@test "a folder that has lost its entry goes back to its place" {
    damage forge unlisted
    salvage 0
    assert_holds "$MNT/bulk/outer/inner/deep" deep
}

@test "folders in a cycle go to lost+found" {
    damage forge cycle
    salvage 1
    assert_equal "$(find "$MNT/lost+found" -name deep -exec cat {} +)" deep
}

@test "a table named lost+found stays the user's" {
    mount_store
    mkdir "$MNT/lost+found"
    put "$MNT/lost+found/list" mine
    unmount_store
    damage flip bulk/pages $(($(damage page 0 bulk-record) + 5000))
    salvage 1
    assert_holds "$MNT/lost+found/list" mine
    grep -q "may be missing" "$MNT/lost+found.1/list"
}

@test "damaged inner pages cost nothing" {
    root=$(damage page root)
    inner=$(damage page 1)
    assert [ "$root" != "$inner" ]
    cp -a store whole
    for page in "$inner" "$root"; do
        damage flip bulk/pages $((page + 5000))
        assert_damaged "bulk/pages is damaged at offset $page:"
        assert_salvages_everything
        unmount_store
        rm -r saved store
        cp -a whole store
    done
}

@test "a damaged leaf below a damaged root is a loss" {
    pages=("$(damage page root)" "$(damage page 0 bulk-line-004000)")
    damage flip bulk/pages $((pages[0] + 5000))
    damage flip bulk/pages $((pages[1] + 5000))
    assert_salvages_all_but 2
    assert_missing "$MNT/bulk/large"
}

@test "a truncated file of pages keeps those that are left" {
    truncate -s 1M store/bulk/pages
    salvage 1
    assert_output --partial "bulk/pages is damaged at offset 1048576"
    assert_equal "$(describe_tree "$MNT/hot")" "$(describe_tree "$BATS_FILE_TMPDIR/original/hot")"
    (($(find "$MNT" -type f -exec grep -l bulk-record {} + | wc -l) > 500))
}

@test "a damaged frame of the hot checkpoint costs only its records" {
    frame=$(damage frames | sed -n 3p)
    cp -a store whole
    for offset in 100 8 10; do # in its contents, and in its size
        damage flip hot/checkpoint $((frame + offset))
        assert_salvages_all_but 240
        assert_line --regexp '^lost: hot/many: names after [0-9]+ before [0-9]+ may be missing$'
        unmount_store
        rm -r saved store
        cp -a whole store
    done
}

@test "a log that goes back to the start stands in for its checkpoint" {
    rm store/hot/checkpoint
    damage flip bulk/checkpoint 9
    assert_salvages_everything
}

@test "an engine without a checkpoint or an old log is lost, and the other kept" {
    log_commits 30
    mount_store
    unmount_store
    assert_missing "store/bulk/log/$FIRST_SEGMENT"
    rm store/bulk/checkpoint
    salvage 1
    assert_line "lost: all bulk tables are lost"
    assert_line "lost: bulk: the table is lost"
    assert_lists "$MNT" hot lost+found
    assert_holds "$MNT/hot/count" 30
}

@test "a damaged log keeps the commits before the damage, in both engines" {
    log_commits 5
    segment=$(segment_with commit-4-)
    damage flip "$segment" "$(damage find "$segment" commit-4-)"
    salvage 1
    assert_line --regexp '^lost: the commits after commit [0-9]+ are lost$'
    assert_count 3
}

@test "a truncated segment keeps the commits before its end" {
    log_commits 5
    segment=$(segment_with commit-3-)
    truncate -s "$(damage find "$segment" commit-3-)" "store/$segment"
    salvage 1
    assert_count 2
}

@test "a missing segment keeps the commits before it" {
    log_commits 40
    segment=$(segment_with commit-20-)
    first=$(grep -aom 1 'commit-[0-9]*-' "store/$segment" | head -n 1 | tr -dc 0-9)
    rm "store/$segment"
    assert_damaged "$segment is damaged at offset 0: the file is missing"
    salvage 1
    assert_line --regexp '^lost: the commits after commit [0-9]+ are lost$'
    kept=$(< "$MNT/hot/count")
    ((kept >= first - 2 && kept < first))
    assert_count "$kept"
}

@test "a segment's damaged header costs nothing" {
    log_commits 3
    damage flip "$(segment_with commit-2-)" 20
    assert_damaged "is damaged at offset 0: the header's checksum is wrong"
    salvage 0
    assert_count 3
}

@test "without the catalog, tables keep their names and engines" {
    cp -a store whole
    for action in rm 'truncate -s 5000'; do
        $action store/catalog.db
        salvage 1
        assert_line "lost: .: the folder's mode, owner, attributes and times are lost"
        assert_equal "$(program salvaged "$BATS_FILE_TMPDIR/original" "$MNT")" "2010 0"
        assert_holds "$MNT/.tables/hot/engine" hot
        unmount_store
        rm -r saved store
        cp -a whole store
    done
}

@test "a destination that is not empty, or is inside the store, is refused" {
    mkdir saved
    put saved/precious data
    run -1 "$TANDEMFS" check store --salvage saved
    assert_output --partial "is not empty"
    assert_lists saved precious
    run -1 "$TANDEMFS" check store --salvage store/inside
    assert_missing store/inside
}

# Starts a salvage as $SALVAGE, and stops it in the middle: its losses fill a pipe that nobody reads.
start_stuck_salvage() {
    mount_store
    seq -f 'put bulk/folders/%0200g/record 1' 1000 > "$MNT/.batch"
    unmount_store
    pages=("$(damage page root)" "$(damage page 0 bulk-record)")
    damage flip bulk/pages "${pages[0]}"
    damage flip bulk/pages "${pages[1]}"
    mkfifo losses
    exec {LOSSES}<> losses
    "$TANDEMFS" check store --salvage saved > losses 3>&- &
    SALVAGE=$!
    read -r -u "$LOSSES"
}

@test "a salvage that is killed leaves nothing that mounts" {
    start_stuck_salvage
    kill_and_reap "$SALVAGE"
    assert [ -e saved/unfinished-salvage/catalog.db ]
    run -1 "$TANDEMFS" mount saved mnt
    assert_output --partial "neither empty nor a store"
    run -1 "$TANDEMFS" check saved
}

@test "a salvage that is told to end leaves nothing" {
    start_stuck_salvage
    kill -TERM "$SALVAGE"
    cat <&"$LOSSES" > /dev/null 3>&- &
    wait "$SALVAGE" || ended=$?
    assert_equal "${ended-0}" 143
    assert_missing saved
}

@test "a salvage that fails leaves nothing" {
    run -1 bash -c 'trap "" XFSZ; ulimit -f 1000; exec "$@"' bash \
        "$TANDEMFS" check store --salvage new/saved
    assert_output --partial "cannot salvage store: File too large"
    assert_missing new
}
