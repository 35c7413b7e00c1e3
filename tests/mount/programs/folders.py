"""Making, removing and reading folders."""

import ctypes
import errno
import os
import stat

from support import Case, libc, main, put


def long_names(count):
    """Enough bytes of names that a listing takes several requests."""
    return [f"{number:04}".ljust(200, "x") for number in range(count)]


class Folders(Case):
    def test_refusals(self):
        os.makedirs("folder/inner")
        put("f", b"")
        for error, call, path in [
            (errno.EEXIST, os.mkdir, "folder"),
            (errno.EEXIST, os.mkdir, "f"),
            (errno.ENOENT, os.mkdir, "nothing/inner"),
            (errno.ENOTDIR, os.mkdir, "f/inner"),
            (errno.ENAMETOOLONG, os.mkdir, "n" * 256),
            (errno.ENAMETOOLONG, os.stat, "n" * 256),
            (errno.ENOTEMPTY, os.rmdir, "folder"),
            (errno.ENOTDIR, os.rmdir, "f"),
            (errno.EISDIR, os.unlink, "folder"),
        ]:
            with self.subTest(call=call.__name__, path=path), self.fails(error):
                call(path)
        self.lists(".", "f", "folder")

    def test_a_folder_made_again_is_empty(self):
        os.mkdir("folder")
        put("folder/f", b"")
        os.rename("folder", "moved")
        os.mkdir("folder")
        self.lists("folder")

    def test_deep_nesting(self):
        path = "/".join(["d"] * 100)
        os.makedirs(path)
        put(f"{path}/f", b"bottom")
        self.holds(f"{path}/f", b"bottom")

    def test_entries_carry_their_type_inode_and_attributes(self):
        os.mkdir("folder")
        os.symlink("folder", "link")
        put("record", b"12345")
        found = {}
        for entry in os.scandir():
            status = entry.stat(follow_symlinks=False)
            self.assertEqual(entry.inode(), status.st_ino)
            self.assertEqual(entry.is_symlink(), stat.S_ISLNK(status.st_mode))
            self.assertEqual(entry.is_dir(follow_symlinks=False), stat.S_ISDIR(status.st_mode))
            found[entry.name] = stat.filemode(status.st_mode)
        self.assertEqual(
            found, {"folder": "drwxr-xr-x", "link": "lrwxrwxrwx", "record": "-rw-r--r--"})

    def test_a_listing_does_not_bring_back_an_old_size(self):
        put("f", b"1")
        descriptor = self.open("f", os.O_WRONLY | os.O_APPEND)
        os.write(descriptor, b"234")
        self.assertEqual([entry.stat().st_size for entry in os.scandir()], [4])

    def test_a_record_that_is_being_created_is_listed_once(self):
        put("a", b"")
        put("c", b"")
        descriptor = self.open("b", os.O_WRONLY | os.O_CREAT)
        self.lists(".", "a", "b", "c")
        os.write(descriptor, b"data")
        os.fsync(descriptor)
        self.lists(".", "a", "b", "c")

    def test_rewinding_shows_new_entries(self):
        folder = self.open(".", os.O_RDONLY | os.O_DIRECTORY)
        put("a", b"")
        self.lists(folder, "a")
        put("b", b"")
        self.lists(folder, "a", "b")

    def test_seekdir_returns_to_a_position(self):
        for name in long_names(200):
            os.mkdir(name)
        libc.opendir.restype = libc.readdir64.restype = ctypes.c_void_p
        libc.telldir.restype = ctypes.c_long
        stream = ctypes.c_void_p(libc.opendir(b"."))
        self.addCleanup(libc.closedir, stream)

        def next_name():
            entry, name_offset = libc.readdir64(stream), 19
            return entry and ctypes.string_at(entry + name_offset)

        places = [(libc.telldir(stream), next_name()) for _ in range(202)]
        self.assertIsNone(next_name())
        for position, name in places[::-37]:
            libc.seekdir(stream, ctypes.c_long(position))
            self.assertEqual(next_name(), name)

    def test_a_listing_under_change_keeps_what_stayed(self):
        names = long_names(400)
        stayers, leavers = names[::2], names[1::2]
        for name in names:
            os.mkdir(name)
        seen = []
        for entry in os.scandir():
            seen.append(entry.name)
            if len(seen) % 4 == 0 and leavers:
                gone = leavers.pop(0 if len(seen) % 8 else -1)
                os.rename(gone, gone[:4] if len(seen) % 3 else "+" + gone)
        self.assertEqual(sorted(name for name in seen if name in stayers), stayers)


main()
