"""Modes, owners and times."""

import os
import stat
import time
import unittest
from os import O_CREAT, O_WRONLY

from support import Case, main, put, wait_until

PAST = 981173106_123456789
needs_root = unittest.skipUnless(os.geteuid() == 0, "only root can give files away")


def mode(path):
    return stat.S_IMODE(os.lstat(path).st_mode)


def owner(path):
    return os.lstat(path).st_uid, os.lstat(path).st_gid


class Modes(Case):
    def test_creation_obeys_the_umask(self):
        self.addCleanup(os.umask, os.umask(0o027))
        self.close(self.open("f", O_WRONLY | O_CREAT, 0o666))
        os.mkdir("folder", 0o777)
        self.assertEqual((mode("f"), mode("folder")), (0o640, 0o750))

    def test_every_bit_is_kept(self):
        put("f", b"")
        os.mkdir("folder")
        for bits in 0, 0o4711, 0o2750, 0o1777, 0o755:
            for path in "f", "folder":
                os.chmod(path, bits)
                self.assertEqual(mode(path), bits)

    def test_set_while_the_record_is_being_written(self):
        for _ in "created", "replaced":
            descriptor = self.open("f", O_WRONLY | O_CREAT | os.O_TRUNC)
            os.write(descriptor, b"1")
            os.fchmod(descriptor, 0o750)
            os.write(descriptor, b"2")
            self.close(descriptor)
            self.assertEqual(mode("f"), 0o750)
            self.holds("f", b"12")
            os.chmod("f", 0o600)


class Owners(Case):
    def test_the_creator_owns(self):
        put("f", b"")
        self.assertEqual(owner("f"), (os.geteuid(), os.getegid()))

    @needs_root
    def test_user_and_group_change_separately(self):
        put("f", b"")
        os.mkdir("folder")
        os.symlink("nowhere", "link")
        for path in "f", "folder", "link":
            os.lchown(path, 70001, 70002)
            os.lchown(path, -1, 70003)
            self.assertEqual(owner(path), (70001, 70003))
            os.lchown(path, 70004, -1)
            self.assertEqual(owner(path), (70004, 70003))

    @needs_root
    def test_a_new_owner_clears_set_user_id(self):
        put("f", b"")
        os.chmod("f", 0o6755)
        os.chown("f", 70001, 70001)
        self.assertEqual(mode("f"), 0o755)

    @needs_root
    def test_a_set_group_id_folder_hands_its_group_down(self):
        os.chown(".", -1, 70002)
        os.chmod(".", 0o2775)
        put("f", b"")
        os.mkdir("folder")
        self.assertEqual((owner("f")[1], owner("folder")[1]), (70002, 70002))
        self.assertEqual((mode("f"), mode("folder")), (0o644, 0o2755))


class Times(Case):
    def assert_recent(self, nanoseconds):
        self.assertLess(abs(time.time_ns() - nanoseconds), 100 * 10**9)

    def test_nanoseconds_are_kept(self):
        put("f", b"")
        os.mkdir("folder")
        for path in "f", "folder":
            for moment in PAST, 0, -1_500_000_001, 2**32 * 10**9 + 999_999_999:
                os.utime(path, ns=(moment - 1, moment))
                status = os.stat(path)
                self.assertEqual((status.st_atime_ns, status.st_mtime_ns), (moment - 1, moment))

    def test_changing_bytes_sets_the_modification_time(self):
        for change in [
            lambda: put("f", b"new"),
            lambda: put("f", b"more", "ab"),
            lambda: put("f", b"x", "r+b"),
            lambda: put("f", b""),
            lambda: os.truncate("f", 1),
            lambda: os.utime("f"),
        ]:
            put("f", b"old")
            os.utime("f", ns=(PAST, PAST))
            change()
            self.assert_recent(os.stat("f").st_mtime_ns)

    def test_other_changes_set_only_the_change_time(self):
        put("f", b"old")
        os.utime("f", ns=(PAST, PAST))
        for change in [
            lambda: os.chmod("f", 0o600),
            lambda: os.setxattr("f", "user.a", b"1"),
            lambda: (os.rename("f", "g"), os.rename("g", "f")),
        ]:
            before = os.stat("f").st_ctime_ns
            wait_until(lambda: time.time_ns() > before + 20_000_000)
            change()
            self.assertGreater(os.stat("f").st_ctime_ns, before)
            self.assertEqual(os.stat("f").st_mtime_ns, PAST)

    def test_opening_for_writing_changes_nothing(self):
        put("f", b"old")
        os.utime("f", ns=(PAST, PAST))
        self.close(self.open("f", O_WRONLY | O_CREAT | os.O_APPEND))
        self.assertEqual(os.stat("f").st_mtime_ns, PAST)

    def test_a_folder_changes_with_its_entries(self):
        for change in [
            lambda: put("f", b"new"),
            lambda: os.rename("f", "g"),
            lambda: os.unlink("g"),
            lambda: os.mkdir("folder"),
            lambda: os.rmdir("folder"),
            lambda: os.symlink("x", "link"),
        ]:
            os.utime(".", ns=(PAST, PAST))
            change()
            self.assert_recent(os.stat(".").st_mtime_ns)

    def test_a_folder_does_not_change_with_their_contents(self):
        put("f", b"old")
        os.mkdir("folder")
        os.utime(".", ns=(PAST, PAST))
        put("f", b"new")
        os.chmod("f", 0o600)
        put("folder/inner", b"")
        self.assertEqual(os.stat(".").st_mtime_ns, PAST)


main()
