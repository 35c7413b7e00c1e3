"""Damages an unmounted $STORE.

flip FILE OFFSET   inverts a byte
find FILE TEXT     prints the offset at which the text first occurs
page LEVEL [TEXT]  prints the offset of a middle page of the main tree that holds the text
frames             prints the offset of each frame of the hot checkpoint
version FILE N     gives a file's header that version, and a checksum that fits
forge FAULT        plants a fault behind right checksums; needs the file `inodes` of check.bats
"""

import struct
import sys

from store_files import (
    PAGE, Checkpoint, append_commit, checksum, main_tree, ordered, read, varint, write,
)

TIMES = bytes(6)


def flip(path, offset):
    write(path, int(offset), bytes([read(path, int(offset), 1)[0] ^ 0xFF]))


def find(path, text):
    print(read(path).index(text.encode()))


def page(level, text=""):
    pages = main_tree()
    level = pages[0].level if level == "root" else int(level)
    found = [each for each in pages if each.level == level and each.holds(text.encode())]
    print(found[len(found) // 2].offset)


def frames():
    print(*Checkpoint("hot").frames, sep="\n")


def version(path, number):
    summed = 72 if path.endswith(("checkpoint", "cluster")) else 32
    write(path, 8, struct.pack("<I", int(number)))
    write(path, summed, struct.pack("<Q", checksum(read(path, 0, summed))))


def key(table, tag, number, rest=b""):
    return ordered(table) + tag + ordered(0 if number == table else number) + rest


def empty_record(ino, content=None):
    """The content id, if given, is below the inode number."""
    difference = varint(2 * (ino - content) - 1 if content else 0)
    return b"f" + varint(ino) + varint(0o644) + bytes(3) + TIMES + varint(0) + difference


def head(parent, name):
    return varint(parent) + varint(len(name)) + name + varint(0o755) + bytes(3)


def tree_faults():
    with open("inodes") as lines:
        inodes = {path: int(ino) for path, ino in map(str.split, lines)}
    table, outer, inner = inodes["bulk"], inodes["bulk/outer"], inodes["bulk/outer/inner"]
    unused = Checkpoint("bulk").serial + 1
    return {
        "parentless": {key(table, b"e", unused, b"x"): empty_record(unused + 1)},
        "headless": {key(table, b"h", inner): None, key(table, b"t", inner): None},
        "unlisted": {key(table, b"e", outer, b"inner"): None},
        "misplaced": {key(table, b"h", inner): head(outer, b"other")},
        "timeless": {key(table, b"t", inner): None},
        "stray-times": {key(table, b"t", unused): TIMES},
        "cycle": {
            key(table, b"e", table, b"outer"): None,
            key(table, b"e", inner, b"outer"): b"d" + varint(outer),
            key(table, b"h", outer): head(inner, b"outer"),
        },
        "twin": {key(table, b"e", table, b"twin"): empty_record(inodes["hot/small"])},
        "shared": {key(table, b"e", table, b"shared"): empty_record(unused, inodes["bulk/large"])},
        "future": {key(table, b"e", table, b"future"): empty_record(unused + 1000)},
        "garbled": {key(table, b"e", table, b"garbled"): b"?"},
        "slash": {key(table, b"e", table, b"a/b"): empty_record(unused)},
        "stray-chunk": {key(table, b"c", unused, ordered(0)): b"stray"},
        "long-chunk": {key(table, b"c", inodes["bulk/large"], ordered(1000)): b"beyond"},
        "other-engine": {key(inodes["hot"], b"e", inodes["hot"], b"x"): empty_record(unused)},
        "no-table": {key(unused, b"t", unused): TIMES},
    }


def forge_page(fault):
    pages = main_tree()
    parent = next(each for each in pages if each.level == 1)
    target = parent if fault in ("level", "twice", "unmapped") else pages[-1]
    if fault == "level":
        target.data[16] = 5
    elif fault in ("twice", "unmapped"):
        child = parent.children()[0] if fault == "twice" else 1 << 30
        struct.pack_into("<I", target.data, parent.cells[1][1], child)
    elif fault == "order":
        target.data[target.prefix_start if target.prefix_start < PAGE else target.cells[0][0]] = 0
    else:
        target.data[target.cells[0][1]] = 0x80
    target.save()


def forge(fault):
    if fault in ("level", "twice", "unmapped", "order", "tuple"):
        forge_page(fault)
    else:
        append_commit("bulk", tree_faults()[fault])


if __name__ == "__main__":
    commands = {command.__name__: command for command in (flip, find, page, frames, version, forge)}
    commands[sys.argv[1]](*sys.argv[2:])
