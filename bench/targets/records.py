"""Numbered records of 232 bytes, written and checked through `.batch`.

They are named as `tandemfs bench` names its own. The bytes follow from the key and a version.
"""
import io
import random
from collections.abc import Iterator, Sequence

from .figure import expect
from .store import Store

NAME_BYTES = 12
VALUE_BYTES = 232
RECORD_BYTES = NAME_BYTES + VALUE_BYTES
PER_WRITE = 2000

_VALUE = b"%010d %010d %s\n"
_LETTERS = [bytes(random.Random(seed).choices(b"abcdefghijklmnop", k=VALUE_BYTES - 23))
            for seed in range(251)]


def name(key: int) -> str:
    return f"{key:0{NAME_BYTES}}"


def puts(table: str, keys: Sequence[int], version: int) -> bytes:
    line = b"put " + table.encode() + b"/%012d " + _VALUE
    kinds = len(_LETTERS)
    return b"".join([line % (key, key, version, _LETTERS[(key + version) % kinds]) for key in keys])


def pieces(keys: Sequence[int]) -> Iterator[Sequence[int]]:
    for start in range(0, len(keys), PER_WRITE):
        yield keys[start:start + PER_WRITE]


def send(file: io.FileIO, data: bytes | bytearray) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest):]


def write(store: Store, table: str, keys: Sequence[int], version: int = 0) -> None:
    with io.FileIO(store.point / ".batch", "w") as batch:
        for piece in pieces(keys):
            send(batch, b"begin\n" + puts(table, piece, version) + b"commit\n")


def verify(store: Store, table: str, keys: Sequence[int], version: int = 0) -> None:
    """Compares every byte of these records."""
    request = b"get " + table.encode() + b"/%012d\n"
    reply = b"ok %d\n" % VALUE_BYTES + _VALUE
    kinds = len(_LETTERS)
    with io.FileIO(store.point / ".batch", "r+") as batch:
        for piece in pieces(keys):
            gets = b"".join([request % key for key in piece])
            send(batch, b"begin read-only\n" + gets + b"commit\n")
            values = [reply % (key, version, _LETTERS[(key + version) % kinds]) for key in piece]
            expected = b"ok\n" + b"".join(values) + b"ok\n"
            expect(batch.read(len(expected) + 1) == expected,
                   f"{table}: a record from {piece[0]} to {piece[-1]} is missing or wrong")


def verify_count(store: Store, table: str, count: int) -> None:
    listed = len(store.lab.run("find", store.point / table, "-type", "f", "-printf", "."))
    expect(listed == count, f"{table} lists {listed} records, not {count}")
