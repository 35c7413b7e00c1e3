#!/usr/bin/env bats
# Tables, and the records and folders in them.

load helpers

@test "a folder at the root is a table, in the bulk engine at first" {
    mkdir "$MNT/people"
    put "$MNT/people/alice" 100
    assert_lists "$MNT" bulk hot people
    assert_lists "$MNT/.tables" bulk hot people
    assert_holds "$MNT/.tables/people/engine" bulk
    assert_holds "$MNT/people/alice" 100
    assert_missing "$MNT/bulk/alice" "$MNT/.tables/nothing"
    assert_fails_with EEXIST mkdir "$MNT/people"
}

@test "only an empty table can be removed, and its name starts afresh" {
    put "$MNT/hot/f" 1
    assert_fails_with ENOTEMPTY rmdir "$MNT/hot"
    rm -r "$MNT/hot"
    assert_missing "$MNT/hot" "$MNT/.tables/hot"
    mkdir "$MNT/hot"
    assert_lists "$MNT/hot"
    assert_holds "$MNT/.tables/hot/engine" bulk
}

@test "a renamed table keeps its records and its engine" {
    put "$MNT/hot/f" 1
    mv "$MNT/hot" "$MNT/warm"
    assert_missing "$MNT/hot" "$MNT/.tables/hot"
    crash_and_remount
    assert_holds "$MNT/warm/f" 1
    assert_holds "$MNT/.tables/warm/engine" hot
}

@test "a table can be renamed over an empty one only" {
    put "$MNT/hot/f" 1
    assert_fails_with ENOTEMPTY mv -T "$MNT/bulk" "$MNT/hot"
    mv -T "$MNT/hot" "$MNT/bulk"
    assert_lists "$MNT" bulk
    assert_holds "$MNT/bulk/f" 1
}

@test "a table's name is any bytes, up to 255" {
    local names=('a b' $'line\nbreak' "$(printf 'n%.0s' {1..255})" $'\xff\'";--')
    mkdir -- "${names[@]/#/$MNT/}"
    assert_fails_with ENAMETOOLONG mkdir "$MNT/${names[2]}n"
    remount
    assert_lists "$MNT" "${names[0]}" bulk hot "${names[@]:1}"
}

@test "tables are made, renamed and removed with their transaction" {
    put "$MNT/hot/f" 1
    for verdict in abort commit; do
        assert_lists "$MNT" bulk hot
        t=$(begin)
        rmdir "$t/bulk"
        mv "$t/hot" "$t/archive"
        mkdir "$t/hot"
        put "$t/hot/f" 2
        assert_lists "$t" archive hot
        assert_lists "$MNT" bulk hot
        put "$t/.ctl" "$verdict"
    done
    crash_and_remount
    assert_lists "$MNT" archive hot
    assert_holds "$MNT/archive/f" 1
    assert_holds "$MNT/hot/f" 2
}

@test "an older view keeps a table that was removed" {
    put "$MNT/hot/f" 1
    put "$MNT/bulk/f" 2
    t=$(begin)
    rm -r "$MNT/hot" "$MNT/bulk"
    mkdir "$MNT/later"
    assert_lists "$t" bulk hot
    assert_holds "$t/hot/f" 1
    assert_holds "$t/bulk/f" 2
}

list_in_byte_order() {
    local names=($'\x01' ' ' -n .dot 10 9 B a 'a b' a-b a.b a0 aa $'\x7f' $'\xc3\xa9' $'\xff')
    printf '%s\0' "${names[@]}" | sort -zr | xargs -0 touch --
    rm a
    mkdir a
    touch a/inner
    assert_lists . "${names[@]}"
}

@test "listings come in byte order" {
    everywhere list_in_byte_order
}

@test "long listings too, with a view's own changes merged in" {
    for table in hot bulk; do
        { echo begin && seq 2 2 6000 | sed "s|.*|put $table/& x|" && echo commit; } > "$MNT/.batch"
        t=$(begin)
        (cd "$t/$table" && seq 1 20 6000 | xargs touch && seq 100 100 6000 | xargs rm)
        { seq 1 20 6000 && seq 2 2 6000 | grep -v '00$'; } | sort > expected
        diff expected <(ls -U "$t/$table")
        commit "$t"
        diff expected <(ls -U "$MNT/$table")
    done
}

@test "bytes, modes, owners, times and links survive a remount and a kill" {
    for table in "$MNT"/{hot,bulk}; do
        mkdir -p "$table/folder/empty"
        head -c 100000 /dev/urandom > "$table/folder/large"
        put "$table/small" small
        ln -s folder/large "$table/link"
        chmod 750 "$table" "$table/small"
        ((EUID != 0)) || chown -h 70001:70002 "$table"/{.,link,folder}
        touch -h -d '2001-02-03 04:05:06.789012345' "$table"/{.,link,small,folder}
    done
    before=$(describe_tree "$MNT")
    crash_and_remount
    assert_equal "$(describe_tree "$MNT")" "$before"
    remount
    assert_equal "$(describe_tree "$MNT")" "$before"
}

@test "the times that the clock gave to folders survive a remount" {
    mkdir "$MNT"/{hot,bulk}/folder
    touch -d @1000 "$MNT"/{hot,bulk}/folder
    touch "$MNT"/{hot,bulk}/folder/f
    before=$(describe_tree "$MNT")
    remount
    assert_equal "$(describe_tree "$MNT")" "$before"
}
