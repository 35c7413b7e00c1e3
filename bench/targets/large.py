"""The store of ten million bulk records, which several rows share."""
import functools

from . import records
from .figure import MIB
from .lab import Lab
from .load import Load
from .store import Store

POOLS_OF_DATA = 7
ACCESSES = (10, 1)


class Large:
    """The workload `uniform` loads records of seven times the pool, in order, and stays ready to
    read them. fill() adds the rest."""

    def __init__(self, lab: Lab) -> None:
        self.pool = lab.pool(256 * MIB)
        self.count = lab.count(10_000_000)
        self.loaded = min(self.count, POOLS_OF_DATA * self.pool // records.RECORD_BYTES)
        self.store = Store(lab, pool=self.pool)
        lab.note(f"loading {self.loaded:,} records")
        self.reader = Load(self.store, "uniform", engine="bulk", records=self.loaded, writes=0,
                           accesses=",".join(map(str, ACCESSES)), clients=16)
        self.table = self.reader.tables[0]
        self._filled = False

    def fill(self) -> None:
        if not self._filled:
            self.reader.finish()
            records.write(self.store, self.table, range(self.loaded, self.count))
            self._filled = True


@functools.cache
def large_store(lab: Lab) -> Large:
    """Whoever clears the lab must clear this cache too."""
    return Large(lab)
