"""TPC-C: against the peers, in each placement, and the hybrid."""
from collections.abc import Iterator

from ..figure import MIB, Figure, expect
from ..lab import Lab
from ..store import Store
from .results import OURS, Result
from .runs import bench, bench_once
from .section import NAMES, Row, grid, ratio

CAVEAT = "The workload derives from TPC-C. This is not an audited result, or comparable to one."
PLACEMENTS = ("all-hot", "all-bulk", "new-order", "payment", "archive")
POOLS = {"in memory": 256 * MIB, "small pool": 8 * MIB}


def shrink(lab: Lab, full: int) -> int:
    return max(1, min(round(full / lab.scale), 250))


def measure_peers(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "tpcc", mode="call", against="sqlite,postgres", clients="1,4,16",
               warehouses=4, shrink=shrink(lab, 1), seconds=0.7, rounds=3)


def judge_peers(result: Result) -> Iterator[Figure]:
    for peer in ("sqlite", "postgres"):
        yield ratio(f"`tpcc` in `call` mode, 16 clients, against {NAMES[peer]}",
                    result.best(system=OURS, clients=16), result.best(system=peer), 2)


PEERS = Row(
    "tpcc", "TPC-C", f"""
    All five transactions in the standard mix, with every table in the hot engine. tandemfs and
    PostgreSQL run stored procedures. The target is against each peer's best rate, of 1, 4 and
    16 clients. {CAVEAT}""",
    measure_peers, judge_peers, is_plotted=True)


def measure_placements(lab: Lab, result: Result) -> None:
    for placement in PLACEMENTS:
        for name, pool in POOLS.items():
            with Store(lab, pool=pool) as store:
                bench(store, result, "tpcc", labels={"pool": name}, mode="all", placement=placement,
                      warehouses=4, shrink=shrink(lab, 4), seconds=0.25, rounds=3)
                expect(name != "in memory" or store.counter("pool.evictions") == 0,
                       f"the placement {placement} does not fit in the pool")


PLACES = Row(
    "placements", "TPC-C by placement and mode", f"""
    Transactions a second with 16 clients. `--shrink 4` gives each warehouse a quarter of its
    customers and items. The tables then fit in a pool of 256 MiB, and are about ten times the
    small one of 8 MiB. Each placement and pool has a store of its own, and they run one after
    another. {CAVEAT}""",
    measure_placements, show=grid("placement", "pool", "mode"))


def measure_hybrid(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "tpcc-hybrid", isolation="all", footprint="1,10", warehouses=4,
               shrink=shrink(lab, 4), seconds=0.5, rounds=3)


HYBRID = Row(
    "hybrid", "The TPC-C hybrid", f"""
    The ERMIA paper's mix, with 16 clients. Its long read-mostly transaction runs at the level
    shown, reads the stock of a percentage of the suppliers (the footprint), and is not run
    again after a conflict. The last two columns say how often it commits: of all its tries, and
    of those that had something to write. {CAVEAT}""",
    measure_hybrid)
