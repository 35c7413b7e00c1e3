"""The documented differences from ext4: each gives the error that makes tools fall back."""

import ctypes
import errno
import fcntl
import mmap
import os
import socket
import stat
import termios

from support import MIB, Case, checked, get, libc, main, noise, put


class Differences(Case):
    def setUp(self):
        super().setUp()
        put("f", b"data")

    def test_no_hard_links(self):
        with self.fails(errno.EPERM):
            os.link("f", "g")
        self.lists(".", "f")

    def test_no_special_files(self):
        with self.fails(errno.EPERM):
            os.mkfifo("fifo")
        with self.fails(errno.EPERM):
            os.mknod("device", stat.S_IFCHR | 0o600, os.makedev(1, 3))
        with socket.socket(socket.AF_UNIX) as listener, self.fails(errno.EPERM):
            listener.bind("socket")
        self.lists(".", "f")

    def test_mknod_makes_records(self):
        os.mknod("g", stat.S_IFREG | 0o600)
        self.holds("g", b"")

    def test_no_shared_mappings(self):
        with self.fails(errno.ENODEV):
            mmap.mmap(self.open("f", os.O_RDWR), 0, flags=mmap.MAP_SHARED)

    def test_no_fallocate(self):
        descriptor = self.open("f", os.O_RDWR)
        with self.fails(errno.EOPNOTSUPP):
            checked(libc.fallocate64(descriptor, 0, ctypes.c_int64(0), ctypes.c_int64(9000)))
        self.holds("f", b"data")

    def test_no_copy_file_range(self):
        source, target = self.open("f", os.O_RDONLY), self.open("g", os.O_WRONLY | os.O_CREAT)
        with self.fails(errno.EINVAL):
            os.copy_file_range(source, target, 4)

    def test_a_record_is_no_terminal(self):
        with self.fails(errno.ENOTTY):
            fcntl.ioctl(self.open("f", os.O_RDONLY), termios.TCGETS, bytes(64))

    def test_only_user_attributes(self):
        with self.fails(errno.EOPNOTSUPP, errno.EPERM):
            os.setxattr("f", "trusted.a", b"1")
        self.assertEqual(os.listxattr("f"), [])

    def test_holes_count_as_blocks(self):
        os.truncate("f", MIB)
        self.assertGreaterEqual(os.stat("f").st_blocks * 512, MIB)

    def test_reading_leaves_the_access_time(self):
        os.utime("f", ns=(1, 2))
        get("f")
        self.assertEqual(os.stat("f").st_atime_ns, 1)

    def test_a_folder_has_one_link(self):
        os.mkdir("inner")
        self.assertEqual(os.stat(".").st_nlink, 1)


class AttributeLimit(Case):
    """In a view this would fail the transaction, like any want of space."""

    def test_an_attribute_too_many_is_refused(self):
        put("f", b"data")
        os.setxattr("f", "user.a", noise(2000))
        with self.fails(errno.ENOSPC):
            os.setxattr("f", "user.b", noise(2000))
        self.assertEqual(os.listxattr("f"), ["user.a"])


main()
