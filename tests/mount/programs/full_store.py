"""Fills a table until it is refused, and checks what it then holds.

    fill TABLE WAY SIZE   stores numbered records of SIZE bytes, and prints how many were accepted
    verify TABLE COUNT SIZE
    empty TABLE WAY
"""

import errno
import itertools
import os
import sys

from support import MNT, begin, control, get, noise, put, write_all

SIZE_MAX = 1 << 30


def store_as_a_shell(path, data):
    """An error from close would be lost on a shell, so there must be none after good writes."""
    with open(f"{MNT}/{path}.part", "wb", buffering=0) as file:
        write_all(file.fileno(), data)
        try:
            file.close()
        except OSError as error:
            raise AssertionError(f"{path} failed only at close") from error
    os.rename(f"{MNT}/{path}.part", f"{MNT}/{path}")


def store_in_a_batch(path, data):
    put(f"{MNT}/.batch", f"putn {path} {len(data)}\n".encode() + data)


def store_in_a_view(path, data):
    view = begin()
    try:
        put(f"{view}/{path}", data)
        control(view, "commit")
    except OSError:
        os.rmdir(view)
        raise


def fill(table, way, size):
    store = {"plain": store_as_a_shell, "batch": store_in_a_batch, "view": store_in_a_view}[way]
    for count in itertools.count():
        assert count * int(size) < SIZE_MAX, "the table never became full"
        try:
            store(f"{table}/{count}", noise(int(size), count))
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise
            return print(count)


def verify(table, count, size):
    names = {name for name in os.listdir(f"{MNT}/{table}") if not name.endswith(".part")}
    expected = set(map(str, range(int(count))))
    assert names == expected, f"lost: {expected - names}; refused, but there: {names - expected}"
    for name in names:
        assert get(f"{MNT}/{table}/{name}") == noise(int(size), int(name)), f"{name} is damaged"


def empty(table, way):
    root = begin() if way == "view" else MNT
    for name in os.listdir(f"{root}/{table}"):
        if way == "batch":
            put(f"{MNT}/.batch", f"del {table}/{name}\n".encode())
        else:
            os.unlink(f"{root}/{table}/{name}")
    if way == "view":
        control(root, "commit")


{"fill": fill, "verify": verify, "empty": empty}[sys.argv[1]](*sys.argv[2:])
