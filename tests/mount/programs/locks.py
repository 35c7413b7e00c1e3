"""flock and fcntl locks."""

import errno
import fcntl
import os
import struct
from fcntl import LOCK_EX, LOCK_NB, LOCK_SH, LOCK_UN

from support import Case, Child, elsewhere, killed_after, main, put


def can_lock(lock, kind, *span, path="f"):
    """Whether another process gets the lock at once."""
    try:
        elsewhere(lambda: lock(os.open(path, os.O_RDWR), kind | LOCK_NB, *span))
    except BlockingIOError:
        return False
    return True


class Rules:
    """What both kinds of lock obey."""

    def setUp(self):
        super().setUp()
        put("f", b"data")
        self.file = self.open("f", os.O_RDWR)

    def test_an_exclusive_lock_keeps_everyone_out(self):
        self.lock(self.file, LOCK_EX)
        self.assertFalse(can_lock(self.lock, LOCK_SH))
        self.lock(self.file, LOCK_UN)
        self.assertTrue(can_lock(self.lock, LOCK_EX))

    def test_a_shared_lock_admits_readers(self):
        self.lock(self.file, LOCK_SH)
        self.assertTrue(can_lock(self.lock, LOCK_SH))
        self.assertFalse(can_lock(self.lock, LOCK_EX))

    def test_a_waiter_gets_its_turn(self):
        self.lock(self.file, LOCK_EX)
        waiter = Child(lambda: self.lock(os.open("f", os.O_RDWR), LOCK_EX))
        waiter.wait_until_blocked()
        self.lock(self.file, LOCK_UN)
        waiter.result()

    def test_closing_unlocks(self):
        self.lock(self.file, LOCK_EX)
        self.close(self.file)
        self.assertTrue(can_lock(self.lock, LOCK_EX))

    def test_a_killed_holder_unlocks(self):
        killed_after(lambda: self.lock(os.open("f", os.O_RDONLY), LOCK_SH))
        self.assertTrue(can_lock(self.lock, LOCK_EX))

    def test_the_lock_outlasts_a_rewrite_and_a_rename(self):
        self.lock(self.file, LOCK_EX)
        elsewhere(put, "f", b"rewritten")
        self.assertFalse(can_lock(self.lock, LOCK_EX))
        os.rename("f", "g")
        self.assertFalse(can_lock(self.lock, LOCK_EX, path="g"))

    def test_a_record_that_is_being_created(self):
        self.lock(self.open("new", os.O_RDWR | os.O_CREAT | os.O_TRUNC), LOCK_EX)
        self.assertFalse(can_lock(self.lock, LOCK_EX, path="new"))

    def test_it_guards_a_counter(self):
        def count():
            descriptor = os.open("f", os.O_RDWR)
            for _ in range(25):
                self.lock(descriptor, LOCK_EX)
                os.pwrite(descriptor, b"%04d" % (int(os.pread(descriptor, 4, 0)) + 1), 0)
                self.lock(descriptor, LOCK_UN)

        put("f", b"0000")
        for child in [Child(count) for _ in range(4)]:
            child.result()
        self.holds("f", b"0100")


class Flock(Rules, Case):
    lock = staticmethod(fcntl.flock)


class Fcntl(Rules, Case):
    lock = staticmethod(fcntl.lockf)

    def test_ranges(self):
        fcntl.lockf(self.file, LOCK_EX, 10, 100)
        self.assertTrue(can_lock(fcntl.lockf, LOCK_EX, 100, 0))
        self.assertFalse(can_lock(fcntl.lockf, LOCK_EX, 5, 109))
        self.assertTrue(can_lock(fcntl.lockf, LOCK_EX, 5, 110))

    def test_asking_for_the_holder(self):
        fcntl.lockf(self.file, LOCK_EX, 10, 100)
        question = struct.pack("hhqqi", fcntl.F_WRLCK, os.SEEK_SET, 0, 0, 0)
        answer = elsewhere(fcntl.fcntl, self.file, fcntl.F_GETLK, question)
        self.assertEqual(struct.unpack("hhqqi", answer), (fcntl.F_WRLCK, 0, 100, 10, os.getpid()))

    def test_a_deadlock_is_reported(self):
        def rival():
            fcntl.lockf(self.file, LOCK_EX, 1, 1)
            fcntl.lockf(self.file, LOCK_EX, 1, 0)

        fcntl.lockf(self.file, LOCK_EX, 1, 0)
        child = Child(rival)
        child.wait_until_blocked()
        with self.fails(errno.EDEADLK):
            fcntl.lockf(self.file, LOCK_EX, 1, 1)
        fcntl.lockf(self.file, LOCK_UN)
        child.result()


main()
