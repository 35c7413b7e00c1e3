"""One round of random file operations, on the host's file system and on the mount alike.

Every result and every error number must agree, and so must the two trees before and after the
round. The caller remounts, or commits, between rounds. The same seed gives the same operations.
"""

import argparse
import errno
import json
import os
import random
import stat
import sys
import zlib

from support import RENAME_EXCHANGE, RENAME_NOREPLACE, get, noise, rename

NAMES = ["a", "b", "c", "d", "e", ".ctl", "caf\udce9 \n", "n" * 255]
ATTRIBUTES = ["user.a", "user.b", "user.longer.name"]
SIZES = [0, 3, 100, 1024, 1024, 4000, 4000, 4096, 8000, 8000, 12000, 40000]
MOST_DESCRIPTORS = 6
# Times that a test sets lie before this. Later ones come from the clock, and cannot be compared.
CLOCK_ERA = 1_400_000_000 * 10**9


def digest(data):
    return f"{len(data)} bytes, crc {zlib.crc32(data):08x}"


def summary(status):
    """The fields of a stat that are meant to agree."""
    fields = [stat.filemode(status.st_mode), status.st_uid, status.st_gid,
              status.st_mtime_ns if status.st_mtime_ns < CLOCK_ERA else "recent"]
    if not stat.S_ISDIR(status.st_mode):
        fields += [status.st_size, status.st_nlink]
    return fields


class Side:
    """Carries out operations under one root. A target is a path, or the slot of a descriptor."""

    def __init__(self, root):
        self.root = root
        self.slots = {}

    def at(self, target):
        return self.slots[target] if isinstance(target, int) else f"{self.root}/{target}"

    def run(self, operation, *arguments):
        try:
            return getattr(self, operation)(*arguments)
        except OSError as error:
            return errno.errorcode[error.errno]

    def open(self, slot, path, flags, mode):
        number = sum(getattr(os, "O_" + flag) for flag in flags.split("|"))
        descriptor = os.open(self.at(path), number, mode)
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            os.close(descriptor)
            return "a folder"
        self.slots[slot] = descriptor
        return None

    def close(self, slot):
        os.close(self.slots.pop(slot))

    def close_copy(self, slot):
        os.close(os.dup(self.at(slot)))

    def write(self, slot, size, seed):
        return os.write(self.at(slot), noise(size, seed))

    def pwrite(self, slot, size, seed, offset):
        return os.pwrite(self.at(slot), noise(size, seed), offset)

    def read(self, slot, size):
        return digest(os.read(self.at(slot), size))

    def pread(self, slot, size, offset):
        return digest(os.pread(self.at(slot), size, offset))

    def seek(self, slot, offset, whence):
        return os.lseek(self.at(slot), offset, getattr(os, whence))

    def fsync(self, slot):
        os.fsync(self.at(slot))

    def save(self, path, how, size, seed):
        with open(self.at(path), how, buffering=0) as file:
            return file.write(noise(size, seed))

    def load(self, path):
        return digest(get(self.at(path)))

    def truncate(self, target, size):
        os.truncate(self.at(target), size)

    def stat(self, target):
        return summary(os.stat(self.at(target), follow_symlinks=isinstance(target, int)))

    def chmod(self, target, mode):
        os.chmod(self.at(target), mode)

    def chown(self, target, user, group):
        os.chown(self.at(target), user, group)

    def utime(self, target, accessed, modified):
        os.utime(self.at(target), ns=(accessed, modified))
        return os.stat(self.at(target)).st_atime_ns

    def setxattr(self, target, name, size, flags):
        os.setxattr(self.at(target), name, noise(size, size), flags)

    def removexattr(self, target, name):
        os.removexattr(self.at(target), name)

    def xattrs(self, target):
        where = self.at(target)
        return {name: digest(os.getxattr(where, name)) for name in os.listxattr(where)}

    def mkdir(self, path, mode):
        os.mkdir(self.at(path), mode)

    def rmdir(self, path):
        os.rmdir(self.at(path))

    def unlink(self, path):
        os.unlink(self.at(path))

    def symlink(self, path, text):
        os.symlink(text, self.at(path))

    def readlink(self, path):
        return os.readlink(self.at(path))

    def listdir(self, path):
        return sorted(os.listdir(self.at(path)))

    def rename(self, old, new, flags):
        inode = os.path.lexists(self.at(old)) and os.lstat(self.at(old)).st_ino
        rename(self.at(old), self.at(new), flags)
        if os.path.lexists(self.at(new)):
            return "same inode" if os.lstat(self.at(new)).st_ino == inode else "another inode"
        return "the new path led through the old one"

    def walk(self, folders):
        """Yields the path and the stat of all that is below these folders, in a fixed order."""
        for folder in folders:
            for name in self.listdir(folder):
                path = f"{folder}/{name}"
                status = os.lstat(self.at(path))
                yield path, status
                if stat.S_ISDIR(status.st_mode):
                    yield from self.walk([path])

    def contents(self, tables):
        found = {}
        for path, status in self.walk(tables):
            if stat.S_ISLNK(status.st_mode):
                found[path] = summary(status), self.readlink(path)
            elif stat.S_ISDIR(status.st_mode):
                found[path] = summary(status), self.xattrs(path)
            else:
                found[path] = summary(status), self.xattrs(path), self.load(path)
        return found


