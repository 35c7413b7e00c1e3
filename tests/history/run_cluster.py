"""Records histories on a new cluster under faults, and checks them. Prints its figures as
`name value` lines, and each fault to standard error as it begins."""

import argparse
import itertools
import os
import random
import signal
import subprocess
import sys
import time

from anomaly import Anomaly
from cluster import Cluster
from cluster_checker import check_cluster
from etcd import Etcd
from faults import FAULTS, Faults
from history import COMMITTED, UNKNOWN

# A long run is cut into histories of this many faults, to bound the checker's memory.
HISTORY_FAULTS = 6
FIGURES = ("commits", "replica_reads", "refused_writes", "unknown", "unknown_applied", "failovers",
           "handovers", "etcd_elections", "dropped_replies", "late_requests", "rollbacks",
           "strandings", "copies", "moves", "instant_commits")
# What a fault must have led to, beyond what it waits for itself.
EFFECTS = {"hold-and-cut": "rollbacks", "strand-replica": "copies"}


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", type=os.path.abspath, help="the tandemfs to test")
    parser.add_argument("folder", type=os.path.abspath, help="gets the stores, mounts and logs")
    parser.add_argument("faults", nargs="*", metavar="fault",
                        help=f"each happens at least once; by default all of {', '.join(FAULTS)}")
    parser.add_argument("--seconds", type=float, default=0, help="go on for at least this long")
    parser.add_argument("--failovers", type=int, default=0,
                        help="go on until that many primaries were deposed; handovers do not count")
    parser.add_argument("--commits", type=int, default=100, help="between two faults, at least")
    parser.add_argument("--pause", type=float, default=0.002,
                        help="mean seconds between a client's transactions")
    parser.add_argument("--seed", type=int,
                        default=os.environ.get("TANDEMFS_SEED") or random.getrandbits(32))
    options = parser.parse_intermixed_args()
    for name in set(options.faults) - set(FAULTS):
        parser.error(f"there is no fault '{name}'")
    options.faults = options.faults or list(FAULTS)
    return options


def schedule(options, dice, figures):
    """Gives all the faults in a random order, and again until the run is long enough."""
    deadline = time.monotonic() + options.seconds
    yield from dice.sample(options.faults, len(options.faults))
    if options.failovers and not figures["failovers"]:
        sys.exit("none of these faults leads to a failover")
    while True:
        for name in dice.sample(options.faults, len(options.faults)):
            if time.monotonic() >= deadline and figures["failovers"] >= options.failovers:
                return
            yield name


def run_history(cluster, faults, names):
    cluster.begin_history()
    for name in names:
        print(time.strftime("%T"), name, file=sys.stderr, flush=True)
        FAULTS[name](faults)
        cluster.settle()
    cluster.end_history()
    cursors = check_cluster(cluster.history, cluster.feeds)
    for txn in cluster.history:
        if not txn.appends():
            cluster.figures["replica_reads"] += txn.outcome == COMMITTED and not txn.term
        elif txn.outcome == UNKNOWN:
            cluster.figures.update(unknown=1, unknown_applied=int(txn in cursors))
        else:
            cluster.figures["commits" if txn.outcome == COMMITTED else "refused_writes"] += 1


def run(cluster, options):
    faults = Faults(cluster, random.Random(options.seed))
    names = schedule(options, random.Random(options.seed), cluster.figures)
    cluster.found()
    for first in names:
        run_history(cluster, faults, itertools.islice(itertools.chain([first], names),
                                                      HISTORY_FAULTS))
    for member in cluster.members:
        member.stop()
        cluster.figures.update(member.figures)
        subprocess.run([options.program, "check", member.store], check=True, stdout=sys.stderr)
    # Those with which the replicas joined.
    cluster.figures["copies"] -= len(cluster.members) - 1


def main():
    options = parse_options()
    print("seed", options.seed, flush=True)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with Etcd(options.folder, 3) as etcd, Cluster(options, etcd) as cluster:
        try:
            run(cluster, options)
        except Anomaly as anomaly:
            with open(f"{options.folder}/history.txt", "w") as file:
                print(*cluster.history, *cluster.feeds, sep="\n", file=file)
            sys.exit(str(anomaly))
    for name in FIGURES:
        print(name, cluster.figures[name])
    for name in "commits", "replica_reads", *filter(None, map(EFFECTS.get, options.faults)):
        if cluster.figures[name] <= 0:
            sys.exit(f"the run had no {name}")


main()
