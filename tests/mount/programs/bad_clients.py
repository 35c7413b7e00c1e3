"""Clients that stop half-way, beside one that has work to do."""

import contextlib
import os
from errno import ECANCELED, ENOENT

from neighbour import NeighbourCase
from support import MIB, begin, counter, get, main, noise, put, wait_until


class Stalled(NeighbourCase):
    def test_in_a_line_in_a_transaction_or_in_the_bytes_of_putn(self):
        for start in b"put hot/plain", b"begin\nput hot/plain 1\n", b"putn bulk/plain 9\nhalf":
            for _ in range(100):
                self.connect().write(start)
        self.others_can_work()

    def test_after_announcing_more_than_all_memory(self):
        for power in range(34, 9, -1):
            for _ in range(3):
                with contextlib.suppress(OSError):
                    self.connect().send(f"putn bulk/f {1 << power}")
        self.others_can_work()

    def test_in_a_write_a_read_or_a_listing(self):
        self.others_can_work()
        for root in ".", begin():
            os.write(self.open(f"{root}/hot/plain", os.O_WRONLY | os.O_TRUNC), b"half")
            os.read(self.open(f"{root}/bulk/plain", os.O_RDONLY), 1)
            next(self.enterContext(os.scandir(f"{root}/bulk")))
        self.others_can_work()


class Abandoned(NeighbourCase):
    def test_while_others_rewrite_what_they_read(self):
        record = noise(MIB)
        for table in "hot", "bulk":
            put(f"{table}/f", b"first\n")
        view = begin("timeout 0")
        self.ask("begin", "get hot/f", "get bulk/f")
        for _ in range(80):  # more than the cap on the daemon's memory
            put("hot/f", record)
        self.others_can_work()
        self.assertEqual(get(f"{view}/hot/f"), b"first\n")
        self.assertEqual(self.ask("get hot/f"), ["ok 6", "first"])


class Expiring(NeighbourCase):
    def leave_a_view(self):
        """On a slow machine the view may expire before it is written."""
        try:
            put(f"{begin()}/hot/f", bytes(MIB))
        except OSError as error:
            self.assertIn(error.errno, (ECANCELED, ENOENT))
            return False
        return True

    def test_views_and_handles(self):
        wait_until(self.leave_a_view)
        self.ask("begin", f"put bulk/f {'x' * 100_000}")
        self.connect().write(b"begin\nputn hot/g 200000\n" + bytes(100_000))
        self.connect().write(b"begin exclusive\nput hot/h 1\nput hot/")
        put("bulk/waited", b"")
        wait_until(lambda: counter("txns.open") == 0)
        wait_until(lambda: counter("uncommitted.bytes") == 0)
        wait_until(lambda: not os.listdir(".txn"))
        self.lists("hot")
        self.lists("bulk", "waited")


main()
