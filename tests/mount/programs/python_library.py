"""Parts of Python's library that lean on the file system."""

import contextlib
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import zipfile

from support import Case, main, noise, put


class Library(Case):
    def test_temporary_files(self):
        with tempfile.TemporaryFile(dir=".") as file:
            file.write(noise(20000))
            file.seek(0)
            self.same_bytes(file.read(), noise(20000))
        self.lists(".")

    def test_shutil(self):
        os.mkdir("tree")
        put("tree/f", noise(20000))
        os.setxattr("tree/f", "user.a", b"1")
        shutil.copytree("tree", "copy")
        shutil.rmtree("tree")
        self.lists(".", "copy")
        self.holds("copy/f", noise(20000))
        self.assertEqual(os.getxattr("copy/f", "user.a"), b"1")

    def test_zipfile(self):
        for how in "w", "a":
            with zipfile.ZipFile("archive", how) as archive:
                archive.writestr(how, noise(20000))
        with zipfile.ZipFile("archive") as archive:
            self.assertEqual(archive.namelist(), ["w", "a"])
            self.assertIsNone(archive.testzip())

    def test_sqlite(self):
        with contextlib.closing(sqlite3.connect("database")) as database:
            database.execute("create table numbers (n)")
            database.executemany("insert into numbers values (?)", zip(range(3000)))
            database.commit()
            database.execute("delete from numbers where n >= 100")
            database.commit()
            database.execute("vacuum")
        with contextlib.closing(sqlite3.connect("database")) as database:
            self.assertEqual(database.execute("select sum(n) from numbers").fetchall(), [(4950,)])
            self.assertEqual(database.execute("pragma integrity_check").fetchall(), [("ok",)])

    def test_importing_a_module_that_changed(self):
        for text in b"one", b"another":
            put("module.py", b"print('%s', end='')" % text)
            printed = subprocess.check_output([sys.executable, "-ESc", "import module"])
            self.assertEqual(printed, text)
        self.lists(".", "__pycache__", "module.py")


main()