class Generator:
    """Chooses operations, mostly sensible ones, by looking at the host's side."""

    def __init__(self, seed, host, tables):
        self.random = random.Random(seed)
        self.pick = self.random.choice
        self.host = host
        self.tables = tables
        self.replacers = set()

    def chance(self, probability):
        return self.random.random() < probability

    def size(self):
        return max(0, self.pick(SIZES) + self.pick([-1, 0, 0, 1, self.random.randrange(600)]))

    def offset(self):
        return self.random.randrange(300000) if self.chance(0.05) else self.size()

    def seed(self):
        return self.random.randrange(1000)

    def mode(self):
        """The owner keeps every right, so that the results do not depend on being root."""
        return 0o700 | self.random.randrange(0o100)

    def moment(self):
        return self.random.randrange(CLOCK_ERA)

    def entries(self, is_kind=lambda mode: True):
        return [path for path, status in self.host.walk(self.tables) if is_kind(status.st_mode)]

    def any_path(self):
        parents = self.entries() if self.chance(0.1) else self.entries(stat.S_ISDIR)
        parents = self.tables * 2 + [path for path in parents if path.count("/") < 3]
        return f"{self.pick(parents)}/{'n' * 256 if self.chance(0.01) else self.pick(NAMES)}"

    def existing(self, is_kind=lambda mode: True):
        paths = self.entries(is_kind)
        return self.pick(paths) if paths and self.chance(0.9) else self.any_path()

    def record(self):
        return self.existing(stat.S_ISREG) if self.chance(0.7) else self.any_path()

    def slot(self):
        return self.pick(sorted(self.host.slots))

    def target(self):
        return self.slot() if self.host.slots and self.chance(0.4) else self.existing()

    def opening(self):
        slot = min(set(range(MOST_DESCRIPTORS + 1)) - set(self.host.slots))
        flags = [self.pick(["RDONLY", "WRONLY", "RDWR", "RDWR"])]
        odds = {"CREAT": 0.6, "EXCL": 0.1, "NOFOLLOW": 0.1}
        if flags != ["RDONLY"]:
            odds.update(TRUNC=0.3, APPEND=0.25)
        flags += [flag for flag, probability in odds.items() if self.chance(probability)]
        (self.replacers.add if "TRUNC" in flags else self.replacers.discard)(slot)
        return "open", slot, self.record(), "|".join(flags), self.mode()

    def path_truncation(self):
        """File systems differ on whether truncating a path to its own size sets its time."""
        path, size = self.record(), self.offset()
        if os.path.isfile(self.host.at(path)) and os.path.getsize(self.host.at(path)) == size:
            size += 1
        return "truncate", path, size

    def renaming(self):
        flags = self.pick([0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE])
        onto_an_entry = self.chance(0.8 if flags == RENAME_EXCHANGE else 0.3)
        new = self.existing() if onto_an_entry else self.any_path()
        return "rename", self.existing(), new, flags

    def link_text(self):
        """Never `..` or an absolute path, which would lead out of the tables."""
        return "/".join(self.pick(NAMES) for _ in range(self.pick([1, 1, 1, 2, 14])))

    def on_paths(self):
        owners = [-1, 70001, 70002] if os.geteuid() == 0 else [-1]
        return [
            (10, self.opening),
            (8, lambda: ("save", self.record(), self.pick(["wb", "ab"]), self.size(), self.seed())),
            (6, lambda: ("load", self.record())),
            (3, self.path_truncation),
            (8, self.renaming),
            (5, lambda: ("unlink", self.existing())),
            (3, lambda: ("mkdir", self.any_path(), self.mode())),
            (2, lambda: ("rmdir", self.existing(stat.S_ISDIR))),
            (2, lambda: ("symlink", self.any_path(), self.link_text())),
            (1, lambda: ("readlink", self.existing(stat.S_ISLNK))),
            (3, lambda: ("listdir", os.path.dirname(self.existing()))),
            (8, lambda: ("stat", self.target())),
            (2, lambda: ("chmod", self.target(), self.mode())),
            (1, lambda: ("chown", self.target(), self.pick(owners), self.pick(owners))),
            (4, lambda: ("utime", self.target(), self.moment(), self.moment())),
            (3, lambda: ("setxattr", self.target(), self.pick(ATTRIBUTES),
                         self.pick([0, 5, 700]), self.pick([0, 0, 1, 2]))),
            (1, lambda: ("removexattr", self.target(), self.pick(ATTRIBUTES))),
            (2, lambda: ("xattrs", self.target())),
        ]

    def on_descriptors(self):
        return [
            (8, lambda: ("write", self.slot(), self.size(), self.seed())),
            (6, lambda: ("pwrite", self.slot(), self.size(), self.seed(), self.offset())),
            (4, lambda: ("read", self.slot(), self.size())),
            (6, lambda: ("pread", self.slot(), self.size(), self.offset())),
            (3, lambda: ("seek", self.slot(), self.pick([0, 0, -1, self.size()]),
                         self.pick(["SEEK_SET", "SEEK_CUR", "SEEK_END"]))),
            (4, lambda: ("truncate", self.slot(), 0 if self.chance(0.2) else self.offset())),
            (1, lambda: ("fsync", self.slot())),
            (1, lambda: ("close_copy", self.slot())),
            (4, lambda: ("close", self.slot())),
        ]

    def must_close_before(self, operation):
        """Unlike on ext4, a replacement's bytes are private to the descriptor that began it."""
        match operation:
            case ("open", _, path, flags, _):
                replaces = "TRUNC" in flags
            case ("save", path, how, _, _):
                replaces = how == "wb"
            case ("load", path) | ("truncate", str(path), _):
                replaces = False
            case _:
                return []
        try:
            inode = os.stat(self.host.at(path)).st_ino
        except OSError:
            return []
        return [slot for slot, descriptor in sorted(self.host.slots.items())
                if (replaces or slot in self.replacers) and os.fstat(descriptor).st_ino == inode]

    def operations(self, count):
        for _ in range(count):
            if len(self.host.slots) == MOST_DESCRIPTORS:
                yield "close", self.slot()
            weights, makers = zip(*self.on_paths(), *(self.host.slots and self.on_descriptors()))
            operation = self.random.choices(makers, weights)[0]()
            for slot in self.must_close_before(operation):
                yield "close", slot
            yield operation
        for slot in sorted(self.host.slots):
            yield "close", slot


