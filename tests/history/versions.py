"""Works out the versions of one list from its reads, and rejects reads that no level allows.

A version goes by its last element, and the empty list by None. Each element was appended to one
version, its parent. So the versions form a tree, which branches only where an update was lost.
"""

import collections

from anomaly import Anomaly
from history import ABORTED, COMMITTED, READ_COMMITTED, Append


class Versions:
    def __init__(self, key):
        self.key = key
        self.writer = {}  # by element
        self.appended = collections.defaultdict(list)  # by transaction, in order
        self.parent = {}  # by element, as far as reads have shown it
        self.reads = []  # (transaction, what it found apart from its own elements)
        self.may_branch = False
        self.overwriters = collections.defaultdict(list)  # by version

    def add_step(self, transaction, step):
        if isinstance(step, Append):
            self.writer[step.element] = transaction
            self.appended[transaction].append(step.element)
            return
        own = tuple(self.appended.get(transaction, ()))
        others = step.elements[:len(step.elements) - len(own)]
        if others + own != step.elements:
            raise Anomaly("own writes", f"{step} does not end with the reader's", transaction)
        self.reads.append((transaction, others))
        for parent, element in zip((None, *step.elements), step.elements):
            if self.parent.setdefault(element, parent) != parent:
                raise Anomaly("order", f"in {self.key}, {element} follows both {parent} and "
                              f"{self.parent[element]}", transaction)

    def check_reads(self):
        """Call this after the last step. Returns the transactions whose elements others saw."""
        seen = set()
        for reader, elements in self.reads:
            position = 0
            while position < len(elements):
                writer = self.check_run(reader, elements[position:])
                position += len(self.appended[writer])
                seen.add(writer)
        return seen

    def check_run(self, reader, elements):
        """The elements must start with all that one commit appended. Returns its transaction."""
        what = f"{elements[0]} in {self.key}"
        writer = self.writer.get(elements[0])
        if writer is None or writer is reader:
            raise Anomaly("garbage", f"nobody had written {what}", reader)
        if writer.outcome == ABORTED:
            raise Anomaly("G1a", f"{what} was read, but never committed", writer, reader)
        if list(elements[:len(self.appended[writer])]) != self.appended[writer]:
            raise Anomaly("G1b", f"{what} was read without the rest of its commit", writer, reader)
        return writer

    def keep_only(self, committed):
        """Forgets the appends of all other transactions."""
        self.appended = {txn: own for txn, own in self.appended.items() if txn in committed}
        self.may_branch = any(writer.level == READ_COMMITTED for writer in self.appended)
        for writer, own in self.appended.items():
            if own[0] in self.parent:
                self.overwriters[self.parent[own[0]]].append(writer)

    def check_branches(self):
        for version, writers in self.overwriters.items():
            if len(writers) > 1 and not self.may_branch:
                raise Anomaly("lost update", f"two commits extended {self.key} after {version}",
                              *writers)

    def descends_from(self, element, version):
        while element is not None and element != version:
            element = self.parent.get(element)
        return element == version

    def latest_readers(self):
        """Gives each list that was read, with the last transaction on each mount that read it."""
        in_order = sorted(self.reads, key=lambda read: read[0].began)
        return {(elements, reader.mount): (elements, reader)
                for reader, elements in in_order}.values()

    def overwritten(self):
        """Gives (earlier, later) for the commits that a read did not find although they had ended
        before it: `later`, which it did find, must have replaced their work."""
        for elements, reader in self.latest_readers():
            found = self.writer[elements[-1]] if elements else None
            for missed, own in self.appended.items():
                if not reader.must_see(missed) or own[0] in elements:
                    continue
                if (not self.may_branch or not found or found.ended < missed.began
                        or self.descends_from(own[0], elements[-1])):
                    name = "stale" if missed.outcome == COMMITTED else "half a commit"
                    raise Anomaly(name, f"{reader.name} missed {own[0]} in {self.key}, which was "
                                  "committed before it began", missed, reader)
                yield missed, found
