"""The workloads without a target, but for TPC-C; and commits that do not wait for a sync."""
from ..figure import MIB, expect
from ..lab import Lab
from ..store import Store
from .results import Result
from .runs import bench, bench_once
from .section import Row, grid


def measure_matrix(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "micro", mix="all", bulk="all", records=lab.count(100_000),
               seconds=0.2, rounds=3)


MATRIX = Row("matrix", "The paper's microbenchmark in memory", """
    Commits a second of `micro` with 16 clients, by the share of accesses in the bulk engine.""",
             measure_matrix, show=grid("bulk", "mix"))


def measure_storage(lab: Lab, result: Result) -> None:
    with Store(lab, pool=lab.pool(16 * MIB)) as store:
        bench(store, result, "micro", mix="all", bulk="30,50,100", storage=lab.count(7, 2),
              records=lab.count(100_000), seconds=0.25, rounds=3)
        expect(store.counter("pool.reads") > 0, "no page was read from the disk")


STORAGE = Row("storage", "The paper's microbenchmark on disk", """
    The same with a bulk table of 7 times the pool.""", measure_storage, show=grid("bulk", "mix"))


def measure_smallbank(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "smallbank", mode="batch,files", clients="1,16",
               records=lab.count(100_000), seconds=0.3, rounds=3)


SMALLBANK = Row("smallbank", "SmallBank", """
    Savings are in the bulk engine, and checking accounts in the hot one. The client reads the
    balances, computes, and writes them, so a conflict is an abort.""", measure_smallbank)


def measure_ycsb(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "ycsb", distribution="all", records=lab.count(50_000), seconds=0.2,
               rounds=3)


YCSB = Row("ycsb", "YCSB", """
    Operations a second on records of 1000 bytes, with 16 clients. Each is a transaction.""",
           measure_ycsb, show=grid("mix", "engine", "keys"))


def measure_sync(lab: Lab, result: Result) -> None:
    with Store(lab) as durable, Store(lab, sync=100) as early:
        for store, label in ((durable, "commit"), (early, "100")):
            bench(store, result, "micro", labels={"sync": label}, clients="1,16",
                  records=lab.count(100_000), seconds=0.4, rounds=3)


SYNC = Row("sync", "Syncing every 100 ms", """
    **These commits are not durable when they return.** With `sync=100` a crash loses up to 100 ms
    of them, in whole transactions. The work is `micro` with 8 reads and 2 writes; `sync=commit`
    runs just before, for comparison.""", measure_sync, is_durable=False)
