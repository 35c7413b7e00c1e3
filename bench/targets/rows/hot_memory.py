"""The memory that a hot record takes beyond its key and value."""
import time
from collections.abc import Iterator

from .. import records
from ..figure import MIB, Figure, number
from ..lab import Lab
from ..store import Store


def measure(lab: Lab) -> Iterator[Figure]:
    count = lab.count(1_000_000)
    settle = lab.seconds(2, 0.05)
    with Store(lab) as store:
        # A first table brings in the buffers that any load needs.
        store.make_table("first", "hot")
        records.write(store, "first", range(count // 50))
        store.make_table("measured", "hot")
        time.sleep(settle)
        before, counted_before = store.resident(), store.counter("hot.bytes")
        records.write(store, "measured", range(count))
        time.sleep(settle)
        grown = store.resident() - before
        counted = store.counter("hot.bytes") - counted_before
        records.verify(store, "measured", range(count))
    yield Figure("memory for a hot record beyond key and value",
                 grown / count - records.RECORD_BYTES, "bytes",
                 f"{number(grown / MIB)} MiB for {count:,} records; "
                 f"{number(counted / count - records.RECORD_BYTES)} bytes by `hot.bytes`",
                 at_most=120)