class Mismatch(Exception):
    pass


def compare(what, expected, actual):
    if expected != actual:
        raise Mismatch(f"{what}\n  host:  {expected!a}\n  mount: {actual!a}")


def compare_trees(when, host, mount, tables):
    expected, actual = host.contents(tables), mount.contents(tables)
    for path in sorted(expected.keys() | actual.keys()):
        compare(f"{path!a} {when}", expected.get(path), actual.get(path))


def inodes(side, tables):
    found = {path: status.st_ino for path, status in side.walk(tables)}
    compare("the number of distinct inodes", len(found), len(set(found.values())))
    return found


def play(options, journal):
    host, mount, tables = Side(options.host), Side(options.mount), options.tables
    earlier_inodes = f"{options.host}/inodes.json"
    compare_trees("at the start of the round", host, mount, tables)
    if os.path.exists(earlier_inodes):
        # Each view has inode numbers of its own.
        root, numbers = json.loads(get(earlier_inodes))
        if root == mount.root and numbers != inodes(mount, tables):
            raise Mismatch("inode numbers changed between rounds")
    generator = Generator(f"{options.seed} {options.round}", host, tables)
    for operation in generator.operations(options.length):
        expected = host.run(*operation)
        shown = ascii(operation).replace("n" * 255, "n*255")
        print(f"round {options.round}: {shown} -> {expected!a}", file=journal)
        compare(shown, expected, mount.run(*operation))
    compare_trees("at the end of the round", host, mount, tables)
    with open(earlier_inodes, "w", encoding="ascii") as file:
        json.dump([mount.root, inodes(mount, tables)], file)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for option in "--seed", "--round", "--length":
        parser.add_argument(option, type=int, required=True)
    parser.add_argument("host", help="a folder that holds the same tables; also keeps the journal")
    parser.add_argument("mount", help="the mount point, or a view")
    parser.add_argument("tables", nargs="+")
    options = parser.parse_args()
    with open(f"{options.host}/journal", "a+", encoding="ascii") as journal:
        try:
            play(options, journal)
        except (Mismatch, OSError) as problem:
            journal.seek(0)
            sys.exit(f"{journal.read()}\nseed {options.seed}, round {options.round}: {problem}")


main()
