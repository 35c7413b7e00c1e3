"""Usage: features.py MNT

Prints what a mounted store shows under its control names: indexes, procedures and the history of
changes. Like describe.py's, the output's form may never change.
"""

import contextlib
import os
import sys


def print_indexes(table):
    with open(b".tables/%s/indexes" % table, "rb") as file:
        for line in file:
            print("index", table, line)
            folder = b".by/%s/%s" % (table, line.split()[0])
            for value in os.listdir(folder):
                print("value", value, os.listdir(os.path.join(folder, value)))


def print_call(name):
    with open(".batch", "r+b", buffering=0) as batch:
        batch.write(b"call %s bulk/across\n" % name)
        print("call", name, batch.read(4096))


def print_changes():
    descriptor = os.open(".changes", os.O_RDWR | os.O_NONBLOCK)
    os.write(descriptor, b"from 0\n")
    with contextlib.suppress(BlockingIOError):
        while True:
            sys.stdout.buffer.write(os.read(descriptor, 1 << 16))


if __name__ == "__main__":
    os.chdir(sys.argv[1])
    for each in os.listdir(b"."):
        print_indexes(each)
    for each in os.listdir(b".procs"):
        print_call(each)
    sys.stdout.flush()
    print_changes()
