"""Symbolic links."""

import errno
import os
import stat

from support import Case, main, put


class Symlinks(Case):
    def test_keeps_any_target(self):
        for number, target in enumerate([b"x", b"../a//b/", b"\xff\n ", b"t" * 1500, b"/" * 4095]):
            os.symlink(target, b"%d" % number)
            self.assertEqual(os.readlink(b"%d" % number), target)
            status = os.lstat(b"%d" % number)
            self.assertEqual((status.st_mode, status.st_size), (stat.S_IFLNK | 0o777, len(target)))

    def test_leads_to_records_and_folders(self):
        os.mkdir("folder")
        os.symlink("folder", "shortcut")
        os.symlink("shortcut/f", "link")
        put("link", b"made through a dangling link")
        self.holds("folder/f", b"made through a dangling link")

    def test_removing_it_spares_the_target(self):
        put("f", b"kept")
        os.symlink("f", "link")
        os.unlink("link")
        self.lists(".", "f")

    def test_refusals(self):
        os.symlink("loop", "loop")
        put("f", b"")
        with self.fails(errno.ELOOP):
            os.stat("loop")
        with self.fails(errno.EEXIST):
            os.symlink("x", "f")
        with self.fails(errno.EINVAL):
            os.readlink("f")

    def test_has_times_of_its_own(self):
        put("f", b"")
        os.utime("f", ns=(1, 2))
        os.symlink("f", "link")
        os.utime("link", ns=(3, 4), follow_symlinks=False)
        self.assertEqual((os.stat("link").st_mtime_ns, os.lstat("link").st_mtime_ns), (2, 4))


main()
