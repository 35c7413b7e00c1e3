"""A queue and a counter in each engine, behind a long snapshot.

Two like stores take turns, and only one has the snapshot, so the machine's drift cancels.
"""
import os
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from .. import plot, records
from ..figure import MIB, Figure, expect, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store, tell

ENGINES = ("hot", "bulk")
CASES = [(workload, engine) for workload in ("queue", "counter") for engine in ENGINES]
# Before the comparison, the store with the snapshot gets this many times the other's time.
AGEING_SHARE = 3
FLAT_MIB = 16


class Side:
    """One of the stores, frozen except during its turns, and what was measured on it."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.loads = {workload: Load(store, workload, engine=",".join(ENGINES), clients=16)
                      for workload in ("queue", "counter")}
        self.spans: dict[tuple[str, str], list[Span]] = {case: [] for case in CASES}
        self.memory: list[tuple[float, int]] = []
        store.freeze()

    def take_turn(self, case: tuple[str, str], seconds: float) -> None:
        workload, engine = case
        with self.store.thawed():
            self.spans[case] += self.loads[workload].run(seconds, ENGINES.index(engine))
        self.memory.append((time.monotonic(), self.store.resident()))

    def contents(self, root: Path) -> dict[str, list[str] | str]:
        """The names in the queues, and the counters. The store must be thawed."""
        found: dict[str, list[str] | str] = {}
        for table in self.loads["queue"].tables:
            found[table] = os.listdir(root / table)
        for table in self.loads["counter"].tables:
            found[table] = (root / table / records.name(0)).read_text()
        return found

    def memory_growth(self) -> tuple[float, float]:
        """The median MiB in the second tenth of the turns, and in the last."""
        sizes = [size / MIB for _, size in self.memory]
        tenth = max(len(sizes) // 10, 1)
        return median(sizes[tenth:2 * tenth]), median(sizes[-tenth:])


def alternate(held: Side, free: Side, seconds: float, turn: float, share: int) -> None:
    end = time.monotonic() + seconds
    while True:
        for case in CASES:
            held.take_turn(case, share * turn)
            free.take_turn(case, turn)
        if time.monotonic() >= end:
            return


def draw(lab: Lab, held: Side, free: Side, origin: float, compared: float) -> None:
    sides = {"behind the snapshot": held, "without": free}
    panels = [plot.Panel(f"{case[1].capitalize()} {case[0]}, commits a second",
                         {label: [(span.end - origin, rate([span])) for span in side.spans[case]]
                          for label, side in sides.items()})
              for case in CASES]
    panels.append(plot.Panel("Resident memory, MiB",
                             {label: [(at - origin, size / MIB) for at, size in side.memory]
                              for label, side in sides.items()}))
    plot.draw(lab, "snapshot", "Age of the snapshot, seconds", panels,
              [plot.Band("compared", compared - origin, free.memory[-1][0] - origin)])


def measure(lab: Lab) -> Iterator[Figure]:
    turn = min(lab.seconds(2.5, 0.01), 0.25)
    pool = lab.pool(64 * MIB)
    with Store(lab, pool=pool) as first, Store(lab, pool=pool) as second:
        held, free = Side(first), Side(second)
        with held.store.thawed():
            before = held.contents(held.store.point)
            view = held.store.begin("read-only", "timeout 0")
        origin = time.monotonic()
        alternate(held, free, lab.seconds(270, 0), turn, AGEING_SHARE)
        compared = time.monotonic()
        alternate(held, free, lab.seconds(60, 0), turn, 1)
        age = time.monotonic() - origin
        for side in (held, free):
            side.store.thaw()
            for load in side.loads.values():
                load.finish()
        # Read for the first time only now, so that no cache of the kernel can answer.
        expect(held.contents(view) == before, "the snapshot has changed")
        tell(view / ".ctl", "abort")

    draw(lab, held, free, origin, compared)
    for case in CASES:
        behind, without = (rate(span for span in side.spans[case] if span.start >= compared)
                           for side in (held, free))
        total = sum(span.commits for span in held.spans[case])
        yield Figure(f"{case[1]} {case[0]} behind the snapshot, at the end",
                     100 * behind / without, "%",
                     f"{number(behind)} and {number(without)} a second; {total:,} commits behind "
                     f"it in {age:.0f} s", at_least=90)
    early, late = held.memory_growth()
    free_early, free_late = free.memory_growth()
    yield Figure("growth of memory behind the snapshot", late - early, "MiB",
                 f"from {number(early)} to {number(late)} MiB; without it, from "
                 f"{number(free_early)} to {number(free_late)}", at_most=FLAT_MIB)
