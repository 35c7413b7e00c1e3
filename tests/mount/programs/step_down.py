"""Holds all kinds of things open on the primary `a` while `b` takes its place, and then gives it
back. The arguments are `handover`, or `rollback` and the control port of a's proxy."""

import contextlib
import errno
import os
import socket
import sys

from batch_handle import Handle
from support import MNT, WORK, Case, begin, control, counter, get, main, put, state, wait_until

OTHER = f"{WORK}/b"
WAY, *PROXY = sys.argv[1:]
del sys.argv[1:]


def proxy(words):
    with socket.create_connection(("127.0.0.1", int(PROXY[0]))) as connection:
        connection.sendall(words + b"\n")
        connection.recv(100)


def is_primary(mount):
    return b"role primary" in get(f"{mount}/.stats").splitlines()


class StepDown(Case):
    def enter_folder(self):
        os.mkdir(f"{MNT}/bulk/folder")
        os.chdir(f"{MNT}/bulk/folder")

    def handover(self):
        put(f"{OTHER}/.cluster", b"promote\n")
        wait_until(lambda: not is_primary(MNT))

    def rollback(self):
        proxy(b"hold /log/ refuse")
        with self.fails(errno.ETIMEDOUT):
            os.mkdir("doubtful")
        wait_until(lambda: is_primary(OTHER))
        proxy(b"heal")
        wait_until(lambda: counter("cluster.rollbacks") == 1)

    def told(self, feed):
        lines = b""
        while not lines.endswith(b" commit\n"):
            lines += os.read(feed, 4096)
        return [line.split(" ", 1)[1] for line in lines.decode().splitlines()]

    def test_what_was_open(self):
        put("kept", b"kept\n")
        put("replaced", b"old\n")
        writer, reader = begin(), begin("read-only")
        put(f"{writer}/hot/from-a-view", b"1")
        in_view = self.open(f"{writer}/bulk/folder/kept", os.O_WRONLY)
        get(f"{reader}/bulk/folder/kept")
        busy, idle = Handle(), Handle()
        busy.send("begin", "put hot/from-a-batch 1")
        self.assertEqual(busy.replies(), ["ok", "ok"])
        replacing = self.open("replaced", os.O_WRONLY | os.O_TRUNC)
        os.write(replacing, b"half of the new")
        appending = self.open("kept", os.O_WRONLY | os.O_APPEND)
        reading = self.open("kept", os.O_RDONLY)
        feed = self.open(f"{MNT}/.changes", os.O_RDONLY)

        getattr(self, WAY)()
        put(f"{OTHER}/bulk/folder/later", b"1\n")
        self.assertEqual(self.told(feed), ["put bulk/folder/later", "commit"])
        self.lists(".", "kept", "later", "replaced")
        self.assertEqual(os.read(reading, 100), b"kept\n")
        for view in writer, reader:
            self.assertEqual(state(view), "failed")
            self.missing(f"{view}/bulk/folder/kept")
        with self.fails(errno.EROFS, errno.ECANCELED):
            os.write(in_view, b"lost")
        for descriptor in replacing, appending:
            with self.fails(errno.EROFS):
                os.write(descriptor, b"lost")
        idle.send("get bulk/folder/later")
        self.assertEqual(idle.replies(), ["ok 2", "1"])
        with self.fails(errno.EROFS):
            idle.send("put hot/refused 1")
        self.assertEqual(idle.replies(), ["error EROFS"])

        # Leading again must revive none of the work that was begun before.
        put(f"{MNT}/.cluster", b"promote\n")
        with self.fails(errno.ECANCELED):
            control(writer, "commit")
        with self.fails(errno.ECANCELED):
            busy.send("commit")
        self.assertEqual(busy.replies(), ["error ECANCELED"])
        with self.fails(errno.EROFS):
            self.close(replacing)
        self.close(appending)
        with contextlib.suppress(OSError):
            self.close(in_view)
        for view in writer, reader:
            os.rmdir(view)
        busy.send("put hot/again 1")
        self.assertEqual(self.told(feed), ["put hot/again", "commit"])
        put("again", b"1")
        self.lists(f"{MNT}/hot", "again")
        self.holds("replaced", b"old\n")
        self.holds("kept", b"kept\n")


main()
