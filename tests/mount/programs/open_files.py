"""Flags of open, and descriptors that outlive their names."""

import errno
import os
from os import O_APPEND, O_CREAT, O_DIRECTORY, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY

from support import Case, Child, main, noise, put, read_all


class Flags(Case):
    def test_exclusive_creation_refuses_any_entry(self):
        put("record", b"kept")
        os.mkdir("folder")
        os.symlink("nowhere", "link")
        self.open("still-open", O_WRONLY | O_CREAT | O_EXCL)
        for name in "record", "folder", "link", "still-open":
            with self.subTest(name), self.fails(errno.EEXIST):
                self.open(name, O_WRONLY | O_CREAT | O_EXCL)
        self.holds("record", b"kept")

    def test_exclusive_creation_has_one_winner(self):
        def claim():
            won = []
            for number in range(30):
                try:
                    os.close(os.open(str(number), O_WRONLY | O_CREAT | O_EXCL))
                    won.append(number)
                except FileExistsError:
                    pass
            return won

        rivals = [Child(claim) for _ in range(4)]
        self.assertEqual(sorted(n for rival in rivals for n in rival.result()), list(range(30)))

    def test_creation_without_truncation_keeps_the_bytes(self):
        put("f", b"kept")
        self.close(self.open("f", O_WRONLY | O_CREAT, 0o600))
        self.holds("f", b"kept")
        self.assertEqual(os.stat("f").st_mode & 0o777, 0o644)

    def test_creation_for_reading(self):
        self.close(self.open("f", O_RDONLY | O_CREAT))
        self.holds("f", b"")

    def test_flags_that_change_no_result(self):
        for flag in os.O_SYNC, os.O_DSYNC, os.O_NONBLOCK, os.O_NOATIME:
            descriptor = self.open(str(flag), O_WRONLY | O_CREAT | flag)
            os.write(descriptor, b"data")
            self.close(descriptor)
            self.holds(str(flag), b"data")

    def test_two_descriptors_share_the_bytes(self):
        put("f", b"0123456789")
        first, second = self.open("f", O_RDWR), self.open("f", O_RDWR)
        os.pwrite(first, b"ab", 0)
        os.pwrite(second, b"yz", 10)
        self.assertEqual(os.pread(second, 99, 0), b"ab23456789yz")
        self.close(second)
        self.close(first)
        self.holds("f", b"ab23456789yz")


class Removed(Case):
    def test_stays_readable(self):
        for size in 10, 50000:
            put("f", noise(size))
            descriptor = self.open("f", O_RDONLY)
            os.unlink("f")
            self.lists(".")
            self.assertEqual(os.fstat(descriptor).st_nlink, 0)
            self.assertEqual(os.fstat(descriptor).st_size, size)
            self.same_bytes(read_all(descriptor), noise(size))

    def test_stays_writable_and_never_comes_back(self):
        descriptor = self.open("f", O_RDWR | O_CREAT)
        os.write(descriptor, noise(9000))
        os.unlink("f")
        os.write(descriptor, b"tail")
        os.fchmod(descriptor, 0o600)
        os.fsync(descriptor)
        self.same_bytes(os.pread(descriptor, 10000, 0), noise(9000) + b"tail")
        os.ftruncate(descriptor, 5)
        self.same_bytes(os.pread(descriptor, 10000, 0), noise(9000)[:5])
        self.close(descriptor)
        self.lists(".")

    def test_is_not_the_new_record_of_its_name(self):
        put("f", b"first")
        descriptor = self.open("f", O_RDWR | O_APPEND)
        os.unlink("f")
        put("f", b"second")
        os.write(descriptor, b" more")
        self.assertEqual(os.pread(descriptor, 99, 0), b"first more")
        self.assertNotEqual(os.fstat(descriptor).st_ino, os.stat("f").st_ino)
        self.close(descriptor)
        self.holds("f", b"second")

    def test_during_its_replacement(self):
        put("f", b"old")
        descriptor = self.open("f", O_WRONLY | O_TRUNC)
        os.write(descriptor, b"new")
        os.unlink("f")
        self.close(descriptor)
        self.lists(".")

    def test_by_a_rename_over_it(self):
        put("f", noise(9000))
        put("g", b"g")
        descriptor = self.open("f", O_RDWR)
        os.rename("g", "f")
        self.same_bytes(read_all(descriptor), noise(9000))
        os.write(descriptor, b"lost")
        self.close(descriptor)
        self.holds("f", b"g")

    def test_leaves_its_folder_empty(self):
        os.mkdir("folder")
        descriptor = self.open("folder/f", O_RDWR | O_CREAT)
        os.write(descriptor, b"data")
        with self.fails(errno.ENOTEMPTY):
            os.rmdir("folder")
        os.unlink("folder/f")
        os.rmdir("folder")
        self.assertEqual(os.pread(descriptor, 9, 0), b"data")

    def test_a_folder_takes_no_more_entries(self):
        os.mkdir("folder")
        folder = self.open("folder", O_RDONLY | O_DIRECTORY)
        os.rmdir("folder")
        with self.fails(errno.ENOENT):
            os.open("f", O_WRONLY | O_CREAT, dir_fd=folder)


class Renamed(Case):
    def test_writes_follow_the_record(self):
        for flags, expected in [
            (O_TRUNC, b"12"),
            (O_APPEND, b"old12"),
            (0, b"12d"),
        ]:
            put("before", b"old")
            descriptor = self.open("before", O_WRONLY | flags)
            os.write(descriptor, b"1")
            os.rename("before", "after")
            os.write(descriptor, b"2")
            self.close(descriptor)
            self.lists(".", "after")
            self.holds("after", expected)

    def test_before_its_first_close(self):
        descriptor = self.open("draft", O_WRONLY | O_CREAT | O_EXCL)
        os.write(descriptor, b"1")
        os.rename("draft", "final")
        os.write(descriptor, b"2")
        self.close(descriptor)
        self.lists(".", "final")
        self.holds("final", b"12")

    def test_with_its_folder(self):
        os.mkdir("before")
        descriptor = self.open("before/f", O_WRONLY | O_CREAT)
        os.write(descriptor, b"1")
        os.rename("before", "after")
        os.write(descriptor, b"2")
        self.close(descriptor)
        self.holds("after/f", b"12")


main()
