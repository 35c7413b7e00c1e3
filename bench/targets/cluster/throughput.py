"""`micro` on a primary, in turns with clients that write to the same etcd directly."""
import json
from collections.abc import Iterator
from typing import Any

from ..figure import Figure, expect, number
from ..lab import Lab
from .etcd import Etcd
from .member import catch_up, join

CLIENTS = 16
PROTOCOLS = {"grpc": "gRPC", "json": "its JSON gateway"}


def micro_options(lab: Lab) -> dict[str, str | int]:
    return {"mix": "read-write", "bulk": 50, "clients": CLIENTS, "records": lab.count(100_000)}


def rate_figure(name: str, result: dict[str, Any], rounds: int) -> Figure:
    return Figure(name, result["commits_per_second"], "a second",
                  f"median of {rounds} rounds, from {number(result['lowest'])} to "
                  f"{number(result['highest'])}; p99 {number(result['p99_us'] / 1000)} ms")


def compare(lab: Lab, with_replica: bool) -> Iterator[Figure]:
    etcd = Etcd(lab, 1)
    primary = join(lab, etcd)
    replica = join(lab, etcd) if with_replica else None
    rounds = lab.count(5, 1)
    options = micro_options(lab) | {"etcd": etcd.urls[0], "rounds": rounds,
                                    "seconds": f"{lab.seconds(3, 0.05):g}"}
    report = lab.run(lab.program, "bench", primary.point, "micro", "--json", "--keep",
                     *(f"--{name}={value}" for name, value in options.items()))
    if replica:
        catch_up(replica, primary)
        expect(replica.counter("cluster.copies") == 1, "the replica did not follow the log")
    results = {result["mode"]: result for result in json.loads(report)["results"]}
    case = "one replica" if with_replica else "no replica"
    yield rate_figure(f"{case}: `micro`, 8 reads and 2 writes", results["batch"], rounds)
    for mode, protocol in PROTOCOLS.items():
        yield rate_figure(f"{case}: two writes to etcd, through {protocol}", results[mode], rounds)
    yield Figure(f"{case}: `micro` against the better of those", results["batch"]["ratios"]["etcd"],
                 "times", f"{CLIENTS} clients each, in turns, on one etcd member", at_least=1.5)


def measure(lab: Lab) -> Iterator[Figure]:
    yield from compare(lab, with_replica=False)
    lab.clear()
    yield from compare(lab, with_replica=True)
