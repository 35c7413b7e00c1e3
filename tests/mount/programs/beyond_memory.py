"""Data that is larger than the daemon's memory may be. limits.bats watches that meanwhile."""

import os
import platform
from errno import ECANCELED

from batch_handle import BatchCase
from support import (MIB, begin, committed, control, counter, elsewhere, killed_after, main, noise,
                     put, wait_until, write_all)

PIECE = noise(MIB + 1)
PIECES = 100  # more than the cap on the daemon's memory
NODES_KEPT = 32768


class LargeCase(BatchCase):
    def stream(self, descriptor, count=PIECES):
        for _ in range(count):
            write_all(descriptor, PIECE)

    def reads_stream(self, descriptor, count=PIECES, start=0):
        self.assertEqual(os.fstat(descriptor).st_size, start + count * len(PIECE))
        for index in range(count):
            self.same_bytes(os.pread(descriptor, len(PIECE), start + index * len(PIECE)), PIECE)

    def holds_stream(self, path, count=PIECES, start=0):
        descriptor = self.open(path, os.O_RDONLY)
        self.reads_stream(descriptor, count, start)
        self.close(descriptor)


class Scripts(LargeCase):
    def test_a_large_transaction_is_run_again_after_a_conflict(self):
        lines = [f"put bulk/d/{number} {number}" for number in range(5000)]
        self.handle.send("begin", "add bulk/n 1", f"putn bulk/f {PIECES * len(PIECE)}")
        self.stream(self.handle.descriptor)
        self.handle.send(*lines, "putn bulk/empty 0", "add bulk/n 1")
        conflicts = counter("conflicts")
        put("bulk/n", b"40\n")
        self.handle.send("commit")
        self.assertEqual(counter("conflicts"), conflicts + 1)
        self.assertEqual(self.handle.replies(), ["ok", "ok 41"] + ["ok"] * 5002 + ["ok 42", "ok"])
        self.holds_stream("bulk/f")
        self.holds("bulk/d/4999", b"4999\n")
        self.holds("bulk/empty", b"")


class RefusedScripts(LargeCase):
    def test_a_condition_may_fail_in_the_second_run(self):
        self.handle.send("begin", f"putn bulk/f {4 * len(PIECE)}")
        self.stream(self.handle.descriptor, 4)
        self.handle.send("absent bulk/lock")
        put("bulk/lock", b"")
        with self.fails(ECANCELED):
            self.handle.send("commit")
        self.assertEqual(self.handle.replies(), ["ok", "ok"] + ["error ECANCELED"] * 2)
        self.lists("bulk", "lock")


class Streams(LargeCase):
    def test_a_replacement_shows_only_at_its_close(self):
        put("bulk/f", b"old")
        descriptor = self.open("bulk/f", os.O_RDWR | os.O_TRUNC)
        self.stream(descriptor)
        elsewhere(self.holds, "bulk/f", b"old")
        self.close(descriptor)
        self.holds_stream("bulk/f")

    def test_appends(self):
        put("bulk/f", b"old")
        descriptor = self.open("bulk/f", os.O_WRONLY | os.O_APPEND)
        self.stream(descriptor)
        self.close(descriptor)
        self.holds_stream("bulk/f", start=3)

    def test_a_file_without_a_name(self):
        put("bulk/f", b"old")
        descriptor = self.open("bulk/f", os.O_RDWR | os.O_APPEND)
        os.unlink("bulk/f")
        self.stream(descriptor)
        self.assertEqual(os.pread(descriptor, 3, 0), b"old")
        self.reads_stream(descriptor, start=3)


class Stages(LargeCase):
    """Just large enough to leave memory."""

    def start(self, path):
        descriptor = self.open(path, os.O_RDWR | os.O_CREAT | os.O_TRUNC)
        self.stream(descriptor, 6)
        return descriptor

    def test_others_see_the_bytes_so_far_and_transactions_none(self):
        for path in "hot/f", "bulk/f":
            descriptor = self.start(path)
            elsewhere(self.holds_stream, path, 6)
            self.assertIsNone(committed(path))
            self.close(descriptor)
            self.same_bytes(committed(path), PIECE * 6)

    def test_a_killed_writer_replaces_nothing(self):
        put("bulk/f", b"old")
        killed_after(lambda: self.start("bulk/f"))
        self.holds("bulk/f", b"old")
        wait_until(lambda: counter("uncommitted.bytes") == 0)

    def test_its_folder_goes_to_another_table(self):
        os.mkdir("bulk/d")
        descriptor = self.start("bulk/d/f")
        os.rename("bulk/d", "hot/d")
        self.stream(descriptor, 1)
        self.close(descriptor)
        self.same_bytes(committed("hot/d/f"), PIECE * 7)

    def test_its_table_changes_engines(self):
        for engines in [b"hot"], [b"bulk"], [b"hot", b"bulk"]:
            descriptor = self.start("bulk/f")
            for engine in engines:
                put(".tables/bulk/engine", engine)
                self.stream(descriptor, 1)
            self.reads_stream(descriptor, 6 + len(engines))
            self.close(descriptor)
            self.same_bytes(committed("bulk/f"), PIECE * (6 + len(engines)))

    def test_a_view_removes_an_open_record(self):
        self.close(self.start("bulk/f"))
        for appended in 0, 1:
            view = begin()
            descriptor = self.open(f"{view}/bulk/f", os.O_RDWR | os.O_APPEND)
            self.stream(descriptor, appended)
            os.unlink(f"{view}/bulk/f")
            self.reads_stream(descriptor, 6 + appended)
            control(view, "abort")
            self.assertEqual(counter("uncommitted.bytes"), 0)

    def test_a_truncation_drops_dense_and_sparse_stretches(self):
        descriptor = self.start("bulk/f")
        for offset in 9 * MIB, 9 * MIB + 1023 * 4000, 30 * MIB:
            os.pwrite(descriptor, b"x", offset)
        os.fsync(descriptor)
        os.ftruncate(descriptor, 5000)
        os.fsync(descriptor)
        os.ftruncate(descriptor, 31 * MIB)
        self.close(descriptor)
        self.holds("bulk/f", PIECE[:5000] + bytes(31 * MIB - 5000))


class Nodes(BatchCase):
    def test_the_oldest_are_forgotten_and_come_back(self):
        if tuple(map(int, platform.release().split("-")[0].split(".")[:2])) < (6, 18):
            self.skipTest("the kernel cannot be asked to forget")
        put(f"bulk/{'long' * 60}", b"first")
        count = NODES_KEPT + 2000
        self.handle.send("begin", *(f"putn bulk/{number} 0" for number in range(count)), "commit")
        view = begin("snapshot")
        self.holds(f"{view}/bulk/{'long' * 60}", b"first")
        self.assertEqual(sum(entry.stat().st_size for entry in os.scandir(f"{view}/bulk")), 5)
        wait_until(lambda: NODES_KEPT // 2 < counter("nodes") <= NODES_KEPT)
        self.holds(f"{view}/bulk/{'long' * 60}", b"first")


main()
