"""A commit shows as soon as it returns, whatever the kernel had cached along another path.

Each change is made along one path while another path, whose caches are warm, watches. A folder
on the host's file system gets the same change, and tells what the watcher has to see.
"""

import mmap
import os
import shutil
import stat
import tempfile

from support import (MNT, RENAME_EXCHANGE, WORK, Case, begin, control, get, main, noise, put,
                     rename)

NAMES = ["f", "big", "new", "link", "folder", "folder/inner", "moved", "moved/inner"]

CHANGES = {
    "same size": lambda: put("f", b"OLD\n"),
    "longer": lambda: put("f", noise(20000)),
    "shorter": lambda: put("big", b"x"),
    "in place": lambda: put("big", b"patch", "r+b"),
    "appended": lambda: put("f", b"more", "ab"),
    "removed": lambda: os.unlink("f"),
    "created": lambda: put("new", b"new"),
    "renamed": lambda: os.rename("f", "new"),
    "renamed over": lambda: os.rename("big", "f"),
    "exchanged": lambda: rename("f", "folder", RENAME_EXCHANGE),
    "folder renamed": lambda: os.rename("folder", "moved"),
    "folder removed": lambda: shutil.rmtree("folder"),
    "now a folder": lambda: (os.unlink("f"), os.mkdir("f")),
    "link changed": lambda: (os.unlink("link"), os.symlink("big", "link")),
    "mode": lambda: os.chmod("f", 0o600),
    "attribute": lambda: os.setxattr("f", "user.a", b"1"),
}

BATCH_LINES = {
    "put {}/f OLD": CHANGES["same size"],
    "put {}/f a longer value": lambda: put("f", b"a longer value\n"),
    "put {}/big x": lambda: put("big", b"x\n"),
    "add {}/new 1": lambda: put("new", b"1\n"),
    "put {}/moved/inner x": lambda: (os.mkdir("moved"), put("moved/inner", b"x\n")),
    "del {}/f": CHANGES["removed"],
}


def populate():
    put("f", b"old\n")
    put("big", noise(30000))
    os.symlink("f", "link")
    os.mkdir("folder")
    put("folder/inner", b"inner")


def inside(folder, function):
    previous = os.getcwd()
    os.chdir(folder)
    try:
        return function()
    finally:
        os.chdir(previous)


def observe(path):
    try:
        status = os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    if stat.S_ISLNK(status.st_mode):
        return os.readlink(path)
    if stat.S_ISDIR(status.st_mode):
        return sorted(os.listdir(path))
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, flags=mmap.MAP_PRIVATE) as memory:
        return status.st_mode, status.st_size, hash(get(path)), hash(memory[:]), os.listxattr(path)


def survey(folder):
    return {name: observe(f"{folder}/{name}") for name in [*NAMES, "."]}


def through_a_view(place, change):
    view = begin()
    inside(f"{view}/{place}", change)
    control(view, "commit")


class Rules:
    def check(self, change, make):
        """`make` commits the change, given its folder's path from the root."""
        model = tempfile.mkdtemp(dir=WORK)
        place = os.path.relpath(tempfile.mkdtemp(dir="."), MNT)
        inside(model, populate)
        inside(f"{MNT}/{place}", populate)
        watched = f"{self.watcher()}/{place}"
        self.assertEqual(survey(watched), survey(model))
        make(place)
        inside(model, change)
        self.assertEqual(survey(watched), survey(model))

    def test_a_view_commits(self):
        for name, change in CHANGES.items():
            with self.subTest(name):
                self.check(change, lambda place: through_a_view(place, change))

    def test_a_batch_commits(self):
        for line, change in BATCH_LINES.items():
            with self.subTest(line):
                self.check(change, lambda place: put(f"{MNT}/.batch",
                                                     line.format(place).encode() + b"\n"))


class WatchedFromOutside(Rules, Case):
    def watcher(self):
        return MNT


class WatchedFromReadCommitted(Rules, Case):
    def watcher(self):
        return begin("read-committed")

    def test_a_plain_command_commits(self):
        for name, change in CHANGES.items():
            with self.subTest(name):
                self.check(change, lambda place: inside(f"{MNT}/{place}", change))


main()
