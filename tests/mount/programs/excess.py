"""Requests far past each limit. limits.bats watches the daemon's memory meanwhile."""

import contextlib
import os
from errno import E2BIG, EFBIG, EMFILE, ENAMETOOLONG

from neighbour import NeighbourCase
from support import MIB, begin, control, counter, get, main, put, state

HOT_RECORD_MAX = 64 * MIB
BULK_RECORD_MAX = 16 << 30
PIECE = b"x" * (MIB // 2)


def insist(handle, data, count):
    """Goes on writing whatever the answer, as a careless client would."""
    for _ in range(count):
        with contextlib.suppress(OSError):
            handle.write(data)


class Names(NeighbourCase):
    def test_in_calls(self):
        for root in ".", begin():
            put(f"{root}/hot/{'n' * 255}", b"")
            for name in "n" * 256, "n" * 1000, "n" * 3000:
                for folder in root, f"{root}/hot", f"{root}/bulk", ".txn":
                    with self.subTest(folder, size=len(name)), self.fails(ENAMETOOLONG):
                        os.mkdir(f"{folder}/{name}")
                with self.fails(ENAMETOOLONG):
                    put(f"{root}/hot/{name}", b"")
                with self.fails(ENAMETOOLONG):
                    os.stat(f".tables/{name}")
            self.lists(f"{root}/hot", "n" * 255)

    def test_in_lines(self):
        self.assertEqual(self.ask(f"put hot/{'n' * 255} 1"), ["ok"])
        for name in "n" * 256, "n" * len(PIECE):
            for line in "get {}", "put {} 1", "add {}/f 1", "del {}", "absent {}", "scan {} 1":
                self.refused(line.format(f"bulk/{name}"), ENAMETOOLONG)
        self.lists("bulk")


class AnnouncedRecords(NeighbourCase):
    def test_putn_fails_at_its_line_and_its_bytes_are_dropped(self):
        count = 2 * HOT_RECORD_MAX // len(PIECE)
        self.refused(f"putn hot/f {count * len(PIECE)}", EFBIG)
        insist(self.handle, PIECE, count)
        self.assertEqual(self.ask("get hot/f"), ["none"])

    def test_sizes_that_no_engine_takes(self):
        for size in BULK_RECORD_MAX + 1, (1 << 63) - 1:
            self.handle = self.connect()
            self.refused(f"putn bulk/f {size}", EFBIG)
            insist(self.handle, PIECE, 200)
        self.lists("bulk")

    def test_far_offsets(self):
        for table, limit in ("hot", HOT_RECORD_MAX), ("bulk", BULK_RECORD_MAX):
            for offset in limit, 1 << 62:
                for root in ".", begin():
                    descriptor = self.open(f"{root}/{table}/f", os.O_WRONLY | os.O_CREAT)
                    with self.fails(EFBIG):
                        os.pwrite(descriptor, b"x", offset)
                    self.close(descriptor)
            self.holds(f"{table}/f", b"")


class StreamedRecords(NeighbourCase):
    def stream_into(self, path):
        """Returns the descriptor, still open."""
        descriptor = self.open(path, os.O_WRONLY | os.O_TRUNC)
        for _ in range(HOT_RECORD_MAX // len(PIECE)):
            self.assertEqual(os.write(descriptor, PIECE), len(PIECE))
        with self.fails(EFBIG):
            os.write(descriptor, b"x")
        for _ in range(200):
            self.assertRaises(OSError, os.write, descriptor, PIECE)
        return descriptor

    def test_a_replacement_and_then_a_view(self):
        put("hot/f", b"old")
        descriptor = self.stream_into("hot/f")
        with self.fails(EFBIG):
            self.close(descriptor)
        view = begin()
        self.stream_into(f"{view}/hot/f")
        self.assertEqual(state(view), "failed")
        self.assertIn(b"hot/f", get(f"{view}/.status"))
        self.holds("hot/f", b"old")


class Lines(NeighbourCase):
    def test_the_last_byte_that_fits_and_the_first_that_does_not(self):
        start = b"put bulk/f " + PIECE
        self.handle.write(start)
        self.handle.write(b"x" * (MIB - len(start)) + b"\n")
        self.assertEqual(self.handle.replies(), ["ok"])
        self.handle.write(start)
        self.handle.write(b"x" * (MIB - len(start)))
        with self.fails(E2BIG):
            self.handle.write(b"x")
        self.assertRegex(self.handle.read(), b"^error E2BIG .*1 MiB")

    def test_the_rest_is_dropped_and_the_next_line_runs(self):
        self.handle.write(b"put bulk/f ")
        insist(self.handle, PIECE, 400)
        self.assertEqual(self.ask("", "get bulk/f"), ["error E2BIG", "none"])


class Transactions(NeighbourCase):
    def test_at_the_limit(self):
        self.ask("begin", "put hot/first 1")
        for number in range(9999):
            os.mkdir(f".txn/{number}")
        late = self.connect()
        for start in begin, lambda: late.send("begin"):
            with self.fails(EMFILE):
                start()
        self.assertEqual(counter("txns.open"), 10000)
        self.assertEqual(late.replies(), ["error EMFILE"])
        self.others_can_work(in_views=False)
        self.assertEqual(self.ask("commit"), ["ok"])
        control(begin(), "commit")


class Replies(NeighbourCase):
    def test_a_client_that_never_reads(self):
        put("bulk/f", PIECE)
        self.handle.send(*["get bulk/f"] * 255)
        with self.fails(E2BIG):
            self.handle.send("get bulk/f")
        insist(self.handle, b"get bulk/f\n" * 10000, 500)
        self.others_can_work()
        self.assertEqual(os.read(self.handle.descriptor, 10), b"ok 524288\n")

    def test_one_reply_that_is_too_large(self):
        put("bulk/f", b"")
        os.truncate("bulk/f", BULK_RECORD_MAX)
        self.refused("get bulk/f", E2BIG)
        self.assertEqual(self.ask("del bulk/f"), ["ok"])


main()
