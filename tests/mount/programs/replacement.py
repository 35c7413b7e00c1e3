"""Replacing a record outside a transaction is atomic."""

import errno
import os
import signal
import subprocess
import threading
from os import O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY

from support import (MNT, Case, Child, begin, committed, control, elsewhere, get, killed_after,
                     main, noise, put, read_all)


class Rules:
    """These run with small records and with ones of many chunks."""

    def setUp(self):
        super().setUp()
        put("f", self.old)

    def start(self, flags=O_WRONLY):
        descriptor = self.open("f", flags | O_TRUNC)
        os.write(descriptor, self.new)
        return descriptor

    def everyone_sees(self, expected):
        elsewhere(self.holds, "f", expected)
        self.same_bytes(committed("f"), expected)

    def test_others_see_the_old_bytes_until_the_close(self):
        descriptor = self.open("f", O_WRONLY | O_TRUNC)
        self.everyone_sees(self.old)
        os.write(descriptor, self.new)
        self.everyone_sees(self.old)
        self.close(descriptor)
        self.everyone_sees(self.new)

    def test_truncating_a_descriptor_is_a_write_in_place(self):
        descriptor = self.open("f", O_WRONLY)
        os.ftruncate(descriptor, 0)
        os.write(descriptor, self.new)
        elsewhere(self.holds, "f", self.new)
        self.close(descriptor)
        self.everyone_sees(self.new)

    def test_only_the_writing_descriptor_reads_the_new_bytes(self):
        descriptor = self.start(O_RDWR)
        self.everyone_sees(self.old)
        self.assertEqual(os.fstat(descriptor).st_size, len(self.new))
        self.same_bytes(os.pread(descriptor, 1 << 20, 0), self.new)
        self.same_bytes(get("f"), self.old)

    def test_fsync_publishes(self):
        os.fsync(self.start())
        self.everyone_sees(self.new)

    def test_the_opener_closing_a_copy_after_writing_publishes(self):
        os.close(os.dup(self.start()))
        self.everyone_sees(self.new)

    def test_closing_a_copy_before_writing_does_not(self):
        os.close(os.dup(self.open("f", O_WRONLY | O_TRUNC)))
        self.everyone_sees(self.old)

    def test_a_child_closing_its_copy_does_not(self):
        descriptor = self.start()
        elsewhere(os.write, descriptor, b"child")
        subprocess.run(["true"], check=True)
        self.everyone_sees(self.old)
        self.close(descriptor)
        self.everyone_sees(self.new + b"child")

    def test_the_last_close_publishes_what_a_child_wrote(self):
        descriptor = self.open("f", O_WRONLY | O_TRUNC)
        with subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=descriptor) as child:
            self.close(descriptor)
            child.stdin.write(self.new)
        self.everyone_sees(self.new)

    def test_any_thread_of_the_opener_may_close(self):
        descriptor = self.start()
        self.descriptors.add(os.dup(descriptor))
        closer = threading.Thread(target=self.close, args=[descriptor])
        closer.start()
        closer.join()
        self.everyone_sees(self.new)

    def test_emptying_shows_at_once(self):
        for _ in range(10):
            put("f", self.old)
            self.close(self.open("f", O_WRONLY | O_TRUNC))
            self.same_bytes(committed("f"), b"")

    def test_an_open_reader_keeps_the_old_bytes_to_their_end(self):
        reader = self.open("f", O_RDONLY)
        head = os.read(reader, 2)
        elsewhere(put, "f", self.new)
        elsewhere(put, "f", b"")
        self.same_bytes(head + read_all(reader), self.old)

    def test_so_does_one_that_opened_meanwhile(self):
        descriptor = self.start()
        with subprocess.Popen(["sh", "-c", "exec 5< f; echo; read _; cat <&5"],
                              stdin=subprocess.PIPE, stdout=subprocess.PIPE) as reader:
            reader.stdout.readline()
            self.close(descriptor)
            self.same_bytes(reader.communicate(b"\n")[0], self.old)

    def test_so_does_one_overtaken_by_a_transaction(self):
        reader = self.open("f", O_RDONLY)
        head = os.read(reader, 2)
        view = begin()
        put(f"{view}/{os.path.relpath('f', MNT)}", self.new)
        control(view, "commit")
        self.same_bytes(head + read_all(reader), self.old)

    def test_a_killed_writer_leaves_the_old_record(self):
        for number in signal.SIGKILL, signal.SIGTERM, signal.SIGINT:
            killed_after(self.start, number)
            self.everyone_sees(self.old)

    def test_so_does_one_killed_before_it_wrote(self):
        killed_after(lambda: self.open("f", O_WRONLY | O_TRUNC))
        self.everyone_sees(self.old)

    def test_so_does_a_killed_child_that_was_the_writer(self):
        descriptor = self.open("f", O_WRONLY | O_TRUNC)
        killed_after(lambda: os.write(descriptor, self.new))
        with self.fails(errno.ECANCELED):
            self.close(descriptor)
        self.everyone_sees(self.old)

    def test_a_killed_child_that_never_wrote_spoils_nothing(self):
        descriptor = self.start()
        killed_after(lambda: None)
        self.close(descriptor)
        self.everyone_sees(self.new)

    def test_a_writer_that_exits_with_an_error_was_not_killed(self):
        self.assertEqual(Child(lambda: (self.start(), os._exit(9))).wait(), 9)
        self.everyone_sees(self.new)

    def test_what_a_killed_writer_had_synced_stays(self):
        killed_after(lambda: os.fsync(self.start()))
        self.everyone_sees(self.new)

    def test_of_two_writers_the_last_to_close_wins_whole(self):
        descriptor = self.start()
        elsewhere(put, "f", noise(30000, 3))
        self.everyone_sees(noise(30000, 3))
        self.close(descriptor)
        self.everyone_sees(self.new)

    def test_a_commit_meanwhile_is_no_conflict(self):
        descriptor = self.start()
        view = begin()
        put(f"{view}/{os.path.relpath('f', MNT)}", noise(30000, 3))
        control(view, "commit")
        self.close(descriptor)
        self.everyone_sees(self.new)

    def test_a_mode_set_meanwhile_stays(self):
        descriptor = self.start()
        elsewhere(os.chmod, "f", 0o600)
        self.everyone_sees(self.old)
        self.close(descriptor)
        self.assertEqual(os.stat("f").st_mode & 0o777, 0o600)

    def test_readers_never_see_a_mixture(self):
        def rewrite():
            for _ in range(40):
                put("f", self.new)
                put("f", self.old)

        writers = [Child(rewrite), Child(rewrite)]
        while not all(writer.has_exited() for writer in writers):
            seen = get("f")
            self.assertTrue(seen in (self.old, self.new), f"read {len(seen)} other bytes")
        for writer in writers:
            writer.result()


class Small(Rules, Case):
    old, new = b"the old value", b"new"


class Large(Rules, Case):
    old, new = noise(50000, 1), noise(90000, 2)


main()
