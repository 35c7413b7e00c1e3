"""Records that are open on the primary `a` when it stops leading. Each class needs a cluster of its
own; see cluster_open_files.bats."""

import contextlib
import http.client
import itertools
import json
import os
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from errno import EROFS, ESTALE, ETIMEDOUT
from os import O_APPEND, O_CREAT, O_RDONLY, O_TRUNC, O_WRONLY

from support import KIB, MIB, MNT, WORK, Case, counter, get, main, noise, put, read_all, wait_until

OTHER = f"{WORK}/b"


def proxy(words):
    with socket.create_connection(("127.0.0.1", int(os.environ["PROXY_CONTROL"]))) as connection:
        connection.sendall(words + b"\n")
        connection.recv(100)


def stat_of(mount, name):
    return dict(line.split() for line in get(f"{mount}/.stats").decode().splitlines())[name]


def leads():
    return stat_of(MNT, "role") == "primary"


def promote(mount):
    put(f"{mount}/.cluster", b"promote\n")


class InBulk(Case):
    def enter_folder(self):
        os.chdir(f"{MNT}/bulk")


class Handover(InBulk):
    def setUp(self):
        super().setUp()
        promote(MNT)

    def test_a_close_fails_only_if_writes_were_lost(self):
        put("appended", b"0\n")
        put("replaced", b"old\n")
        appending = self.open("appended", O_WRONLY | O_APPEND)
        os.write(appending, b"1\n")
        wait_until(lambda: os.path.exists(f"{OTHER}/bulk/appended")
                   and get(f"{OTHER}/bulk/appended") == b"0\n1\n")
        synced = self.open("synced", O_WRONLY | O_CREAT)
        os.write(synced, b"whole\n")
        os.fsync(synced)
        replacing = self.open("replaced", O_WRONLY | O_TRUNC)
        os.write(replacing, b"half of the new")

        promote(OTHER)
        wait_until(lambda: b"dropped the writes to the open record replaced: "
                   in get(f"{WORK}/a.log"))
        for descriptor in appending, synced, replacing:
            with self.fails(EROFS):
                os.write(descriptor, b"late\n")
        self.close(appending)
        self.close(synced)
        with self.fails(EROFS):
            self.close(replacing)
        for mount in MNT, OTHER:
            self.holds(f"{mount}/bulk/appended", b"0\n1\n")
            self.holds(f"{mount}/bulk/synced", b"whole\n")
            self.holds(f"{mount}/bulk/replaced", b"old\n")

    def catch_up(self):
        cursor = counter("changes.cursor")
        wait_until(lambda: int(stat_of(OTHER, "changes.cursor")) >= cursor)

    def refuses_changes(self, descriptor, error):
        with self.fails(error):
            os.fchmod(descriptor, 0o600)
        with self.fails(error):
            os.setxattr(descriptor, "user.note", b"1")

    def test_a_record_that_is_renamed_while_a_replica_has_it_open(self):
        put("first", b"1\n")
        self.catch_up()
        reader = self.open(f"{OTHER}/bulk/first", O_RDONLY)
        os.rename("first", "second")
        put("second", b"2\n", "ab")
        self.catch_up()
        renamed = f"{OTHER}/bulk/second"
        self.assertEqual(os.pread(reader, 100, 0), b"1\n")
        self.holds(renamed, b"1\n2\n")
        self.assertEqual(os.pread(reader, 100, 0), b"1\n")
        self.refuses_changes(reader, EROFS)

        promote(OTHER)
        self.refuses_changes(reader, ESTALE)
        put(renamed, b"3\n", "ab")
        self.holds(renamed, b"1\n2\n3\n")
        self.assertEqual(os.stat(renamed).st_mode & 0o777, 0o644)
        self.assertEqual(os.listxattr(renamed), [])


