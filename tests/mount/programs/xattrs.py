"""user.* attributes."""

import ctypes
import errno
import os

from support import Case, checked, libc, main, noise, put


class Xattrs(Case):
    def setUp(self):
        super().setUp()
        put("f", b"bytes")

    def test_set_list_get_and_remove(self):
        os.mkdir("folder")
        values = {"user.empty": b"", "user.binary": noise(2000), "user." + "n" * 200: b"\0"}
        for path in "f", "folder":
            for name, value in values.items():
                os.setxattr(path, name, value)
            self.assertEqual({name: os.getxattr(path, name) for name in os.listxattr(path)}, values)
            for name in values:
                os.removexattr(path, name)
            self.assertEqual(os.listxattr(path), [])

    def test_a_missing_attribute(self):
        with self.fails(errno.ENODATA):
            os.getxattr("f", "user.a")
        with self.fails(errno.ENODATA):
            os.removexattr("f", "user.a")
        with self.fails(errno.ENODATA):
            os.setxattr("f", "user.a", b"1", os.XATTR_REPLACE)

    def test_create_and_replace(self):
        os.setxattr("f", "user.a", b"first", os.XATTR_CREATE)
        with self.fails(errno.EEXIST):
            os.setxattr("f", "user.a", b"second", os.XATTR_CREATE)
        os.setxattr("f", "user.a", b"3", os.XATTR_REPLACE)
        self.assertEqual(os.getxattr("f", "user.a"), b"3")

    def test_asking_for_sizes(self):
        os.setxattr("f", "user.a", b"12345")
        small, zero, two = ctypes.create_string_buffer(2), ctypes.c_size_t(0), ctypes.c_size_t(2)
        self.assertEqual(libc.getxattr(b"f", b"user.a", None, zero), 5)
        self.assertEqual(libc.listxattr(b"f", None, zero), len(b"user.a\0"))
        with self.fails(errno.ERANGE):
            checked(libc.getxattr(b"f", b"user.a", small, two))
        with self.fails(errno.ERANGE):
            checked(libc.listxattr(b"f", small, two))

    def test_they_stay_with_the_record(self):
        os.setxattr("f", "user.a", noise(2000))
        for size in 1000, 20000, 0:
            put("f", noise(size))
            self.holds("f", noise(size))
        os.rename("f", "g")
        self.assertEqual(os.getxattr("g", "user.a"), noise(2000))
        os.unlink("g")
        put("g", b"another record")
        self.assertEqual(os.listxattr("g"), [])

    def test_set_before_the_first_close(self):
        descriptor = self.open("new", os.O_WRONLY | os.O_CREAT)
        os.setxattr(descriptor, "user.a", b"1")
        os.write(descriptor, b"data")
        self.close(descriptor)
        self.assertEqual(os.getxattr("new", "user.a"), b"1")
        self.holds("new", b"data")


main()
