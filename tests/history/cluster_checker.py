"""Judges a cluster's history against the order of commits that its members' feeds give.

Before it commits, each transaction that writes appends to a list that no other does, its receipt.
That ties the transaction to its cursor.
"""

import collections
import math

from anomaly import Anomaly
from checker import check
from history import ABORTED, COMMITTED, SERIALIZABLE, Read


def merge(feeds):
    """Returns the paths by cursor, on which all feeds must agree."""
    commits = {}
    for feed in feeds:
        cursors = [feed.after, *(cursor for cursor, _ in feed.commits)]
        for earlier, later in zip(cursors, cursors[1:]):
            if later <= earlier:
                raise Anomaly("feed order", f"{feed.mount} told {later} after {earlier}")
        commits.update(feed.commits)
    for feed in feeds:
        told = dict(feed.commits)
        for cursor, paths in commits.items():
            if feed.after < cursor <= feed.upto and told.get(cursor) != paths:
                raise Anomaly("divergence", f"commit {cursor} is {told.get(cursor)} on "
                              f"{feed.mount}, and {paths} elsewhere")
    return commits


def place(history, commits):
    """Returns the cursor of each transaction that took effect, in commit order."""
    writers = collections.defaultdict(set)
    for txn in history:
        for step in txn.appends():
            writers[step.key].add(txn)
    owners = {key: owner for key, (owner, *others) in writers.items() if not others}
    cursors = {}
    for cursor, paths in sorted(commits.items()):
        for txn in {owners[path] for path in paths if path in owners}:
            if txn in cursors:
                raise Anomaly("applied twice", f"as {cursors[txn]} and as {cursor}", txn)
            if txn.outcome == ABORTED:
                raise Anomaly("refused commit", f"it is there as {cursor}", txn)
            if set(paths) != {step.key for step in txn.appends()}:
                raise Anomaly("half a commit", f"commit {cursor} changed {paths}", txn)
            cursors[txn] = cursor
    for txn in history:
        if txn.outcome == COMMITTED and txn.appends() and txn not in cursors:
            raise Anomaly("lost commit", "no feed has it", txn)
    return cursors


def check_terms(history, cursors):
    """A term has one primary. Once it has acknowledged a commit, no earlier one can make any."""
    primaries = {}
    for txn in history:
        if txn.term and primaries.setdefault(txn.term, txn).mount != txn.mount:
            raise Anomaly("two primaries", f"both led term {txn.term}", primaries[txn.term], txn)
    acknowledged = [txn for txn in cursors if txn.term and txn.outcome == COMMITTED]
    for earlier, later in zip(acknowledged, acknowledged[1:]):
        if later.term < earlier.term:
            raise Anomaly("two primaries", f"term {later.term} went on after term {earlier.term}",
                          earlier, later)


def check_real_time(cursors):
    """No commit precedes one that had ended before it began."""
    latest = None
    for txn in cursors:
        if latest and txn.ended < latest.began:
            raise Anomaly("real time", f"{latest.name} precedes {txn.name}", latest, txn)
        if not latest or txn.began > latest.began:
            latest = txn


def span_of(read, txn, appends):
    """The last commit to that list which the read found, and the first which it missed."""
    own = {step.element for step in txn.appends()}
    found = [element for element in read.elements if element not in own]
    if found != [element for _, element in appends[:len(found)]]:
        raise Anomaly("no prefix", f"the commits never made {read}", txn)
    cursors = [0, *(cursor for cursor, _ in appends), math.inf]
    return cursors[len(found)], cursors[len(found) + 1]


def check_reads(history, cursors):
    """All reads of a transaction must fit the state after one commit. If it has a cursor, what its
    level protects must not have changed from then on."""
    lists = collections.defaultdict(list)
    for txn, cursor in cursors.items():
        for key, element in txn.appends():
            lists[key].append((cursor, element))
    for txn in history:
        written = {step.key for step in txn.appends()}
        last_found, first_missed = 0, math.inf
        for read in (step for step in txn.steps if isinstance(step, Read)):
            found, missed = span_of(read, txn, lists[read.key])
            last_found, first_missed = max(last_found, found), min(first_missed, missed)
            if missed < cursors.get(txn, 0) and (read.key in written or txn.level == SERIALIZABLE):
                raise Anomaly("lost update" if read.key in written else "stale",
                              f"commit {cursors[txn]} missed {missed} in {read.key}", txn)
        if first_missed <= last_found:
            name = "half a commit" if first_missed == last_found else "no prefix"
            raise Anomaly(name, f"it saw commit {last_found}, but missed {first_missed}", txn)


def check_cluster(history, feeds):
    """Raises an Anomaly unless the history is sound. Returns the cursors by transaction."""
    cursors = place(history, merge(feeds))
    check_terms(history, cursors)
    check_real_time(cursors)
    check_reads(history, cursors)
    check(history)
    return cursors


def check_alike(states):
    """Takes a dictionary for each member at rest."""
    (first, expected), *others = states.items()
    for name, state in others:
        for key in sorted(expected.keys() | state.keys()):
            if state.get(key) != expected.get(key):
                raise Anomaly("divergence", f"{key} is {expected.get(key)!r:.200} on {first}, and "
                              f"{state.get(key)!r:.200} on {name}")
