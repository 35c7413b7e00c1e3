"""What checkpoints cost: two like stores take turns, and one takes none."""
import io
import time
from collections.abc import Iterator

from .. import records
from ..figure import GIB, KIB, MIB, Figure, expect, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store

ENGINES = ("hot", "bulk")
FILLER = bytes(32 * KIB)


def checkpoints(store: Store) -> dict[str, int]:
    return {engine: store.counter(f"checkpoints.{engine}") for engine in ENGINES}


def cycle_logs(store: Store) -> None:
    """Fills each log until a checkpoint retires it. The log then reuses its segments, which is
    cheaper than making new ones, and so both stores start alike."""
    with io.FileIO(store.point / ".batch", "w") as batch:
        for engine in ENGINES:
            store.make_table(engine, engine)
            puts = b"".join(b"putn %s/%d %d\n%s" % (engine.encode(), key, len(FILLER), FILLER)
                            for key in range(8))
            taken = checkpoints(store)[engine]
            while checkpoints(store)[engine] == taken:
                records.send(batch, b"begin\n" + puts + b"commit\n")


def is_nearly_due(store: Store) -> bool:
    longest = max(store.counter(f"log.{engine}.bytes") for engine in ENGINES)
    return longest > 0.8 * store.options["checkpoint"]


def measure(lab: Lab) -> Iterator[Figure]:
    turn = min(lab.seconds(2.5, 0.02), 0.5)
    with (Store(lab, checkpoint=lab.count(64 * MIB, MIB)) as usual,
          Store(lab, checkpoint=lab.count(GIB, 16 * MIB)) as without):
        loads = {}
        before = {}
        for store in (usual, without):
            loads[store] = Load(store, "micro", mix="write-only", records=lab.count(100_000))
            cycle_logs(store)
            loads[store].run(2 * turn)
            before[store] = checkpoints(store)
            store.freeze()

        spans: dict[Store, list[Span]] = {usual: [], without: []}
        end = time.monotonic() + lab.seconds(70, 0)
        done = False
        while not done:
            for store, load in loads.items():
                with store.thawed():
                    spans[store] += load.run(turn)
            with usual.thawed():
                taken = {engine: count - before[usual][engine]
                         for engine, count in checkpoints(usual).items()}
            with without.thawed():
                expect(checkpoints(without) == before[without], "both stores took checkpoints")
                done = is_nearly_due(without) or (time.monotonic() >= end and all(taken.values()))
        expect(all(taken.values()), "an engine took no checkpoint")
        for store, load in loads.items():
            store.thaw()
            load.finish()

    speeds = rate(spans[usual]), rate(spans[without])
    yield Figure("throughput lost to checkpoints", 100 * (1 - speeds[0] / speeds[1]), "%",
                 f"{number(speeds[0])} and {number(speeds[1])} commits a second; {taken['hot']} "
                 f"hot and {taken['bulk']} bulk checkpoints in {len(spans[usual]) * turn:.0f} s",
                 at_most=10)
