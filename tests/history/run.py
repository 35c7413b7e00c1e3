"""Records histories on a new store and checks them. Prints its figures as `name value` lines."""

import argparse
import collections
import dataclasses
import os
import random
import sys

from anomaly import Anomaly
from checker import check
from history import LEVELS
from workload import Workload

# A long run is cut into histories of this length, to bound the checker's memory.
HISTORY_SECONDS = 10


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("program", help="the tandemfs to test")
    parser.add_argument("folder", type=os.path.abspath, help="gets the store and its mount point")
    parser.add_argument("levels", nargs="+", choices=LEVELS, help="each transaction takes one")
    parser.add_argument("--seconds", type=float, default=HISTORY_SECONDS)
    parser.add_argument("--seed", type=int,
                        default=os.environ.get("TANDEMFS_SEED") or random.getrandbits(32))
    parser.add_argument("--kills", action="store_true", help="kill the daemon again and again")
    parser.add_argument("--moves", action="store_true", help="move the tables between the engines")
    parser.add_argument("--small-pool", action="store_true", help="keep the buffer pool evicting")
    parser.add_argument("--spills", action="store_true", help="treat most commits as large ones")
    parser.add_argument("--plain-appends", action="store_true", help="in place of plain reads")
    parser.add_argument("--judge-as", choices=LEVELS, help="demand more than the level promises")
    parser.add_argument("--history-seconds", type=float, default=HISTORY_SECONDS)
    return parser.parse_args()


def main():
    options = parse_options()
    print("seed", options.seed, flush=True)
    workload = Workload(options)
    outcomes = collections.Counter()
    count = max(1, round(options.seconds / options.history_seconds))
    for _ in range(count):
        history = workload.record(options.seconds / count)
        if options.judge_as:
            history = [dataclasses.replace(txn, level=options.judge_as) for txn in history]
        try:
            check(history)
        except Anomaly as anomaly:
            with open(f"{options.folder}/history.txt", "w") as file:
                print(*history, sep="\n", file=file)
            sys.exit(str(anomaly))
        outcomes.update(transaction.outcome for transaction in history)
    for name, value in sorted({**outcomes, **workload.figures}.items()):
        print(name, value)


main()