class Rollback(InBulk):
    def start(self, call, *arguments):
        """Returns once the call sleeps. It is in a thread, since a replacement is its process's."""
        threads = []

        def run():
            threads.append(threading.get_native_id())
            return call(*arguments)

        def sample():
            lines = get(f"/proc/self/task/{threads[0]}/status").splitlines()
            return [line for line in lines if line.startswith((b"State", b"voluntary"))]

        def sleeps():
            before = sample()
            counter("pid")
            time.sleep(0.1)
            return sample() == before and b"running" not in before[0]

        outcome = self.pool.submit(run)
        wait_until(lambda: threads and sleeps())
        return outcome

    def revoke_lease(self):
        etcd = http.client.HTTPConnection(os.environ["ETCD_URL"].removeprefix("http://"))
        with contextlib.closing(etcd):
            etcd.request("POST", "/v3/lease/revoke", json.dumps({"ID": os.environ["LEASE"]}))
            self.assertEqual(etcd.getresponse().status, 200)

    def test_what_was_open(self):
        large = noise(2 * MIB)
        put("large", large)
        put("opened", b"opened\n")
        put("truncated", b"truncated\n")
        readers = {name: self.open(name, O_RDONLY) for name in ("large", "opened", "truncated")}
        backup = self.open(f"{MNT}/.backup", O_RDONLY)
        self.assertTrue(os.read(backup, KIB))
        start_of_large = os.read(readers["large"], 100 * KIB)
        early, late = (self.open("shared", O_WRONLY | O_CREAT | O_APPEND) for _ in range(2))
        os.write(early, b"early\n")
        os.fsync(early)

        self.pool = ThreadPoolExecutor(3)
        proxy(b"blackhole")
        doubtful = [self.start(os.setxattr, "opened", "user.note", b"1"),
                    self.start(os.truncate, "truncated", 0),
                    # By its name, the lookup would wait in the place of the open.
                    self.start(os.open, f"/proc/self/fd/{readers['opened']}", O_WRONLY | O_TRUNC)]
        os.write(late, b"late\n")
        self.revoke_lease()
        proxy(b"heal")
        for outcome in doubtful:
            with self.fails(ETIMEDOUT):
                outcome.result()
        wait_until(lambda: counter("cluster.rollbacks") == 1 and leads())

        with self.subTest("the truncation"):
            self.assertEqual(os.pread(readers["truncated"], 100, 0), b"truncated\n")
            self.assertEqual(os.fstat(readers["truncated"]).st_size, len(b"truncated\n"))
            self.holds("truncated", b"truncated\n")
        with self.subTest("the appenders"):
            with self.fails(EROFS, ETIMEDOUT):
                self.close(late)
            self.close(early)
            self.holds("shared", b"early\n")
        with self.subTest("the backup"), self.fails(ESTALE):
            read_all(backup)
        with self.subTest("the large record"):
            self.same_bytes(start_of_large + read_all(readers["large"]), large)
        with self.subTest("the open"):
            self.close(readers["opened"])
            self.holds("opened", b"opened\n")
            os.chmod("opened", 0o600)
            os.rename("opened", "renamed")
            self.holds("renamed", b"opened\n")
            self.assertEqual(os.stat("renamed").st_mode & 0o777, 0o600)
            self.assertEqual(os.listxattr("renamed"), [])


def error_of(call, *arguments):
    """0, or one of the errors that a lapse of the lease may cause at any time."""
    try:
        call(*arguments)
        return 0
    except OSError as error:
        if error.errno not in (EROFS, ETIMEDOUT):
            raise
        return error.errno


class Outage(Case):
    def enter_folder(self):
        wait_until(lambda: error_of(os.makedirs, f"{MNT}/bulk", 0o755, True) == 0)
        os.chdir(f"{MNT}/bulk")
        wait_until(lambda: error_of(put, "shared", b"start\n") == 0)

    def add(self, line):
        """With O_CREAT, an open that waits would keep the lookups out of the folder."""
        with open(os.open("shared", O_WRONLY | O_APPEND), "wb", buffering=0) as file:
            file.write(line)

    def append(self):
        while not self.enough:
            line = b"%d\n" % next(self.numbers)
            error = error_of(self.add, line)
            if error == EROFS:
                time.sleep(0.005)
            else:
                (self.doubtful if error else self.acknowledged).append(line)

    def look_up(self):
        while not self.enough:
            if error_of(os.stat, "shared") == 0:
                time.sleep(0.001)

    def see_progress(self):
        goal = len(self.acknowledged) + 30
        wait_until(lambda: len(self.acknowledged) >= goal)

    def test_appenders_and_lookups_of_one_record(self):
        self.numbers, self.enough = itertools.count(), False
        self.acknowledged, self.doubtful = [b"start\n"], []
        # Or the kernel would forget the record at the first lookup that fails.
        wait_until(lambda: error_of(self.open, "shared", O_RDONLY) == 0)
        with ThreadPoolExecutor(8) as pool:
            clients = [pool.submit(work) for work in [self.append, self.look_up] * 4]
            try:
                self.see_progress()
                proxy(b"blackhole")
                wait_until(lambda: not leads() and error_of(os.stat, "shared") == 0)
                proxy(b"heal")
                self.see_progress()
            finally:
                self.enough = True
        for client in clients:
            client.result()
        wait_until(leads)
        lines = get("shared").splitlines(keepends=True)
        self.assertEqual(len(lines), len(set(lines)))
        self.assertEqual(set(lines) - set(self.doubtful), set(self.acknowledged))


main()
