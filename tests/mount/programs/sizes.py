"""Truncation, holes and writes in place, at sizes on both sides of the chunk boundaries."""

import errno
import os
from os import O_CREAT, O_RDONLY, O_RDWR

from support import MIB, Case, main, noise, put

EDGES = [1, 1023, 1024, 1025, 3999, 4000, 4001, 4096, 7999, 8000, 8001, 70000]


class Sizes(Case):
    def test_whole_records(self):
        for size in [0, *EDGES, 2 * MIB + 1]:
            put(str(size), noise(size))
            self.holds(str(size), noise(size))

    def test_bytes_cut_off_come_back_as_zeros(self):
        data = noise(80000)
        for size in [0, *EDGES]:
            put("f", data)
            os.truncate("f", size)
            self.holds("f", data[:size])
            os.truncate("f", len(data))
            self.holds("f", data[:size].ljust(len(data), b"\0"))

    def test_cutting_and_growing_through_one_descriptor(self):
        data = noise(80000)
        for size in [0, *EDGES]:
            put("f", data)
            descriptor = self.open("f", O_RDWR)
            os.ftruncate(descriptor, size)
            os.pwrite(descriptor, b"end", 75000)
            self.close(descriptor)
            self.holds("f", data[:size].ljust(75000, b"\0") + b"end")

    def test_growing_by_appends(self):
        data, done = noise(EDGES[-1]), 0
        for size in EDGES:
            put("f", data[done:size], "ab")
            done = size
            self.holds("f", data[:size])

    def test_overwriting_across_boundaries(self):
        expected = bytearray(noise(80000))
        put("f", expected)
        for offset in EDGES:
            descriptor = self.open("f", O_RDWR)
            os.pwrite(descriptor, noise(3, offset), offset - 1)
            self.close(descriptor)
            expected[offset - 1:offset + 2] = noise(3, offset)
        self.holds("f", bytes(expected))

    def test_a_hole_reads_as_zeros(self):
        descriptor = self.open("f", O_RDWR | O_CREAT)
        os.pwrite(descriptor, b"far", 50 * MIB)
        self.close(descriptor)
        descriptor = self.open("f", O_RDONLY)
        self.assertEqual(os.lseek(descriptor, 0, os.SEEK_END), 50 * MIB + 3)
        self.same_bytes(os.pread(descriptor, 9000, 20 * MIB), bytes(9000))
        self.assertEqual(os.pread(descriptor, 99, 50 * MIB - 2), b"\0\0far")
        self.assertEqual(os.pread(descriptor, 99, 51 * MIB), b"")
        os.unlink("f")

    def test_seeking_data_skips_none(self):
        descriptor = self.open("f", O_RDWR | O_CREAT)
        os.pwrite(descriptor, b"data", 100000)
        self.assertLessEqual(os.lseek(descriptor, 0, os.SEEK_DATA), 100000)
        self.assertEqual(os.lseek(descriptor, 100000, os.SEEK_HOLE), 100004)
        with self.fails(errno.ENXIO):
            os.lseek(descriptor, 100004, os.SEEK_DATA)

    def test_a_record_with_bytes_has_blocks(self):
        """tar --sparse and cp take a file without blocks for one big hole."""
        put("f", noise(70000))
        self.assertGreaterEqual(os.stat("f").st_blocks * 512, 70000)


main()
