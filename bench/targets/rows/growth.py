"""What ten times the records cost to load, to list and to remove."""
import os
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from statistics import mean

from .. import records
from ..figure import Figure, expect
from ..lab import Lab
from ..store import Store, tell

FACTOR = 10
LISTINGS = 3

# Seconds, by operation and number of records.
Times = dict[str, dict[int, list[float]]]


@contextmanager
def timed(times: Times, operation: str, count: int) -> Iterator[None]:
    start = time.monotonic()
    yield
    times[operation].setdefault(count, []).append(time.monotonic() - start)


def load_and_list(store: Store, engine: str, count: int, times: Times) -> None:
    store.make_table("listed", engine)
    with timed(times, "loading", count):
        records.write(store, "listed", range(count))
    expected = "".join(f"{records.name(key)}\n" for key in range(count)).encode()
    for _ in range(LISTINGS):
        with timed(times, "listing", count):
            names = store.lab.run("ls", "-U", store.point / "listed")
        expect(names == expected, "the listing is wrong")


def remove(store: Store, engine: str, count: int, times: Times) -> None:
    for table in ("outside", "inside"):
        store.make_table(table, engine)
        records.write(store, table, range(count))
    with timed(times, "`rm -r`", count):
        store.lab.run("rm", "-r", store.point / "outside")
    with timed(times, "`rm -r` in a transaction", count):
        view = store.begin()
        store.lab.run("rm", "-r", view / "inside")
        tell(view / ".ctl", "commit")
    expect(not os.listdir(store.point), "a table is left")


def measure(lab: Lab) -> Iterator[Figure]:
    for engine in ("hot", "bulk"):
        lab.note(engine)
        times: Times = defaultdict(dict)
        for step, count in [(load_and_list, lab.count(100_000)), (remove, lab.count(8_000, 5))]:
            # The small size runs before and after the large one, so that drift cancels.
            for size in (count, FACTOR * count, count):
                with Store(lab) as store:
                    step(store, engine, size, times)
        for operation, by_count in times.items():
            few, many = sorted(by_count)
            short, long = mean(by_count[few]), mean(by_count[many])
            yield Figure(f"{operation}, {FACTOR} times the {engine} records", long / short, "times",
                         f"{few:,} in {short:.3f} s, {many:,} in {long:.3f} s", at_most=13)
