"""rename and its flags."""

import errno
import os

from support import RENAME_EXCHANGE, RENAME_NOREPLACE, Case, main, noise, put, rename


class Rename(Case):
    def test_over_an_existing_record(self):
        put("new", b"short")
        put("old", noise(20000))
        inode = os.stat("new").st_ino
        rename("new", "old")
        self.lists(".", "old")
        self.holds("old", b"short")
        self.assertEqual(os.stat("old").st_ino, inode)

    def test_onto_itself(self):
        put("f", b"kept")
        rename("f", "./f")
        self.holds("f", b"kept")

    def test_over_an_empty_folder(self):
        os.makedirs("full/inner")
        os.mkdir("empty")
        rename("full", "empty")
        self.lists(".", "empty")
        self.lists("empty", "inner")

    def test_over_a_link_replaces_the_link(self):
        put("target", b"target")
        put("f", b"f")
        os.symlink("target", "link")
        rename("f", "link")
        self.holds("link", b"f")
        self.holds("target", b"target")

    def test_refusals_change_nothing(self):
        os.makedirs("full/inner")
        os.mkdir("empty")
        put("f", b"f")
        for old, new, error in [
            ("nothing", "f", errno.ENOENT),
            ("f", "nothing/f", errno.ENOENT),
            ("f", "empty", errno.EISDIR),
            ("empty", "f", errno.ENOTDIR),
            ("empty", "full", errno.ENOTEMPTY),
            ("full", "full/inner/deeper", errno.EINVAL),
            ("f", "n" * 256, errno.ENAMETOOLONG),
        ]:
            with self.subTest(old=old, new=new), self.fails(error):
                rename(old, new)
        self.lists(".", "empty", "f", "full")
        self.lists("full", "inner")

    def test_the_working_folder_moves_along(self):
        os.makedirs("a/inner")
        os.mkdir("b")
        top = os.getcwd()
        os.chdir("a/inner")
        rename(f"{top}/a/inner", f"{top}/b/moved")
        put("f", b"here")
        self.holds(f"{top}/b/moved/f", b"here")
        self.assertEqual(os.stat("..").st_ino, os.stat(f"{top}/b").st_ino)


class NoReplace(Case):
    def test_takes_a_free_name(self):
        put("a", b"a")
        rename("a", "b", RENAME_NOREPLACE)
        self.lists(".", "b")
        self.holds("b", b"a")

    def test_spares_a_taken_name(self):
        put("a", b"a")
        put("b", b"b")
        with self.fails(errno.EEXIST):
            rename("a", "b", RENAME_NOREPLACE)
        self.holds("a", b"a")
        self.holds("b", b"b")


class Exchange(Case):
    def test_two_records(self):
        put("a", noise(9000))
        put("b", b"b")
        inodes = os.stat("a").st_ino, os.stat("b").st_ino
        rename("a", "b", RENAME_EXCHANGE)
        self.holds("a", b"b")
        self.holds("b", noise(9000))
        self.assertEqual((os.stat("b").st_ino, os.stat("a").st_ino), inodes)

    def test_a_record_and_a_folder_with_entries(self):
        os.makedirs("up/folder")
        put("up/folder/inner", b"inner")
        put("record", b"record")
        rename("record", "up/folder", RENAME_EXCHANGE)
        self.holds("record/inner", b"inner")
        self.holds("up/folder", b"record")

    def test_needs_both_names(self):
        put("a", b"a")
        with self.fails(errno.ENOENT):
            rename("a", "b", RENAME_EXCHANGE)
        self.lists(".", "a")

    def test_makes_no_cycle(self):
        os.makedirs("a/b/c")
        with self.fails(errno.EINVAL):
            rename("a/b/c", "a", RENAME_EXCHANGE)
        self.lists("a/b", "c")


main()
