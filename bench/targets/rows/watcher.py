"""What the change feed costs writers: with a watcher and without, and with no feed at all."""
import time
from collections.abc import Iterator

from ..figure import Figure, expect, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store

CLIENTS = 16


def last_line(store: Store) -> bytes:
    with open(store.home / "watched", "rb") as file:
        file.seek(max(file.seek(0, 2) - 100, 0))
        return file.read().rstrip(b"\n").rpartition(b"\n")[2]


def run_watched(store: Store, load: Load, seconds: float) -> list[Span]:
    """The watcher must have told every commit."""
    with open(store.home / "watched", "wb") as output:
        watcher = store.lab.start(store.lab.program, "watch", store.point, "--from",
                                  str(store.counter("changes.cursor")), stdout=output)
    before = store.counter("changes.cursor")
    spans = load.run(seconds)
    after = store.counter("changes.cursor")
    while after > before and last_line(store) != b"%d commit" % after:
        expect(watcher.poll() is None, "the watcher has ended")
        time.sleep(0.001)
    watcher.terminate()
    watcher.wait()
    told = (store.home / "watched").read_bytes().count(b" commit\n")
    expect(told == after - before, f"the watcher told {told} of {after - before} commits")
    return spans


def measure(lab: Lab) -> Iterator[Figure]:
    turn = min(lab.seconds(2.5, 0.02), 0.25)
    spans: dict[str, list[Span]] = {"watched": [], "unwatched": [], "off": []}
    with Store(lab) as usual, Store(lab, changes=0) as without:
        loads = {store: Load(store, "micro", mix="write-only", clients=CLIENTS,
                             records=lab.count(20_000))
                 for store in (usual, without)}
        for store, load in loads.items():
            load.run(4 * turn)
            store.freeze()
        order = list(spans)
        for _ in range(3 * lab.count(14, 1)):
            for kind in order:
                store = without if kind == "off" else usual
                with store.thawed():
                    spans[kind] += (run_watched(store, loads[store], turn) if kind == "watched"
                                    else loads[store].run(turn))
            order = order[1:] + order[:1]
        for store, load in loads.items():
            store.thaw()
            load.finish()

    watched, unwatched, off = map(rate, spans.values())
    yield Figure("throughput lost to a watcher", 100 * (1 - watched / unwatched), "%",
                 f"{number(watched)} and {number(unwatched)} commits a second, of {CLIENTS} "
                 "clients that only write", at_most=5)
    yield Figure("throughput lost to keeping the feed", 100 * (1 - unwatched / off), "%",
                 f"{number(unwatched)} commits a second, and {number(off)} with changes=0")
