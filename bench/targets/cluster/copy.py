"""How long a new replica takes to get its copy."""
import time
from collections.abc import Iterator

from .. import records
from ..figure import MIB, Figure, number
from ..lab import Lab
from ..store import Store
from .etcd import Etcd
from .member import catch_up, join, options_for

MOST_CHECKED = 100_000


def measure(lab: Lab, size: int) -> Iterator[Figure]:
    """The records are there before the cluster is, so none of them can come from the log."""
    count = size // records.RECORD_BYTES
    primary = Store(lab)
    primary.make_table("records", "bulk")
    records.write(primary, "records", range(count))
    etcd = Etcd(lab, 1)
    primary.options |= options_for(etcd)
    primary.remount()

    start = time.monotonic()
    replica = join(lab, etcd)
    catch_up(replica, primary)
    seconds = time.monotonic() - start
    records.verify(replica, "records", range(count - 1, -1, -(count // MOST_CHECKED + 1)))
    yield Figure(f"a new replica copies {number(size / MIB)} MiB", seconds, "s",
                 f"{count:,} bulk records, {number(size / MIB / seconds)} MiB a second; a quiet "
                 "primary, one etcd member")
