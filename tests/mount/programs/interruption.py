"""Ctrl-C frees a call that waits."""

import fcntl
import os
import signal

from support import MNT, Case, Child, begin, control, counter, get, main, put, wait_until


def interrupt(call, meanwhile=lambda: None):
    """Presses Ctrl-C on a process that waits in `call`, and returns how it ended."""

    def waiter():
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        call()

    child = Child(waiter)
    child.wait_until_blocked()
    os.kill(child.pid, signal.SIGINT)
    wait_until(lambda: meanwhile() or child.has_exited())
    return child.wait()


class OnALock(Case):
    def test_both_kinds(self):
        for lock in fcntl.flock, fcntl.lockf:
            lock(self.open("f", os.O_RDWR | os.O_CREAT), fcntl.LOCK_EX)
            status = interrupt(lambda: lock(os.open("f", os.O_RDONLY), fcntl.LOCK_SH))
            self.assertEqual(status, -signal.SIGINT)


class BehindAnExclusiveTransaction(Case):
    def setUp(self):
        super().setUp()
        put("f", b"old")
        self.place = os.path.relpath(".", MNT)
        self.holder = begin("exclusive")

    def tearDown(self):
        if os.path.exists(self.holder):
            control(self.holder, "abort")
        super().tearDown()

    def keep_the_turn(self):
        """Without activity the holder would let the waiter through after 10 s."""
        put(f"{self.holder}/{self.place}/busy", b"busy")

    def check(self, call):
        self.keep_the_turn()
        self.assertEqual(interrupt(call, self.keep_the_turn), -signal.SIGINT)
        control(self.holder, "commit")
        put("after", b"writers go on")

    def check_leaves_no_trace(self, call):
        self.check(call)
        self.lists(".", "after", "busy", "f")
        self.holds("f", b"old")

    def test_mkdir(self):
        self.check_leaves_no_trace(lambda: os.mkdir("folder"))

    def test_unlink(self):
        self.check_leaves_no_trace(lambda: os.unlink("f"))

    def test_rename(self):
        self.check_leaves_no_trace(lambda: os.rename("f", "g"))

    def test_truncate(self):
        self.check_leaves_no_trace(lambda: os.truncate("f", 1))

    def test_a_batch_line(self):
        self.check_leaves_no_trace(lambda: put(f"{MNT}/.batch", f"del {self.place}/f\n".encode()))

    def test_a_commit(self):
        view = begin()
        os.unlink(f"{view}/{self.place}/f")
        self.check_leaves_no_trace(lambda: control(view, "commit"))

    def test_another_exclusive_transaction(self):
        view = begin()
        self.check_leaves_no_trace(lambda: control(view, "exclusive"))

    def test_an_exclusive_batch(self):
        before = counter("txns.open")
        self.check_leaves_no_trace(lambda: put(f"{MNT}/.batch", b"begin exclusive\n"))
        wait_until(lambda: counter("txns.open") == before - 1)

    def test_closing_a_replacement(self):
        self.check(lambda: put("f", b"new"))
        self.assertIn(get("f"), [b"old", b"new"])

    def test_fsync(self):
        def append():
            descriptor = os.open("f", os.O_WRONLY | os.O_APPEND)
            os.write(descriptor, b" more")
            os.fsync(descriptor)

        self.check(append)
        self.holds("f", b"old more")


main()
