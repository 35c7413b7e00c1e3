"""A record of 1 GiB, written durably and read, against a file on the host's file system."""
import io
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from .. import blob, records
from ..figure import GIB, MIB, Figure, expect, number
from ..lab import Lab
from ..store import Store

ROUNDS = 3


def time_write(path: Path, count: int) -> float:
    start = time.monotonic()
    with io.FileIO(path, "w") as file:
        for block in blob.blocks(count):
            records.send(file, block)
        os.fsync(file)
    return time.monotonic() - start


def time_read(path: Path, count: int) -> float:
    block = bytearray(blob.BLOCK)
    total = 0
    start = time.monotonic()
    with io.FileIO(path) as file:
        while length := file.readinto(block):
            total += length
    seconds = time.monotonic() - start
    expect(total == count * blob.BLOCK, f"{path.name} has {total} bytes")
    return seconds


def evict(path: Path) -> None:
    with io.FileIO(path) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def measure(lab: Lab) -> Iterator[Figure]:
    count = lab.count(GIB // blob.BLOCK, 1)
    times = defaultdict(list)
    for _ in range(ROUNDS):
        with Store(lab, pool=lab.pool(256 * MIB)) as store:
            store.make_table("large", "bulk")
            file, record = store.home / "file", store.point / "large" / "record"
            times["host write"].append(time_write(file, count))
            times["cached read"].append(time_read(file, count))
            evict(file)
            times["host read"].append(time_read(file, count))
            times["write"].append(time_write(record, count))
            # The kill shows that the write was durable, and empties the pool.
            store.kill()
            store.mount()
            times["early read"].append(time_read(record, count))
            store.remount()
            evict(store.home / "store" / "bulk" / "pages")
            times["read"].append(time_read(record, count))
            blob.verify(record, count)

    speeds = {name: count * blob.BLOCK / MIB / median(each) for name, each in times.items()}
    for name, ours, theirs, bound in [
        ("durable write, against the host's", "write", "host write", 50),
        ("read from disk, against the host's", "read", "host read", 50),
        ("read while it is absorbed, against the host's", "early read", "host read", None),
        ("read from disk, against the host's page cache", "read", "cached read", None),
    ]:
        yield Figure(name, 100 * speeds[ours] / speeds[theirs], "%",
                     f"{number(speeds[ours])} and {number(speeds[theirs])} MiB/s, "
                     f"for {count * blob.BLOCK // MIB:,} MiB", at_least=bound)
