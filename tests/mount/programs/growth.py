"""Creating, appending and writing in place outside a transaction: others see the bytes so far."""

import os
from os import O_APPEND, O_CREAT, O_RDONLY, O_TRUNC, O_WRONLY

from support import (MNT, Case, Child, committed, elsewhere, get, killed_after, main, noise, put,
                     read_all, wait_until)


class Creation(Case):
    def start(self):
        descriptor = self.open("f", O_WRONLY | O_CREAT | O_TRUNC)
        os.write(descriptor, b"so far")
        return descriptor

    def test_others_see_the_bytes_so_far(self):
        descriptor = self.start()
        elsewhere(self.holds, "f", b"so far")
        os.write(descriptor, noise(9000))
        elsewhere(self.holds, "f", b"so far" + noise(9000))
        elsewhere(self.lists, ".", "f")

    def test_transactions_see_nothing_until_the_close(self):
        descriptor = self.start()
        self.assertIsNone(committed("f"))
        self.close(descriptor)
        self.assertEqual(committed("f"), b"so far")

    def test_fsync_commits(self):
        os.fsync(self.start())
        self.assertEqual(committed("f"), b"so far")

    def test_an_empty_record_shows_at_once(self):
        for name in map(str, range(10)):
            self.close(self.open(name, O_WRONLY | O_CREAT))
            self.assertEqual(committed(name), b"")

    def test_what_a_killed_writer_wrote_stays(self):
        killed_after(self.start)
        self.holds("f", b"so far")
        self.assertEqual(committed("f"), b"so far")

    def test_the_same_name_committed_meanwhile_is_no_conflict(self):
        descriptor = self.start()
        put(f"{MNT}/.batch", b"put %s other\n" % os.path.relpath("f", MNT).encode())
        self.close(descriptor)
        self.lists(".", "f")
        self.assertIn(committed("f"), [b"so far", b"other\n"])
        self.holds("f", committed("f"))


class InPlaceRules:
    def setUp(self):
        super().setUp()
        put("f", b"0123")

    def start(self):
        descriptor = self.open("f", O_WRONLY | self.flags)
        os.write(descriptor, b"ab")
        return descriptor

    def test_others_see_the_bytes_so_far(self):
        self.start()
        elsewhere(self.holds, "f", self.result)

    def test_so_does_an_open_reader(self):
        reader = self.open("f", O_RDONLY)
        self.assertEqual(read_all(reader), b"0123")
        elsewhere(self.start)
        self.assertEqual(os.pread(reader, 99, 0), self.result)

    def test_the_close_commits(self):
        self.close(self.start())
        self.assertEqual(committed("f"), self.result)

    def test_they_commit_by_themselves_while_the_file_stays_open(self):
        self.start()
        wait_until(lambda: committed("f") == self.result)

    def test_what_a_killed_writer_wrote_stays(self):
        killed_after(self.start)
        self.holds("f", self.result)
        self.assertEqual(committed("f"), self.result)


class Overwriting(InPlaceRules, Case):
    flags, result = 0, b"ab23"

    def test_writers_of_different_parts_all_count(self):
        def fill(part):
            for offset in range(part * 500, 40000, 2000):
                descriptor = os.open("f", O_WRONLY)
                os.pwrite(descriptor, noise(40000)[offset:offset + 500], offset)
                os.close(descriptor)

        for child in [Child(fill, part) for part in range(4)]:
            child.result()
        self.same_bytes(committed("f"), noise(40000))


class Appending(InPlaceRules, Case):
    flags, result = O_APPEND, b"0123ab"

    def test_concurrent_appends_are_all_kept_in_order(self):
        def lines(writer):
            return [b"%d %d %s\n" % (writer, number, b"." * 90) for number in range(60)]

        def append(writer):
            held = os.open("log", O_WRONLY | O_APPEND | O_CREAT)
            for line in lines(writer):
                if writer % 2:
                    os.write(held, line)
                else:
                    put("log", line, "ab")

        for child in [Child(append, writer) for writer in range(6)]:
            child.result()
        self.same_bytes(committed("log"), get("log"))
        kept = get("log").splitlines(keepends=True)
        self.assertEqual(sorted(kept, key=lambda line: line[0]), sum(map(lines, range(6)), []))

    def test_after_a_commit_through_another_path(self):
        descriptor = self.start()
        os.fsync(descriptor)
        for text in b"a longer value", b"x":
            put(f"{MNT}/.batch", b"put %s %s\n" % (os.path.relpath("f", MNT).encode(), text))
            os.write(descriptor, b"tail")
            os.fsync(descriptor)
            self.holds("f", text + b"\ntail")


main()
