"""The time to mount after a kill, as the bulk data, the log and the hot data grow in turn."""
from collections.abc import Iterator
from statistics import median

from .. import records
from ..figure import GIB, Figure, expect
from ..lab import Lab
from ..large import large_store
from ..store import Store

ROUNDS = 3
MORE = 4
# What the target for growth allows beyond proportion.
SLACK = 1.3


def time_restart(store: Store, logged: int, passes: int, version: int) -> float:
    """A clean stop takes a checkpoint, so the log holds only what is written here."""
    store.remount()
    for later in range(passes):
        records.write(store, "recent", range(logged), version + later)
    expect(store.counter("checkpoints.bulk") == 0, "a checkpoint shortened the log")
    store.kill()
    seconds = store.mount()
    expect(store.counter("recovery.replayed") > 0, "the restart replayed nothing")
    records.verify(store, "recent", range(logged), version + passes - 1)
    return seconds


def measure(lab: Lab) -> Iterator[Figure]:
    large = large_store(lab)
    large.fill()
    count = lab.count(100_000)
    with Store(lab, pool=large.pool) as small, Store(lab, pool=large.pool) as hotter:
        for store in (small, hotter):
            store.make_table("old", "bulk")
            records.write(store, "old", range(large.count // 10))
        hot_counts = {small: count, large.store: count, hotter: MORE * count}
        for store, hot_count in hot_counts.items():
            store.make_table("recent", "bulk")
            records.write(store, "recent", range(count))
            store.make_table("hot", "hot")
            records.write(store, "hot", range(hot_count))
            store.options["checkpoint"] = 4 * GIB
            store.remount()
        cases = [(small, 1), (large.store, 1), (small, MORE), (hotter, 1)]
        times: list[list[float]] = [[] for _ in cases]
        for round_ in range(ROUNDS):
            for index, (store, passes) in enumerate(cases):
                version = 1 + MORE * (round_ * len(cases) + index)
                times[index].append(time_restart(store, count, passes, version))
        for store, hot_count in hot_counts.items():
            records.verify(store, "hot", range(hot_count))

    base, bulk, log, hot = (median(each) for each in times)
    yield Figure("restart after a kill", 1000 * base, "ms",
                 f"{large.count // 10:,} bulk records, {count:,} hot, {count:,} in the log")
    for name, seconds, bound in [("10 times the bulk data", bulk, SLACK),
                                 (f"{MORE} times the log", log, MORE * SLACK),
                                 (f"{MORE} times the hot data", hot, MORE * SLACK)]:
        yield Figure(f"the same with {name}", seconds / base, "times",
                     f"{1000 * seconds:,.0f} ms", at_most=bound)
