"""A lookup by an indexed field, in ten thousand records and in a million."""
import io
import os
import random
import time
from collections.abc import Iterator
from statistics import median

from .. import records
from ..figure import Figure, expect
from ..lab import Lab
from ..store import Store, tell

FACTOR = 100
TURNS = 10
SCATTER = 2654435761  # odd, so that no two keys share a mail address


def mail(key: int) -> str:
    return f"{key * SCATTER % 2**32:08x}@example.org"


def content(key: int) -> bytes:
    return b'{"id":%d,"mail":"%s"}\n' % (key, mail(key).encode())


def prepare(store: Store, engine: str, count: int) -> float:
    """Returns the seconds that the index took to build."""
    store.make_table("people", engine)
    with io.FileIO(store.point / ".batch", "w") as batch:
        for piece in records.pieces(range(count)):
            puts = b"".join([b"put people/%012d %s" % (key, content(key)) for key in piece])
            records.send(batch, b"begin\n" + puts + b"commit\n")
    start = time.monotonic()
    tell(store.point / ".tables/people/indexes", "mail")
    return time.monotonic() - start


def look_up(store: Store, keys: list[int]) -> float:
    """Returns the seconds for each: listing the value's folder, and reading through its link."""
    start = time.monotonic()
    for key in keys:
        folder = f"{store.point}/.by/people/mail/{mail(key)}"
        expect(os.listdir(folder) == [records.name(key)], f"{folder} lists the wrong records")
        with io.FileIO(f"{folder}/{records.name(key)}") as file:
            expect(file.read(4096) == content(key), f"{folder} leads to the wrong bytes")
    return (time.monotonic() - start) / len(keys)


def measure(lab: Lab) -> Iterator[Figure]:
    few = lab.count(10_000, 2)
    many = FACTOR * few
    chance = random.Random(1)
    for engine in ("hot", "bulk"):
        lab.note(engine)
        times: dict[int, list[float]] = {few: [], many: []}
        with Store(lab) as small, Store(lab) as large:
            prepare(small, engine, few)
            small.freeze()
            building = prepare(large, engine, many)
            large.freeze()
            for _ in range(TURNS):
                for count, store in (few, small), (many, large):
                    keys = chance.choices(range(count), k=lab.count(300, 2))
                    with store.thawed():
                        times[count].append(look_up(store, keys))
        short, long = median(times[few]), median(times[many])
        yield Figure(f"a lookup in {FACTOR} times the {engine} records", long / short, "times",
                     f"{short * 1e6:.0f} µs in {few:,}, {long * 1e6:.0f} µs in {many:,}", at_most=2)
        yield Figure(f"building an index on a {engine} table", many / building, "records a second",
                     f"{many:,} in {building:.1f} s")
