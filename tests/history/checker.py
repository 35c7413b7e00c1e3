"""Judges a history: each transaction must have had what its isolation level promises.

The graph has a node for each transaction's start and one for its commit, and an edge wherever one
moment must have come before another. A cycle is then a contradiction. README.md has the rules.
"""

import bisect
import collections

from anomaly import Anomaly
from graph import Graph
from history import COMMITTED, READ_COMMITTED, SERIALIZABLE, UNKNOWN
from versions import Versions


def start(transaction):
    return transaction, "commit" if transaction.level == SERIALIZABLE else "start"


def commit(transaction):
    return transaction, "commit"


def after_its_reads(transaction):
    """The earliest moment by which all that the transaction read must have been committed."""
    return commit(transaction) if transaction.level == READ_COMMITTED else start(transaction)


def gather_versions(history):
    lists = {}
    for transaction in history:
        for step in transaction.steps:
            if step.key not in lists:
                lists[step.key] = Versions(step.key)
            lists[step.key].add_step(transaction, step)
    # An unknown outcome is a commit if anybody saw a part of it. If not, no read depends on it.
    committed = {transaction for transaction in history if transaction.outcome == COMMITTED}
    for versions in lists.values():
        committed |= versions.check_reads()
    for versions in lists.values():
        versions.keep_only(committed)
        versions.check_branches()
    return lists.values(), committed


def write_edges(versions):
    for version, writers in versions.overwriters.items():
        for writer in writers if version else ():
            yield commit(versions.writer[version]), after_its_reads(writer)
    for earlier, later in versions.overwritten():
        yield commit(earlier), commit(later)


def read_edges(versions):
    for reader, elements in versions.reads:
        if elements:
            yield commit(versions.writer[elements[-1]]), after_its_reads(reader)


def anti_edges(versions):
    for reader, elements in versions.reads:
        for writer in versions.overwriters.get(elements[-1] if elements else None, ()):
            if writer is not reader:
                yield start(reader), commit(writer)


def clock_edges(clock, earlier, later):
    """Puts the commit of each transaction in `earlier` before the nodes in `later` that began after
    its end. A chain of the moments at which they ended saves an edge for every pair."""
    ends = sorted({transaction.ended for transaction in earlier})
    for one, following in zip(ends, ends[1:]):
        yield (None, (clock, one)), (None, (clock, following))
    for transaction in earlier:
        yield commit(transaction), (None, (clock, transaction.ended))
    for node in later:
        count = bisect.bisect_left(ends, node[0].began)
        if count:
            yield (None, (clock, ends[count - 1])), node


def time_edges(history, committed):
    """In a cluster, real time binds the commits that write, and the starts on one mount."""
    by_mount = collections.defaultdict(list)
    for transaction in history:
        by_mount[transaction.mount].append(transaction)
    starts = [*map(start, by_mount.pop("", ()))]
    writes = [commit(txn) for txn in history if txn.mount and txn in committed and txn.appends()]
    yield from clock_edges("", history, starts + writes)
    for mount, local in by_mount.items():
        known = [transaction for transaction in local if transaction.outcome != UNKNOWN]
        yield from clock_edges(mount, known, map(start, local))


def name_of(kinds):
    if "time" in kinds:
        return "real time"
    if "rw" in kinds:
        return "G-single" if kinds.count("rw") == 1 else "G2"
    return "G1c" if "wr" in kinds else "G0"


def reject_cycles(graph):
    edges = [(txn, kind) for (txn, _), kind in graph.find_cycle() if txn and kind != "own"]
    if edges:
        path = "".join(f"{txn.name} -{kind}-> " for txn, kind in edges) + edges[0][0].name
        raise Anomaly(name_of([kind for _, kind in edges]), path, *(txn for txn, _ in edges))


def check(history):
    """Raises an Anomaly unless the history is sound."""
    lists, committed = gather_versions(history)
    graph = Graph()
    for transaction in history:
        if start(transaction) != commit(transaction):
            graph.add(start(transaction), commit(transaction), "own")
    # One kind at a time, so that an anomaly gets the name of its plainest cycle.
    for kind, edges_of in ("ww", write_edges), ("wr", read_edges), ("rw", anti_edges):
        for versions in lists:
            for source, target in edges_of(versions):
                graph.add(source, target, kind)
        reject_cycles(graph)
    for source, target in time_edges(history, committed):
        graph.add(source, target, "time")
    reject_cycles(graph)
