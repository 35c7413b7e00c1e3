#!/usr/bin/env bats
# .batch: transactions as lines of text.

load helpers

@test "a shell sends a guarded transfer, and learns when it is refused" {
    put "$MNT/hot/alice" 40
    put transfer begin 'add hot/alice -30' 'min hot/alice 0' 'add bulk/bob 30' commit
    cat transfer > "$MNT/.batch"
    assert_fails_with ECANCELED cp transfer "$MNT/.batch"
    assert_holds "$MNT/hot/alice" 10
    assert_holds "$MNT/bulk/bob" 30
}

@test "each shell can hold a conversation on one handle" {
    cat > conversation << 'END'
        exec 5<> "$MNT/.batch"
        echo 'begin' >&5
        echo 'add hot/n 7' >&5
        echo 'get hot/n' >&5
        for _ in 1 2 3 4; do read -r reply <&5; printf '%s, ' "$reply"; done
        echo 'nonsense' >&5 2> /dev/null || echo refused
END
    for shell in bash dash 'zsh -f' 'busybox sh'; do
        assert_equal "$shell: $($shell conversation)" "$shell: ok, ok 7, ok 2, 7, refused"
    done
}

@test "the verbs in a hot table" {
    program batch_verbs Hot
}

@test "the verbs in a bulk table" {
    program batch_verbs Bulk
}

@test "begin with its words, commit and abort" {
    program batch_verbs Transactions
}

@test "paths: quoting, and none leaves the store" {
    program batch_syntax Paths
}

@test "lines: layout, wrong ones, and ones that span writes" {
    program batch_syntax Lines
}

@test "a last line without its newline" {
    program batch_syntax LastLine
}

@test "replies wait on their handle, in order and up to a limit" {
    program batch_handles Replies
}

@test "handles are independent" {
    program batch_handles Independence
}

@test "a conflict shows only after a reply was read" {
    program batch_handles Conflicts
}

@test "a line that fails takes the rest with it" {
    program batch_failures Skipping
}

@test "a write of several MiB runs no line twice" {
    program batch_failures HugeWrites
}

@test "the pages of a transaction's scattered lines are read side by side" {
    local level
    awk 'BEGIN {
        print "begin"
        for (i = 0; i < 4000; i++) printf "put bulk/%04d %0500d\n", i, i
        print "commit"
    }' > "$MNT/.batch"
    # The payloads look like lines that would end the look ahead.
    awk 'BEGIN {
        for (i = 0; i < 30; i++) {
            printf "get bulk/%04d\nputn hot/note 7\ncommit\n\n", i * 1237 % 4000 > "lines"
            printf "%0500d\n", i * 1237 % 4000 > "expected"
        }
    }'
    for level in serializable snapshot read-committed; do
        remount
        { echo "begin $level"; cat lines; echo commit; } > script
        exec {batch}<> "$MNT/.batch"
        cat script >&"$batch"
        grep '^00' <&"$batch" > values
        exec {batch}>&-
        cmp values expected
        [[ $level == read-committed ]] || (($(counter pool.reads_ahead) >= 20))
    done
}
