#!/usr/bin/env bats
# Two paths that meet on one name, and calls that are cut short or made to wait.

load helpers

@test "a handled signal does not end a wait at the gate" {
    put "$MNT/hot/alice" 100
    run -0 program gate_signals "$(begin exclusive)" SIGALRM
    assert_output ok
    assert_holds "$MNT/hot/alice" 70
    assert_holds "$MNT/bulk/bob" 30
}

@test "a batch write that Ctrl-C ends is not sent again as lone lines" {
    put "$MNT/hot/alice" 100
    run -0 program gate_signals "$(begin exclusive)" SIGINT
    assert_output ECANCELED
    assert_holds "$MNT/hot/alice" 100
    assert_missing "$MNT/bulk/bob"
}

@test "a record emptied behind an exclusive view reads as empty, and survives the unmount" {
    put "$MNT/hot/f" old
    begin exclusive > /dev/null
    : > "$MNT/hot/f"
    assert_holds "$MNT/hot/f" ''
    printf 'put bulk/last line' > "$MNT/.batch"
    stop_daemon
    mount_store
    assert_holds "$MNT/hot/f" ''
    assert_holds "$MNT/bulk/last" line
}

@test "a writev that the kernel cuts runs no line twice" {
    run -0 "$PYTHON" - <<'END'
import os
batch = os.open(os.environ["MNT"] + "/.batch", os.O_WRONLY)
lines = [b"add hot/n 1\n"] * 300 + [b"min hot/n 1000\n"]
try:
    done = os.writev(batch, lines)
    os.write(batch, b"".join(lines)[done:])
except OSError as error:
    print(error.strerror)
END
    assert_output 'Operation canceled'
    assert_holds "$MNT/hot/n" 300
}

@test "a newline that follows commit by itself is no failure" {
    t=$(begin)
    put "$t/hot/f" 1
    put "$t/.ctl" commit ''
    assert_holds "$MNT/hot/f" 1
}

@test "a descriptor that only locks a record does not undo the writes made under the lock" {
    put "$MNT/hot/replaced" old
    put "$MNT/hot/appended" old
    # shellcheck disable=SC2094
    for name in replaced fresh; do
        (flock 9 && put "$MNT/hot/$name" new) 9> "$MNT/hot/$name"
        assert_holds "$MNT/hot/$name" new
    done
    # shellcheck disable=SC2094
    (flock 9 && echo new >> "$MNT/hot/appended") 9> "$MNT/hot/appended"
    assert_holds "$MNT/hot/appended" new
    flock "$MNT/hot/made" cp "$MNT/hot/fresh" "$MNT/hot/made"
    assert_holds "$MNT/hot/made" new
}

@test "a record being created replaces one that a batch puts there, and unlink removes both" {
    run -0 "$PYTHON" - <<'END'
import os
os.chdir(os.environ["MNT"])
batch = os.open(".batch", os.O_WRONLY)
for name in ("hot/kept", "hot/removed"):
    made = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL)
    os.write(made, b"A\n")
    os.write(batch, f"put {name} a longer value\n".encode())
    if name == "hot/removed":
        os.unlink(name)
    os.close(made)
END
    assert_lists "$MNT/hot" kept
    assert_holds "$MNT/hot/kept" A
}

@test "a table that leaves the root and returns keeps what others add to it" {
    put "$MNT/bulk/a" 1
    t=$(begin snapshot)
    mv "$t/bulk" "$t/hot/inner"
    mv "$t/hot/inner" "$t/bulk"
    put "$MNT/bulk/b" 2
    commit "$t"
    assert_lists "$MNT/bulk" a b
    assert_holds "$MNT/.tables/bulk/engine" bulk
}

@test "a listing that the end of its view cuts short is an error" {
    seq -f 'put hot/%g x' 3000 > "$MNT/.batch"
    run -1 "$PYTHON" - "$(begin)" <<'END'
import os, sys
entries = os.scandir(sys.argv[1] + "/hot")
next(entries)
os.rmdir(sys.argv[1])
list(entries)
END
    assert_output --partial 'Operation canceled'
}

@test "open files share the room that is left, so the one that does not fit fails at write" {
    remount -o hot_max=16M
    run -0 "$PYTHON" - <<'END'
import os
files = [open(f"{os.environ['MNT']}/hot/{name}", "wb") for name in "ab"]
files[0].write(b"x" * (9 << 20))
try:
    files[1].write(b"x" * (9 << 20))
except OSError as error:
    print(error.strerror)
os.unlink(files[1].name)
files[0].close()
END
    assert_output 'No space left on device'
    assert_equal "$(stat -c %s "$MNT/hot/a")" $((9 << 20))
}

@test "snapshot does not conflict over a moved table that it only read" {
    put "$MNT/bulk/f" 1
    t=$(begin snapshot)
    cp "$t/bulk/f" "$t/hot/copy"
    put "$MNT/.tables/bulk/engine" hot
    commit "$t"
    assert_holds "$MNT/hot/copy" 1
}
