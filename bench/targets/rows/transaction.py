"""One transaction of 2 GiB in a small pool, with small commits beside it, and then a kill."""
import io
import math
import time
from collections.abc import Iterator

from .. import blob, records
from ..figure import GIB, MIB, Figure, expect, number
from ..lab import Lab
from ..load import Load
from ..store import Store

MEMORY_MIB = 256


def write_transaction(store: Store, count: int, block_count: int) -> float:
    """Returns the seconds that `commit` took."""
    # A step of the golden ratio spreads every run of keys over the whole table.
    step = next(step for step in range(round(0.618 * count), count) if math.gcd(step, count) == 1)
    with io.FileIO(store.point / ".batch", "w") as batch:
        records.send(batch, b"begin\nputn large/blob %d\n" % (block_count * blob.BLOCK))
        for block in blob.blocks(block_count):
            records.send(batch, block)
        for piece in records.pieces(range(count)):
            records.send(batch, records.puts("large", [at * step % count for at in piece], 0))
        store.lab.note("committing")
        start = time.monotonic()
        records.send(batch, b"commit\n")
        return time.monotonic() - start


def measure(lab: Lab) -> Iterator[Figure]:
    count = lab.count(GIB // records.RECORD_BYTES)
    block_count = lab.count(GIB // blob.BLOCK, 1)
    size = count * records.RECORD_BYTES + block_count * blob.BLOCK
    pool = lab.pool(64 * MIB)
    with Store(lab, pool=pool) as store:
        store.make_table("large", "bulk")
        small = {engine: Load(store, "counter", engine=engine, clients=1)
                 for engine in ("hot", "bulk")}
        for load in small.values():
            load.start()
        time.sleep(lab.seconds(1, 0.05))
        start = time.monotonic()
        committing = write_transaction(store, count, block_count)
        writing = time.monotonic() - start - committing
        time.sleep(lab.seconds(5, 0.05))
        beside = {engine: load.stop()[0] for engine, load in small.items()}
        for load in small.values():
            load.finish()
        yield Figure("peak memory for one transaction", store.peak() / MIB, "MiB",
                     f"{number(size / MIB)} MiB, pool of {number(pool / MIB)} MiB; written in "
                     f"{writing:.1f} s, committed in {committing:.1f} s", at_most=MEMORY_MIB)

        store.kill()
        restart = store.mount()
        lab.note("checking")
        blob.verify(store.point / "large" / "blob", block_count)
        records.verify(store, "large", range(count))
        records.verify_count(store, "large", count + 1)
        yield Figure("peak memory to recover and read it", store.peak() / MIB, "MiB",
                     f"mounted {restart:.1f} s after the kill", at_most=MEMORY_MIB)
        for engine, span in beside.items():
            counter = store.point / small[engine].tables[0] / records.name(0)
            expect(counter.read_text() == f"{span.commits}\n", f"{engine} commits were lost")
            yield Figure(f"longest small {engine} commit beside it", span.worst_ms, "ms",
                         f"{span.commits:,} commits", at_most=100)
