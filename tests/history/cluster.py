"""Three members under load. Collects their history and their feeds."""

import collections
import contextlib
import errno
import itertools
import os
import random
import time

from cluster_checker import check_alike
from cluster_clients import KINDS, REFUSALS, term_led
from history import COMMITTED, SERIALIZABLE, SNAPSHOT, Read, Transaction
from lists import TABLES, Lists, decode
from member import Member
from waiting import wait_until
from watcher import Watcher

LEASE_SECONDS = 2
OPTIONS = f"cluster=history,etcd_lease={LEASE_SECONDS},etcd_log=1M,pool=8M,spill=4K"
WATCH_SECONDS = 0.05
MOVE_SECONDS = 0.5, 2
# A replica's clients pause this many times as long.
REPLICA_SLOWNESS = 6


def attempt(function, *arguments):
    """Returns whether the write was acknowledged. It may fail as those of a deposed primary do."""
    try:
        function(*arguments)
    except OSError as error:
        if error.errno not in (*REFUSALS, errno.ETIMEDOUT):
            raise
        return False
    return True


class Cluster:
    def __init__(self, options, etcd):
        self.options, self.etcd = options, etcd
        self.random = random.Random(options.seed)
        ports = [port.number for port in etcd.ports]
        self.members = [Member(name, options.program, options.folder, OPTIONS,
                               self.random.sample(ports, len(ports))) for name in "abc"]
        self.figures = collections.Counter()
        self.names = itertools.count()
        self.lists = self.history = self.feeds = self.first_cursor = None

    def __enter__(self):
        return self

    def __exit__(self, *_):
        with contextlib.ExitStack() as each:
            for member in self.members:
                each.callback(member.abandon)

    def found(self):
        self.etcd.leader()
        for member in self.members:
            member.start()
        for table in TABLES:
            self.write(lambda mount: os.makedirs(f"{mount.folder}/{table}", exist_ok=True))
            self.write(lambda mount: mount.put(f".tables/{table}/engine", table.encode()))

    def wait_until(self, condition, what):
        def checked():
            for member in self.members:
                member.check_health()
            return condition()

        return wait_until(checked, what)

    def primary(self, without=None):
        """Waits for one. The member left out is not touched, so it may be frozen."""

        def leaders():
            return [member for member in self.members
                    if member is not without and term_led(member.mount)]

        return max(self.wait_until(leaders, "a member is the primary"),
                   key=lambda member: member.counter("cluster.term"))

    def write(self, function, without=None):
        """Repeats it on the primary's mount until it is acknowledged."""
        self.wait_until(lambda: attempt(function, self.primary(without).mount), "a write succeeds")

    # ---- The load

    def employ(self, member):
        member.employ([*map(self.client_job, KINDS), self.moving_job(), self.watch])

    def client_job(self, kind):
        dice = random.Random(self.random.random())

        def job(mount, stopping):
            client = kind(mount, self.lists, dice, self.history)
            while not stopping.is_set():
                client.transact(f"{kind.__name__.removesuffix('Client')}{next(self.names)}",
                                dice.choice((SERIALIZABLE, SNAPSHOT)))
                slowness = 1 if client.transaction.term else REPLICA_SLOWNESS
                time.sleep(dice.uniform(0, 2 * self.options.pause * slowness))

        return job

    def moving_job(self):
        dice = random.Random(self.random.random())

        def move(mount):
            path = f".tables/{dice.choice(TABLES)}/engine"
            mount.put(path, b"hot" if mount.get(path) == b"bulk\n" else b"bulk")
            self.figures["moves"] += 1

        def job(mount, stopping):
            while not stopping.wait(dice.uniform(*MOVE_SECONDS)):
                attempt(move, mount)

        return job

    def watch(self, mount, stopping):
        with mount.open(".changes", os.O_RDWR | os.O_NONBLOCK) as handle:
            watcher = Watcher(mount, handle, self.first_cursor, self.feeds)
            while not stopping.wait(WATCH_SECONDS):
                watcher.catch_up()
            watcher.catch_up()

    def wait_for_commit(self, without=None, count=1):
        """Until that many writes that begin from now on are acknowledged."""
        now, known = time.monotonic_ns(), len(self.history)
        shunned = without and without.mount and without.mount.name
        self.wait_until(lambda: count <= sum(
            1 for txn in self.history[known:]
            if txn.term and txn.began > now and txn.appends() and txn.mount != shunned
        ), "the clients commit")

    def settle(self):
        """Waits until the cluster commits, and every member follows and serves its clients."""
        count = len(self.history)
        self.wait_for_commit(count=self.options.commits)
        cursor = self.primary().counter("changes.cursor")
        for member in self.members:
            name = member.mount.name
            self.wait_until(lambda: any(feed.mount == name and feed.upto >= cursor
                                        for feed in self.feeds), f"{name} tells commit {cursor}")
            self.wait_until(lambda: any(txn.mount == name and txn.outcome == COMMITTED
                                        for txn in self.history[count:]), f"{name} serves reads")

    # ---- Histories

    def begin_history(self):
        """Empties the tables first, so that a copy stays small however long the run."""
        self.first_cursor = self.come_to_rest(self.empty_tables)
        self.lists, self.history, self.feeds = Lists(f"list{next(self.names)}"), [], []
        for member in self.members:
            self.employ(member)
        self.settle()

    def empty_tables(self, mount):
        lines = [f"del {table}/{name}\n" for table in TABLES
                 for name in os.listdir(f"{mount.folder}/{table}")]
        with open(f"{mount.folder}/.batch", "w") as batch:
            print("begin\n", *lines, "put bulk/mark emptied\ncommit", sep="", file=batch)

    def come_to_rest(self, last_write):
        """No commit in doubt can follow an acknowledged one. Returns the cursor that all have."""
        self.write(last_write)

        def common_cursor():
            cursors = {member.counter("changes.cursor") for member in self.members}
            return len(cursors) == 1 and cursors.pop()

        return self.wait_until(common_cursor, "all members have the same cursor")

    def end_history(self):
        """Ends it with a read of all lists, on which the members must agree."""
        for member in self.members:
            member.dismiss()
        self.come_to_rest(lambda mount: mount.put(".batch", b"put bulk/mark ended\n"))
        began, states = time.monotonic_ns(), {}
        for member in self.members:
            member.employ([self.watch])
            member.dismiss()
            member.check_health()
            states[member.name] = state = {}
            for table in TABLES:
                state.update(member.contents(table))
        check_alike(states)
        keys = sorted({step.key for transaction in self.history for step in transaction.steps})
        reads = [Read(key, decode(key, state.get(key))) for key in keys]
        self.history.append(
            Transaction("Last", SERIALIZABLE, COMMITTED, began, time.monotonic_ns(), reads))
