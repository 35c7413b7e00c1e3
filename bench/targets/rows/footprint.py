"""The memory and the disk that ten million bulk records take."""
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from .. import records
from ..figure import MIB, Figure, expect, number
from ..lab import Lab
from ..large import Large, large_store

BEYOND_POOL = 128 * MIB
STAT_SHARE = 5
REWRITES = 3


def peak_figure(large: Large, name: str, basis: str) -> Figure:
    return Figure(f"peak memory {name}", large.store.peak() / MIB, "MiB", basis,
                  at_most=(large.pool + BEYOND_POOL) / MIB)


def stat_some(lab: Lab, large: Large, count: int) -> None:
    find = lab.start("find", large.store.point / large.table, "-type", "f", "-printf", "%s\\n")
    assert find.stdout
    expected = b"%d\n" % records.VALUE_BYTES * count
    sizes = find.stdout.read(len(expected))
    find.kill()
    find.communicate()
    expect(sizes == expected, "find gave a wrong size, or too few records")


def measure_memory(lab: Lab) -> Iterator[Figure]:
    large = large_store(lab)
    large.fill()
    yield peak_figure(large, "after the load",
                      f"{large.count:,} records, pool of {number(large.pool / MIB)} MiB")
    lab.note("find")
    start = time.monotonic()
    records.verify_count(large.store, large.table, large.count)
    yield peak_figure(large, "after `find`", f"all names in {time.monotonic() - start:.1f} s")
    lab.note("find with stat")
    start = time.monotonic()
    stat_some(lab, large, large.count // STAT_SHARE)
    yield peak_figure(large, "after `find` with `stat`",
                      f"{large.count // STAT_SHARE:,} sizes in {time.monotonic() - start:.1f} s")


def disk_figure(large: Large, name: str, bound: float) -> Figure:
    """Pages that are only in the pool take no disk yet, and a clean stop may free some of the log.
    So the larger of the sizes before and after a remount counts."""
    used = large.store.allocated()
    large.store.remount()
    used = max(used, large.store.allocated())
    data = large.count * records.RECORD_BYTES
    return Figure(f"disk against keys and values, {name}", used / data, "times",
                  f"{number(used / MIB)} and {number(data / MIB)} MiB", at_most=bound)


def measure_disk(lab: Lab) -> Iterator[Figure]:
    large = large_store(lab)
    large.fill()
    yield disk_figure(large, "loaded in order", 1.5)
    halves = [range(large.count // 2), range(large.count // 2, large.count)]
    start = time.monotonic()
    with ThreadPoolExecutor(len(halves)) as clients:
        for version in range(1, REWRITES + 1):
            lab.note(f"rewrite {version} of {REWRITES}")
            list(clients.map(
                lambda keys: records.write(large.store, large.table, keys, version), halves))
        speed = REWRITES * large.count / (time.monotonic() - start)
        yield peak_figure(large, "while rewriting", f"{number(speed)} records a second")
        yield disk_figure(large, f"rewritten {REWRITES} times", 2.5)
        lab.note("checking")
        list(clients.map(
            lambda keys: records.verify(large.store, large.table, keys, REWRITES), halves))
