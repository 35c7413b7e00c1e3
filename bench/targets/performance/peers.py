"""The targets against the peers and the empty daemon, and that for many clients."""
from collections.abc import Iterator

from ..figure import Figure
from ..lab import Lab
from .results import OURS, Result, best_of
from .runs import bench_once
from .section import NAMES, Row, is_peer, ratio

ALL_PEERS = ",".join(NAMES)


def measure_micro(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "micro", against=ALL_PEERS, clients="1,16", records=lab.count(100_000),
               seconds=0.6, rounds=5)


def judge_micro(result: Result) -> Iterator[Figure]:
    for peer, times in (("rocksdb", 1.5), ("sqlite", 5), ("postgres", 4)):
        yield ratio(f"`micro`, 16 clients, against {NAMES[peer]}",
                    result.best(system=OURS, clients=16), result.best(system=peer), times)
    yield ratio("`micro`, 1 client, against the best peer", result.best(system=OURS, clients=1),
                best_of(list(filter(is_peer, result.select(clients=1))), "the peers"), 0.9)


MICRO = Row("micro", "Reads and writes", """
    `micro` with 8 reads and 2 writes, half of them in the bulk engine. With 16 clients the target
    is against each peer's better rate, of 1 client and 16.""",
            measure_micro, judge_micro, is_plotted=True)


def measure_read_only(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "micro", mix="read-only", against=f"{ALL_PEERS},ceiling",
               records=lab.count(100_000), seconds=0.25, rounds=5)


def judge_read_only(result: Result) -> Iterator[Figure]:
    yield ratio("`micro` read-only, 16 clients, against the empty daemon", result.best(system=OURS),
                result.best(system="ceiling", mode="pair", clients=16), 70, "%")


READ_ONLY = Row("read-only", "Reads alone", """
    `micro` with ten reads. `ceiling` is what the machine allows: `one` request to an empty FUSE
    daemon; a `pair` of a write and a read, which the target is against; `open`, read and close; and
    a synced write to the `disk`.""", measure_read_only, judge_read_only, is_plotted=True)


def measure_counter(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "counter", against=ALL_PEERS, clients="1,16", engine="hot",
               seconds=0.3, rounds=5)


def judge_counter(result: Result) -> Iterator[Figure]:
    yield ratio("One counter, 16 clients, against the best peer",
                result.best(system=OURS, clients=16),
                best_of(list(filter(is_peer, result.series)), "the peers"), 5)


COUNTER = Row("counter", "A contended counter", """
    All clients add to one record of a hot table, and get the sum. The target is against the best
    rate of any peer, with 1 client or 16.""", measure_counter, judge_counter, is_plotted=True)


def measure_open(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "open", against="ceiling", engine="bulk", clients="1,16", seconds=0.25,
               rounds=5)


def judge_open(result: Result) -> Iterator[Figure]:
    for place, words in (("outside", "outside a view"), ("view", "in a view")):
        for clients, who in ((1, "1 client"), (16, "16 clients")):
            yield ratio(f"Open, read and close {words}, {who}, against the empty daemon",
                        result.best(system=OURS, place=place, clients=clients),
                        result.best(system="ceiling", mode="open", place=place, clients=clients),
                        70, "%")


OPEN = Row("open", "Opening a record", """
    Each client opens, reads and closes one of 100 bulk records, outside a transaction or in a
    read-only view. `ceiling` is an empty FUSE daemon whose entries the kernel has cached.""",
           measure_open, judge_open)


def measure_clients(lab: Lab, result: Result) -> None:
    bench_once(lab, result, "micro", clients="1,4,16,64,256", records=lab.count(100_000),
               seconds=0.5, rounds=5)


def judge_clients(result: Result) -> Iterator[Figure]:
    yield ratio("256 clients, against the best rate", result.best(clients=256), result.best(), 80,
                "%")


CLIENTS = Row("clients", "Many clients", """
    `micro` with 8 reads and 2 writes, half of them in the bulk engine, from 1 to 256 clients.""",
              measure_clients, judge_clients, is_plotted=True)
