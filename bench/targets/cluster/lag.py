"""The time from a commit's acknowledgement on the primary until a replica shows it, under load."""
import io
import math
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from ..figure import Figure, expect, number
from ..lab import Lab
from ..load import Load, rate
from ..store import Store
from .etcd import Etcd
from .member import PATIENCE, catch_up, join
from .throughput import CLIENTS, micro_options

WRITE_PAUSE = 0.01
READ_PAUSE = 0.001


def write_probes(primary: Store, count: int) -> list[float]:
    """Does not wait for the replica, so that a stall there counts for as long as it lasts."""
    acknowledged = []
    with io.FileIO(primary.point / ".batch", "w") as batch:
        start = time.monotonic()
        for probe in range(1, count + 1):
            time.sleep(max(start + probe * WRITE_PAUSE - time.monotonic(), 0))
            batch.write(b"put probes/last %d\n" % probe)
            acknowledged.append(time.monotonic())
    return acknowledged


def watch_probes(replica: Store, count: int) -> list[float]:
    seen: list[float] = []
    with io.FileIO(replica.point / ".batch", "r+") as batch:
        start = time.monotonic()
        while len(seen) < count:
            batch.write(b"get probes/last\n")
            last, now = int(batch.read(4096).split()[-1]), time.monotonic()
            expect(last >= len(seen), f"the replica went back from probe {len(seen)} to {last}")
            seen += [now] * (last - len(seen))
            expect(now - (seen[-1] if seen else start) < PATIENCE, "the replica has stopped")
            time.sleep(READ_PAUSE)
    return seen


def measure(lab: Lab) -> Iterator[Figure]:
    etcd = Etcd(lab, 1)
    primary = join(lab, etcd)
    replica = join(lab, etcd)
    primary.make_table("probes", "hot")
    (primary.point / "probes" / "last").write_text("0\n")
    load = Load(primary, "micro", **micro_options(lab))
    load.run(lab.seconds(1, 0.05))
    catch_up(replica, primary)

    count = lab.count(3000)
    load.start()
    with ThreadPoolExecutor(1) as pool:
        watching = pool.submit(watch_probes, replica, count)
        acknowledged = write_probes(primary, count)
        spans = load.stop()
        lags = sorted(1000 * max(seen - told, 0)
                      for told, seen in zip(acknowledged, watching.result()))
    load.finish()

    yield Figure("replica lag, median", lags[len(lags) // 2], "ms",
                 f"{count:,} probes, while {CLIENTS} clients of `micro` commit "
                 f"{number(rate(spans))} a second; one etcd member")
    yield Figure("replica lag, p99", lags[math.ceil(0.99 * count) - 1], "ms",
                 f"the same; the worst was {number(lags[-1])} ms", at_most=100)
