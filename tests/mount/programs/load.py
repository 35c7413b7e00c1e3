"""`run NAME` commits across both engines until the daemon goes away. `verify` checks the result.

Every transaction adds one to hot/count and to bulk/count, and leaves a receipt in each engine.
Clients note in the file `acknowledged` the commits that returned, and in `seen` the counts that
they read.
"""

import errno
import itertools
import os
import sys

from support import MNT, WORK, Child, begin, control, get, noise, put


def receipt(name):
    return noise(9000 if name.endswith("0") else 50, name)


def note(journal, text):
    put(f"{WORK}/{journal}", f"{text}\n".encode(), "ab")


def through_a_batch(name):
    lines = b"begin\nadd hot/count 1\nadd bulk/count 1\n"
    for table in "hot", "bulk":
        lines += f"putn {table}/{name} {len(receipt(name))}\n".encode() + receipt(name)
    put(f"{MNT}/.batch", lines + b"commit\n")
    note("acknowledged", name)


def through_a_view(name):
    view = begin("exclusive")
    for table in "hot", "bulk":
        put(f"{view}/{table}/count", b"%d\n" % (int(get(f"{view}/{table}/count")) + 1))
        put(f"{view}/{table}/{name}", receipt(name))
    control(view, "commit")
    note("acknowledged", name)


def read_the_record(_):
    note("seen", int(get(f"{MNT}/hot/count")))


def read_a_reply(_):
    with open(f"{MNT}/.batch", "r+b", buffering=0) as handle:
        handle.write(b"get bulk/count\n")
        note("seen", int(handle.read(99).split()[-1]))


def client(step, prefix):
    try:
        for number in itertools.count():
            step(f"{prefix}-{number}")
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise


def run(name):
    steps = [through_a_batch] * 4 + [through_a_view, read_the_record, read_a_reply]
    for child in [Child(client, step, f"{name}-{index}") for index, step in enumerate(steps)]:
        child.result()


def verify():
    names = set(os.listdir(f"{MNT}/hot")) - {"count"}
    halves = names ^ (set(os.listdir(f"{MNT}/bulk")) - {"count"})
    assert not halves, f"in one engine only: {sorted(halves)}"
    lost = set(get(f"{WORK}/acknowledged").decode().split()) - names
    assert not lost, f"acknowledged, but lost: {sorted(lost)}"
    seen = max(map(int, get(f"{WORK}/seen").split()))
    assert seen <= len(names), f"a reader saw {seen} commits, but {len(names)} survived"
    for table in "hot", "bulk":
        count = int(get(f"{MNT}/{table}/count"))
        assert count == len(names), f"{table}/count is {count}, with {len(names)} receipts"
        for name in names:
            assert get(f"{MNT}/{table}/{name}") == receipt(name), f"{table}/{name} is damaged"


{"run": run, "verify": verify}[sys.argv[1]](*sys.argv[2:])
