"""Runs `tandemfs import` and `tandemfs export` for their tests."""

import itertools
import os
import subprocess

from support import MNT, Case, get, put

TANDEMFS = os.environ["TANDEMFS"]
NUMBERS = itertools.count()


def tandemfs(*arguments, data=b"", **options):
    return subprocess.run([TANDEMFS, *arguments], input=data, capture_output=True, timeout=100,
                          **options)


def contents(folder):
    """Bytes for each record, text for each link, and a dict for each folder."""
    found = {}
    for entry in os.scandir(folder):
        found[entry.name] = (os.readlink(entry.path) if entry.is_symlink()
                             else contents(entry.path) if entry.is_dir() else get(entry.path))
    return found


def fill(folder, items):
    """The reverse."""
    os.makedirs(folder, exist_ok=True)
    for name, item in items.items():
        if isinstance(item, bytes):
            put(f"{folder}/{name}", item)
        elif isinstance(item, str):
            os.symlink(item, f"{folder}/{name}")
        else:
            fill(f"{folder}/{name}", item)
    return folder


def new_table():
    """The path of one that does not exist yet."""
    return f"{MNT}/table {os.getpid()}-{next(NUMBERS)}"


class RowsCase(Case):
    maxDiff = None

    def succeeds(self, *arguments, **options):
        result = tandemfs(*arguments, **options)
        self.assertEqual((result.returncode, result.stderr), (0, b""))
        return result.stdout

    def says(self, result, *words, status=1):
        message = result.stderr.decode()
        self.assertEqual(result.returncode, status, message)
        for word in words:
            self.assertIn(word, message)

    def try_import(self, table, data, *options):
        data = data.encode() if isinstance(data, str) else data
        return tandemfs("import", table, "-", "--key", "id", *options, data=data)

    def imported(self, data, *options):
        table = new_table()
        result = self.try_import(table, data, *options)
        self.assertEqual((result.returncode, result.stderr), (0, b""))
        return contents(table)

    def rejects(self, data, line, *words, options=()):
        with self.subTest(data[:80]):
            table = new_table()
            where = [f"standard input, line {line}: "] if line else []
            self.says(self.try_import(table, data, *options), *where, *words)
            self.missing(table)
