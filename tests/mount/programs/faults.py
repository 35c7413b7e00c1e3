"""Faults that users of other FUSE file systems reported, where a shell cannot show them."""

import os
from os import O_APPEND, O_CREAT, O_EXCL, O_RDONLY, O_RDWR, O_TRUNC, O_WRONLY

from support import Case, Child, elsewhere, get, main, noise, put, read_all


class StaleSize(Case):
    def test_appends_through_two_descriptors_alternate(self):
        put("f", b"0")
        descriptors = [self.open("f", O_WRONLY | O_APPEND) for _ in range(2)]
        for number in range(1, 7):
            os.write(descriptors[number % 2], b"%d" % number)
        self.holds("f", b"0123456")

    def test_an_append_follows_a_truncation(self):
        put("f", b"0123456789")
        descriptor = self.open("f", O_WRONLY | O_APPEND)
        os.write(descriptor, b"a")
        elsewhere(os.truncate, "f", 3)
        os.write(descriptor, b"b")
        self.holds("f", b"012b")

    def test_a_reader_at_the_end_gets_what_is_added(self):
        put("f", b"first")
        reader = self.open("f", O_RDONLY)
        self.assertEqual(read_all(reader), b"first")
        for size in 10, 9000:
            elsewhere(put, "f", noise(size), "ab")
            self.same_bytes(read_all(reader), noise(size))


class RemovalWhileListing(Case):
    def test_skips_nothing(self):
        os.mkdir("many")
        for number in range(500):
            put(f"many/{number:0200}", b"x")
        for entry in os.scandir("many"):
            os.unlink(entry.path)
        self.lists("many")


class TimeBeforeClose(Case):
    def test_survives_the_close(self):
        for moment, flags in enumerate([O_CREAT, O_TRUNC, O_APPEND, 0], start=10**18):
            for by_name in False, True:
                descriptor = self.open("f", O_WRONLY | flags)
                os.write(descriptor, noise(5000))
                os.utime("f" if by_name else descriptor, ns=(moment, moment))
                self.close(descriptor)
                self.assertEqual(os.stat("f").st_mtime_ns, moment)

    def test_so_does_the_time_of_its_folder(self):
        descriptor = self.open("f", O_WRONLY | O_CREAT)
        os.write(descriptor, b"data")
        os.utime(".", ns=(10**18, 10**18))
        self.close(descriptor)
        self.assertEqual(os.stat(".").st_mtime_ns, 10**18)

    def test_the_close_does_not_move_the_time_of_a_write(self):
        for flags in O_CREAT, O_TRUNC, O_APPEND:
            descriptor = self.open("f", O_WRONLY | flags)
            os.write(descriptor, b"data")
            written = os.fstat(descriptor).st_mtime_ns
            self.close(descriptor)
            self.assertEqual(os.stat("f").st_mtime_ns, written)


class Fsync(Case):
    def test_works_on_every_kind_of_descriptor(self):
        for path, flags in [("f", O_WRONLY | O_CREAT), ("f", O_RDWR | O_TRUNC), ("f", O_RDONLY),
                            (".", O_RDONLY)]:
            descriptor = self.open(path, flags)
            os.fsync(descriptor)
            if flags != O_RDONLY:
                os.write(descriptor, b"saved")
            os.fdatasync(descriptor)
            self.close(descriptor)
        self.holds("f", b"saved")


class Reopening(Case):
    def test_a_read_only_pack_that_is_being_written(self):
        writer = self.open("tmp_pack", O_RDWR | O_CREAT | O_EXCL, 0o444)
        os.write(writer, noise(20000))
        self.holds("tmp_pack", noise(20000))
        elsewhere(self.holds, "tmp_pack", noise(20000))
        os.pwrite(writer, b"PACK", 0)
        os.rename("tmp_pack", "pack")
        self.close(writer)
        self.holds("pack", b"PACK" + noise(20000)[4:])


class RenamedOver(Case):
    def test_a_reader_always_finds_a_whole_version(self):
        versions = [b"small", noise(9000)]

        def publish():
            for number in range(100):
                put("draft", versions[number % 2])
                os.rename("draft", "f")

        put("f", versions[0])
        writer = Child(publish)
        while not writer.has_exited():
            self.assertTrue(get("f") in versions)
            self.assertIn(os.stat("f").st_size, map(len, versions))
        writer.result()

    def test_an_open_passes_over_several_heirs(self):
        put("f", b"0")
        # Opening this anew reaches the first record's node, without a lookup of the name.
        looked_up = f"/proc/self/fd/{self.open('f', os.O_PATH)}"

        def publish(names):
            for name in names:
                os.rename(name, "f")

        names = [str(number) for number in range(1, 201)]
        for name in names:
            put(name, name.encode())
        writers = [Child(publish, names[first::2]) for first in range(2)]
        while not all(writer.has_exited() for writer in writers):
            self.assertIn(int(get(looked_up)), range(201))
        for writer in writers:
            writer.result()


class RawNames(Case):
    def test_every_byte_survives(self):
        every_byte = bytes(byte for byte in range(1, 256) if byte != ord("/"))
        names = [every_byte, b"\xff" * 255, b"caf\xe9", b"caf\xc3\xa9", b"cafe\xcc\x81", b"CAF\xe9",
                 b"\xc0\xaf", b" ", b"...", b"\n", b"%2F", b"\\", b"\x01"]
        for name in names:
            put(name, name)
        self.lists(b".", *names)
        for name in names:
            self.holds(name, name)


main()
