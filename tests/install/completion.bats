#!/usr/bin/env bats
# Bash completion, and that it and the manual keep up with the command's own help.

load helpers

# offers WORD...: what completion offers for the last word of `tandemfs WORD...`, on one line.
offers() {
    "${IN[@]}" bash -s "$@" <<'END' | sort -u | paste -sd ' '
. /usr/share/bash-completion/bash_completion
. "$SOURCE/dist/completions/tandemfs"
COMP_WORDS=(tandemfs "$@") COMP_CWORD=$# COMP_LINE="tandemfs $*"
COMP_POINT=${#COMP_LINE}
read -r _ _ function _ < <(complete -p tandemfs)
"$function" 2> /dev/null
printf '%s\n' "${COMPREPLY[@]}"
END
}

commands() {
    "$TANDEMFS" --help | sed -n 's/^  \([a-z]\+\) .*/\1/p'
}

options_of() {
    "$TANDEMFS" "$1" --help | grep -o -e '--[a-z][a-z-]*' || true
}

@test "every command and option in --help completes" {
    assert_equal "$(offers '')" "$({ commands; echo --help; echo --version; } | sort | xargs)"
    for command in $(commands); do
        assert_equal "$(offers "$command" --)" \
            "$({ options_of "$command"; echo --help; } | sort -u | paste -sd ' ')"
    done
}

@test "every command and option in --help is in the manual" {
    run sed 's/\\-/-/g' "$SOURCE/man/tandemfs.1"
    assert [ -n "$(commands)" ]
    for command in $(commands); do
        assert_line ".SS $command"
        for option in $(options_of "$command"); do
            assert_line --regexp "^\.B.* $option( |$)"
        done
    done
}

@test "values of options complete, also at the end of a list" {
    assert_equal "$(offers run --isolation s)" 'serializable snapshot'
    assert_equal "$(offers bench db micro --mode batch,f)" batch,files
    assert_equal "$(offers bench db tpcc --mode '')" 'all batch call files'
    assert_equal "$(offers bench db tpcc --against '')" 'all ceiling postgres sqlite'
    assert_equal "$(offers bench db tpcc --placement all)" 'all-bulk all-hot'
    assert_equal "$(offers bench db tpcc-hybrid --isolation snapshot,r)" snapshot,read-committed
    assert_equal "$(offers mount store db -o pool=1G,h)" pool=1G,hot_max=
    assert_equal "$(offers run --retries '')" ''
}

@test "operands complete by their position" {
    mkdir store
    touch stone
    assert_equal "$(offers mount -f -o ro sto)" store
    assert_equal "$(offers bench --clients 4 db '')" \
        'counter micro open queue smallbank tpcc tpcc-hybrid uniform ycsb'
    assert_equal "$(offers run --read-only db '')" --
    assert_equal "$(offers run db -- sha256su)" sha256sum
}

@test "the actions of cluster complete, and the members that can be forgotten" {
    mkdir store db
    printf 'member %s 7 0 host /db\n' '00000000000000aa primary' '00000000000000bb down' > db/.cluster
    assert_equal "$(offers cluster '')" 'forget leave promote status'
    assert_equal "$(offers cluster leave sto)" store
    assert_equal "$(offers cluster status db '')" --json
    assert_equal "$(offers cluster forget db '')" 00000000000000bb
    assert_equal "$(offers mount store db -o ro,etcd_l)" 'ro,etcd_lease= ro,etcd_log='
}

@test "mounted stores complete" {
    start_sandbox
    mkdir 'my other folder'
    inside "$TANDEMFS" mount store 'my db'
    IN=(inside)
    assert_equal "$(offers umount "$WORK/my")" "$WORK/my db"
}
