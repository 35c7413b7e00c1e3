"""Plays the interleavings in a file of scenarios, at one isolation level, on each pair of engines.

A line `== TITLE` starts a scenario, and each line after it is a step:

    WHO  OPERATION ARGUMENT...  [-> RESULT]
    WHO  OPERATION ARGUMENT...  -> SERIALIZABLE | SNAPSHOT | READ-COMMITTED

WHO is a transaction's name, or `-` for a plain command. A transaction begins at its `begin` step.
A result is `ok` unless given, and `A or B` allows both. Every scenario has two new tables, X and Y,
and the free table name Z. In a value, `a*3+b*2` stands for `aaabb`, and `0` for a zero byte.

The `views` driver works in transactions' folders, and the `batch` driver through .batch handles.
"""

import errno
import itertools
import os
import re
import stat
import sys

import support
from batch_handle import Handle
from support import MNT

LEVELS = ["serializable", "snapshot", "read-committed"]


def expand(value):
    if "*" not in value:
        return value.encode()
    runs = (run.split("*") for run in value.split("+"))
    return b"".join(letter.replace("0", "\0").encode() * int(count) for letter, count in runs)


def abbreviate(data):
    if len(data) < 20:
        return data.decode()
    runs = re.finditer(r"a+|b+|o+|0+|.", data.decode().replace("\0", "0"))
    return "+".join(f"{run[0][0]}*{len(run[0])}" for run in runs)


class Files:
    """Steps as file operations under the mount point."""

    root = MNT

    def at(self, path):
        return f"{self.root}/{path}"

    def get(self, path):
        try:
            return abbreviate(support.get(self.at(path)))
        except FileNotFoundError:
            return "none"

    def list(self, path):
        return " ".join(os.listdir(self.at(path))) or "empty"

    def size(self, path):
        return str(os.stat(self.at(path)).st_size)

    def mode(self, path):
        return f"{stat.S_IMODE(os.stat(self.at(path)).st_mode):o}"

    def put(self, path, value):
        support.put(self.at(path), expand(value))

    def append(self, path, value):
        support.put(self.at(path), expand(value), "ab")

    def patch(self, path, offset, value):
        with open(self.at(path), "r+b", buffering=0) as file:
            os.pwrite(file.fileno(), expand(value), int(offset))

    def chmod(self, path, mode):
        os.chmod(self.at(path), int(mode, 8))

    def rm(self, path):
        os.unlink(self.at(path))

    def mkdir(self, path):
        os.mkdir(self.at(path))

    def rmdir(self, path):
        os.rmdir(self.at(path))

    def mv(self, old, new):
        os.rename(self.at(old), self.at(new))


class View(Files):
    def __init__(self, level):
        self.root = support.begin(level)
        self.verdict = "open"

    def commit(self):
        try:
            support.control(self.root, "commit")
            self.verdict = "committed"
        except OSError:
            self.verdict = support.state(self.root)
            assert self.verdict == "conflict", f".status says {self.verdict}"
            raise

    def abort(self):
        support.control(self.root, "abort")
        self.verdict = "aborted"

    def finish(self):
        if self.verdict in ("open", "conflict"):
            os.rmdir(self.root)


class Batch:
    """Reads every reply at once, so the daemon cannot rerun the transaction."""

    def __init__(self, level):
        self.handle = Handle()
        self.ask(f"begin {level}")

    def ask(self, line, payload=b""):
        self.handle.write(line.encode() + b"\n" + payload)
        return self.handle.read()

    def get(self, path):
        status, _, data = self.ask(f"get {path}").partition(b"\n")
        return "none" if status == b"none" else abbreviate(data)

    def list(self, path):
        return " ".join(self.ask(f"scan {path} 100").decode().splitlines()[1:]) or "empty"

    def put(self, path, value):
        self.ask(f"putn {path} {len(expand(value))}", expand(value))

    def rm(self, path):
        self.ask(f"del {path}")

    def commit(self):
        self.ask("commit")

    def abort(self):
        self.ask("abort")

    def finish(self):
        self.handle.close()


class Run:
    """One scenario, at one level, on one pair of engines."""

    numbers = itertools.count()

    def __init__(self, driver, level, engines):
        self.driver, self.level = driver, level
        number = next(self.numbers)
        self.tables = [f"{letter}{os.getpid()}-{number}" for letter in "XY"]
        self.suffix = self.tables[0][1:]
        self.transactions = {}
        for table, engine in zip(self.tables, engines):
            os.mkdir(f"{MNT}/{table}")
            if engine == "hot":
                support.put(f"{MNT}/.tables/{table}/engine", b"hot\n")

    def walk(self):
        """The names in both tables. Fails unless they form a tree that can be read whole."""
        names, inodes = [], set()
        pending = [f"{MNT}/{table}" for table in self.tables if os.path.exists(f"{MNT}/{table}")]
        while pending:
            path = pending.pop()
            status = os.stat(path)
            assert status.st_ino not in inodes, f"{path} has a second name"
            inodes.add(status.st_ino)
            names.append(os.path.basename(path))
            if stat.S_ISDIR(status.st_mode):
                pending += [f"{path}/{name}" for name in os.listdir(path)]
            else:
                assert len(support.get(path)) == status.st_size, f"{path} has the wrong size"
        return names

    def step(self, who, operation, arguments):
        if operation == "begin":
            self.transactions[who] = self.driver(self.level)
            return "ok"
        if operation == "exists-if-committed":
            exists = arguments[0] in self.walk()
            return "ok" if exists == (self.transactions[who].verdict == "committed") else "wrong"
        actor = Files() if who == "-" else self.transactions[who]
        arguments = [re.sub(r"^[XYZ]\b", r"\g<0>" + self.suffix, word) for word in arguments]
        try:
            result = getattr(actor, operation)(*arguments)
        except OSError as error:
            return errno.errorcode[error.errno]
        return "ok" if result is None else result

    def play(self, steps):
        """Returns what went wrong, or None."""
        try:
            for number, line in steps:
                command, _, results = line.partition("->")
                who, operation, *arguments = command.split()
                columns = (results or "ok").split("|")
                expected = columns[LEVELS.index(self.level) if len(columns) > 1 else 0].strip()
                actual = self.step(who, operation, arguments)
                if actual not in expected.split(" or "):
                    return f"line {number}: `{command.strip()}` gave {actual}, not {expected}"
            self.walk()
            return None
        except (AssertionError, OSError) as problem:
            return f"at or after line {number}: {problem!r}"
        finally:
            for transaction in self.transactions.values():
                transaction.finish()


def parse(path):
    scenarios = []
    for number, line in enumerate(support.get(path).decode().splitlines(), start=1):
        if line.startswith("=="):
            scenarios.append((line[2:].strip(), []))
        elif line and not line.startswith("#"):
            scenarios[-1][1].append((number, line))
    assert scenarios, f"no scenario in {path}"
    return scenarios


def main(path, driver, level):
    problems = []
    for title, steps in parse(path):
        for engines in itertools.product(["hot", "bulk"], repeat=2):
            problem = Run({"views": View, "batch": Batch}[driver], level, engines).play(steps)
            if problem:
                problems.append(f"{title}, X {engines[0]} and Y {engines[1]}: {problem}")
    sys.exit("\n".join(problems) or None)


main(*sys.argv[1:])
