"""The ways of running a random transaction. Each notes what it does before the daemon can."""

import contextlib
import errno
import io
import os
import time

from history import ABORTED, COMMITTED, READ_COMMITTED, UNKNOWN, Append, Read, Transaction
from lists import decode, encode
from mount import READ_SIZE

STEPS_MAX = 5
PLAIN_PAUSE_SECONDS = 0.01


class Client:
    share_of_writers = 0.8

    def __init__(self, mount, lists, random, history):
        self.mount, self.lists, self.random, self.history = mount, lists, random, history
        self.transaction = None

    def transact(self, name, level):
        """Adds a transaction to the history. Errors other than a refusal are passed on."""
        self.transaction = Transaction(name, level, ABORTED, time.monotonic_ns(),
                                       mount=self.mount.name)
        try:
            self.run()
        except OSError as error:
            if error.errno not in self.refusals():
                raise
            self.transaction.outcome = ABORTED
        finally:
            self.transaction.ended = time.monotonic_ns()
            self.history.append(self.transaction)

    def refusals(self):
        return []

    def chance(self, probability):
        return self.random.random() < probability

    def plan(self):
        """Gives (key, whether to append) for each step."""
        writes = self.chance(self.share_of_writers)
        appends = [writes and self.chance(0.5) for _ in range(self.random.randint(1, STEPS_MAX))]
        return [(self.lists.pick(self.random, appending), appending) for appending in appends]

    def words(self, plan):
        if any(appending for _, appending in plan):
            return [self.transaction.level] + ["exclusive"] * self.chance(0.03)
        return [self.transaction.level] + ["read-only"] * self.chance(0.5)

    def note_read(self, key, data):
        self.transaction.steps.append(Read(key, decode(key, data)))
        return self.transaction.steps[-1].elements

    def note_append(self, key):
        self.transaction.steps.append(Append(key, self.lists.new_element()))
        return self.transaction.steps[-1].element

    @contextlib.contextmanager
    def committing(self):
        self.transaction.outcome = UNKNOWN
        yield
        self.transaction.outcome = COMMITTED


class ViewClient(Client):
    """Reads, rewrites and appends to files in a view."""

    def refusals(self):
        # Under `read-committed` another commit can put a new record in the place of an open one.
        return [errno.EBUSY] + [errno.ESTALE] * (self.transaction.level == READ_COMMITTED)

    def run(self):
        plan = self.plan()
        view = ".txn/" + os.path.basename(self.mount.get(".begin").decode().rstrip())
        try:
            for word in self.words(plan):
                self.mount.put(f"{view}/.ctl", word.encode())
            for key, appending in plan:
                self.step(f"{view}/{key}", key, appending)
            if self.chance(0.95):
                with self.committing():
                    self.mount.put(f"{view}/.ctl", b"commit")
        finally:
            if self.transaction.outcome != COMMITTED:
                os.rmdir(view, dir_fd=self.mount.root)

    def step(self, path, key, appending):
        if appending and self.chance(0.5):
            self.mount.put(path, encode(key, [self.note_append(key)]), os.O_APPEND)
            return
        elements = self.note_read(key, self.read(path))
        if appending:
            self.mount.put(path, encode(key, [*elements, self.note_append(key)]))

    def read(self, path):
        return self.mount.get(path)


def ask(handle, lines):
    """Sends the lines in one write, and returns the stream of their replies."""
    assert os.write(handle, lines) == len(lines), "a short write to .batch"
    return io.BytesIO(os.read(handle, STEPS_MAX * READ_SIZE))


def take_record(replies):
    line = replies.readline()
    return None if line == b"none\n" else replies.read(int(line.removeprefix(b"ok ")))


def take_ok(replies):
    line = replies.readline()
    assert line == b"ok\n", f"the reply was {line}"


class DialogueClient(Client):
    """Reads each reply from .batch before it sends the next line, so it meets conflicts."""

    def refusals(self):
        return [errno.EBUSY]

    def run(self):
        plan = self.plan()
        with self.mount.open(".batch", os.O_RDWR) as handle:
            take_ok(ask(handle, f"begin {' '.join(self.words(plan))}\n".encode()))
            for key, appending in plan:
                elements = self.note_read(key, take_record(ask(handle, f"get {key}\n".encode())))
                if appending:
                    data = encode(key, [*elements, self.note_append(key)])
                    take_ok(ask(handle, f"putn {key} {len(data)}\n".encode() + data))
            if self.chance(0.95):
                with self.committing():
                    take_ok(ask(handle, b"commit\n"))


class OneWriteClient(Client):
    """Sends a whole transaction at once, which the daemon reruns after a conflict. It appends on
    the condition that the list is still as a glance found it."""

    def refusals(self):
        return [errno.ECANCELED]

    def run(self):
        plan = dict(self.plan()).items()
        with self.mount.open(".batch", os.O_RDWR) as handle:
            lines, unread = [f"begin {' '.join(self.words(plan))}\n".encode()], []
            for key, appending in plan:
                glance = take_record(ask(handle, f"get {key}\n".encode())) if appending else None
                if appending and (glance is None or glance.count(b"\n") == 1):
                    lines += self.guarded_append(key, glance)
                else:
                    unread.append(key)
            gets = [f"get {key}\n".encode() for key in unread]
            with self.committing():
                replies = ask(handle, b"".join([*lines, *gets, b"commit\n"]))
        for _ in lines:
            take_ok(replies)
        for key in unread:
            self.note_read(key, take_record(replies))
        take_ok(replies)

    def guarded_append(self, key, glance):
        guard = f"check {key} ".encode() + glance if glance else f"absent {key}\n".encode()
        elements = [*decode(key, glance), self.note_append(key)]
        return [guard, f"put {key} ".encode() + encode(key, elements)]


class PlainClient(Client):
    """Pauses, or its short transactions would crowd out the others."""

    def transact(self, name, level):
        super().transact(name, level)
        time.sleep(self.random.uniform(0, PLAIN_PAUSE_SECONDS))


class PlainReader(PlainClient):
    """Reads one record outside any transaction."""

    def run(self):
        key = self.lists.pick(self.random, False)
        self.note_read(key, self.mount.get(key))
        self.transaction.outcome = COMMITTED


class PlainAppender(PlainClient):
    """Appends to one record outside any transaction, as `>>` does."""

    def run(self):
        key = self.lists.pick(self.random, True)
        with self.committing():
            self.mount.put(key, encode(key, [self.note_append(key)]), os.O_APPEND)
