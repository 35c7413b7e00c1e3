"""One member of a cluster through all its lives, with its way to etcd and its clients' threads."""

import collections
import contextlib
import errno
import os
import signal
import subprocess
import threading

from mount import READ_SIZE, Mount
from proxy import Proxy

DEATH_ERRORS = errno.ENOTCONN, errno.ECONNABORTED
COUNTERS = {"cluster.rollbacks": "rollbacks", "cluster.copies": "copies",
            "bulk.instant_commits": "instant_commits"}


class Member:
    def __init__(self, name, program, folder, options, etcd_ports):
        self.name, self.folder, self.store = name, f"{folder}/{name}", f"{folder}/{name}.store"
        self.proxy = Proxy(etcd_ports)
        self.command = [program, "mount", self.store, self.folder, "-f", "-o",
                        f"etcd={'+'.join(self.proxy.urls)},{options}"]
        self.mount = None
        self.lives = 0
        self.figures = collections.Counter()
        self.threads, self.errors, self.stopping = [], [], threading.Event()

    def start(self):
        self.lives += 1
        with open(f"{self.folder}.log", "a") as log:
            self.mount = Mount(self.command, self.folder, f"{self.name}{self.lives}", log)

    def employ(self, jobs):
        """Calls each job in a thread, with the mount and an event that tells it to return."""
        self.stopping.clear()
        self.threads = [threading.Thread(target=self.work, args=[job], daemon=True) for job in jobs]
        for thread in self.threads:
            thread.start()

    def work(self, job):
        try:
            job(self.mount, self.stopping)
        except Exception as error:
            if not self.mount.killed or getattr(error, "errno", None) not in DEATH_ERRORS:
                error.add_note(f"on the mount {self.mount.name}")
                self.errors.append(error)

    def dismiss(self):
        self.stopping.set()
        for thread in self.threads:
            thread.join()

    def check_health(self):
        assert not self.mount or self.mount.daemon.poll() is None, f"{self.name} died by itself"
        if self.errors:
            raise self.errors[0]

    def stop(self, kill=False):
        counters = self.mount.counters()
        self.figures.update({name: counters[counter] for counter, name in COUNTERS.items()})
        if kill:
            self.mount.kill()
        self.dismiss()
        with self.mount:
            self.mount = None

    def abandon(self):
        """After a failure, when the daemon may be in any state."""
        if self.mount:
            self.mount.killed = True
            self.mount.daemon.kill()
            self.mount.daemon.wait()
            self.dismiss()
            # A daemon that gave up has unmounted itself.
            with contextlib.suppress(subprocess.CalledProcessError), self.mount:
                self.mount = None

    def freeze(self):
        """No process may be started until the thaw: it would hang as it closes the open files."""
        self.mount.daemon.send_signal(signal.SIGSTOP)

    def thaw(self):
        self.mount.daemon.send_signal(signal.SIGCONT)

    def counter(self, name):
        return self.mount.counters()[name]

    def contents(self, table):
        """The bytes of its records, and the targets of its links, by path."""
        records = {}
        for entry in os.scandir(f"{self.folder}/{table}"):
            if entry.is_symlink():
                records[f"{table}/{entry.name}"] = os.readlink(entry.path).encode()
                continue
            with self.mount.open(f"{table}/{entry.name}", os.O_RDONLY) as record:
                records[f"{table}/{entry.name}"] = b"".join(
                    iter(lambda: os.read(record, READ_SIZE), b""))
        return records
