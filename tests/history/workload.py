"""Runs clients side by side on one daemon after another, and collects their history."""

import collections
import concurrent.futures
import errno
import itertools
import os
import random
import threading
import time

from clients import DialogueClient, OneWriteClient, PlainAppender, PlainReader, ViewClient
from history import COMMITTED, SERIALIZABLE, Read, Transaction
from lists import TABLES, Lists, decode
from mount import Mount

TRANSACTING = [ViewClient] * 3 + [DialogueClient] * 2 + [OneWriteClient] * 2
THREADS_MAX = 16
COUNTERS = "commits.cross", "conflicts", "pool.evictions", "bulk.instant_commits"
DEATH_ERRORS = errno.ENOTCONN, errno.ECONNABORTED
LIFE_SECONDS = 0.02, 0.25
# However slow the machine, each daemon and each history has this many transactions.
LIFE_TRANSACTIONS = 50
HISTORY_TRANSACTIONS = 500
SMALL_POOL_MIB = 8
BALLAST = [f"bulk/ballast-{n}" for n in range(SMALL_POOL_MIB * 3 // 2)]
BALLAST_BYTES = random.Random(0).randbytes(1 << 20)


class Workload:
    def __init__(self, options):
        self.options = options
        self.random = random.Random(options.seed)
        self.figures = collections.Counter()
        self.names = itertools.count()
        self.lists = self.history = None
        with self.mount() as mount:
            for table in TABLES:
                os.mkdir(table, dir_fd=mount.root)
                mount.put(f".tables/{table}/engine", table.encode())
            for path in BALLAST if options.small_pool else ():
                mount.put(path, BALLAST_BYTES)

    def mount(self):
        store, folder = f"{self.options.folder}/store", f"{self.options.folder}/mnt"
        pool = ["-o", f"pool={SMALL_POOL_MIB}M"] if self.options.small_pool else []
        spill = ["-o", "spill=4K"] if self.options.spills else []
        return Mount([self.options.program, "mount", store, folder, "-f", *pool, *spill], folder)

    def record(self, seconds):
        """Returns a history on new lists. It ends with a read of them all after a restart."""
        self.lists, self.history = Lists(f"list{next(self.names)}"), []
        deadline = time.monotonic() + seconds
        if not self.options.kills:
            self.live(seconds)
        while time.monotonic() < deadline or len(self.history) < HISTORY_TRANSACTIONS:
            self.live(self.random.uniform(*LIFE_SECONDS))
        self.read_everything()
        return self.history

    def live(self, seconds):
        stop = threading.Event()
        with self.mount() as mount, concurrent.futures.ThreadPoolExecutor(THREADS_MAX) as threads:
            results = [threads.submit(repeat, job, mount, stop) for job in self.jobs(mount)]
            try:
                self.let_run(seconds, stop)
                counters = mount.counters()
                self.figures.update({name: counters[name] for name in COUNTERS})
                if self.options.kills:
                    mount.kill()
                    self.figures["kills"] += 1
            finally:
                stop.set()
        for result in results:
            result.result()

    def let_run(self, seconds, stop):
        enough, deadline = len(self.history) + LIFE_TRANSACTIONS, time.monotonic() + seconds
        while len(self.history) < enough or time.monotonic() < deadline:
            if stop.wait(0.01):
                return

    def jobs(self, mount):
        # Plain reads show plain appends before their commit, so a history has only one of them.
        kinds = TRANSACTING + [PlainAppender if self.options.plain_appends else PlainReader]
        jobs = [self.client_job(kind, mount) for kind in kinds]
        if self.options.moves:
            jobs.append(self.moving_job(mount))
        if self.options.small_pool:
            jobs.append(lambda: sweep_pool(mount))
        return jobs

    def client_job(self, kind, mount):
        dice = random.Random(self.random.random())
        client = kind(mount, self.lists, dice, self.history)
        prefix = kind.__name__.removesuffix("Client")
        return lambda: client.transact(f"{prefix}{next(self.names)}",
                                       dice.choice(self.options.levels))

    def moving_job(self, mount):
        dice = random.Random(self.random.random())

        def move():
            path = f".tables/{dice.choice(TABLES)}/engine"
            mount.put(path, b"hot" if mount.get(path) == b"bulk\n" else b"bulk")
            self.figures["moves"] += 1
            time.sleep(dice.uniform(0, 0.05))

        return move

    def read_everything(self):
        keys = sorted({step.key for transaction in self.history for step in transaction.steps})
        with self.mount() as mount:
            began = time.monotonic_ns()
            reads = [Read(key, decode(key, mount.get(key))) for key in keys]
        self.history.append(
            Transaction("Last", SERIALIZABLE, COMMITTED, began, time.monotonic_ns(), reads))


def repeat(job, mount, stop):
    """Whichever job ends first stops the others."""
    try:
        while not stop.is_set():
            job()
    except OSError as error:
        if not mount.killed or error.errno not in DEATH_ERRORS:
            raise
    finally:
        stop.set()


def sweep_pool(mount):
    """Reads more than the pool holds, which drives the lists' pages out of it."""
    for path in BALLAST:
        with mount.open(path, os.O_RDONLY) as descriptor:
            # A kill can cut one read short. The next then gives the error.
            data = b"".join(iter(lambda: os.read(descriptor, len(BALLAST_BYTES)), b""))
        assert data == BALLAST_BYTES, f"{path} has changed"
