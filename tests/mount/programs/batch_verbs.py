"""What each line of .batch does and replies."""

import os
from errno import (EBUSY, ECANCELED, EEXIST, EINVAL, EISDIR, ENOENT, ENOTDIR, EOVERFLOW, EPERM,
                   ERANGE, EROFS)

from batch_handle import BatchCase
from support import MIB, counter, get, main, noise, put, wait_until

LARGEST, SMALLEST = 2**63 - 1, -2**63


class Rules:
    """The table is written `T` in these lines, which run in each engine."""

    def ask(self, *lines):
        return super().ask(*(line.replace(" T", " " + self.table, 1) for line in lines))

    def refused(self, line, *numbers):
        super().refused(line.replace(" T", " " + self.table, 1), *numbers)

    def setUp(self):
        super().setUp()
        os.chdir(self.table)

    def test_get_gives_the_exact_bytes(self):
        for size in 0, 1, 4000, 2 * MIB + 1:
            put("f", noise(size))
            self.handle.send(f"get {self.table}/f", f"get {self.table}/nothing")
            self.same_bytes(self.handle.read(), b"ok %d\n%snone\n" % (size, noise(size)))

    def test_get_below_a_missing_folder_creates_nothing(self):
        self.assertEqual(self.ask("get T/no/such/record"), ["none"])
        self.lists(".")

    def test_put_stores_the_rest_of_the_line(self):
        for text in "word", "two  words\tand a tab", '"quotes" \\n # stay', "caf\udce9", "x" * 9000:
            self.assertEqual(self.ask(f"put T/f {text}"), ["ok"])
            self.holds("f", os.fsencode(text) + b"\n")

    def test_put_keeps_the_inode_and_the_mode(self):
        put("f", noise(9000))
        os.chmod("f", 0o600)
        os.utime("f", (1, 1))
        before = os.stat("f")
        self.ask("put T/f new")
        after = os.stat("f")
        self.assertEqual((after.st_ino, after.st_mode), (before.st_ino, before.st_mode))
        self.assertGreater(after.st_mtime, 1)

    def test_putn_stores_exactly_its_bytes(self):
        for data in b"", b"no newline", b"\ncommit\r\n# \0\n", noise(2 * MIB + 1):
            path = self.table.encode() + b"/f"
            self.handle.write(b"putn %s %d\n%sabsent %s2\n" % (path, len(data), data, path))
            self.assertEqual(self.handle.replies(), ["ok", "ok"])
            self.holds("f", data)

    def test_mkdir_makes_what_is_missing(self):
        self.assertEqual(self.ask("mkdir T/a/b", "mkdir T/a", "put T/f 1"), ["ok"] * 3)
        self.lists("a", "b")
        self.refused("mkdir T/f", EEXIST)
        self.refused("mkdir .table", EPERM)
        self.ask("begin", "mkdir made/d", "put made/f 1", "abort")
        self.missing("../made")
        self.ask("mkdir made")
        self.assertEqual(get("../.tables/made/engine"), b"bulk\n")
        os.rmdir("../made")

    def test_symlink_replaces_only_a_link(self):
        self.ask("symlink T/d/link old", 'symlink T/d/link "new one"', "put T/f 1")
        self.assertEqual(os.readlink("d/link"), "new one")
        self.refused("symlink T/f x", EEXIST)
        self.refused("symlink link x", EPERM)
        for target in "", '"\\0"', "x" * 4096:
            self.refused(f"symlink T/new {target}", EINVAL)

    def test_dump_gives_entries_with_their_bytes(self):
        self.ask("put T/a 1", 'symlink T/b "a"', "mkdir T/c", "put T/c/inner 2")
        put("d e", b"")
        self.assertEqual(self.ask("dump T 9"), ["ok 4", "record 2 a", "1", "link 1 b",
                                                "afolder 0 c", 'record 0 "d e"'])
        self.assertEqual(self.ask("dump T 1 b", 'dump T 9 "d e"', "dump T 0"),
                         ["ok 1", "folder 0 c", "ok 0", "ok 0"])
        put("a", noise(MIB))
        self.handle.send(f"dump {self.table} 9")
        self.same_bytes(self.handle.read(), b"ok 1\nrecord %d a\n%s" % (MIB, noise(MIB)))
        self.refused("dump T/a 1", ENOTDIR)
        self.refused("dump . 1", EINVAL)

    def test_dump_reads_the_bytes_as_far_as_conflicts_go(self):
        put("a", b"1\n")
        self.ask("begin", "dump T 1", "put T/b 1")
        put("a", b"2\n")
        self.refused("commit", EBUSY)

    def test_del(self):
        put("f", noise(9000))
        self.assertEqual(self.ask("del T/f", "del T/f", "del T/no/f"), ["ok", "none", "none"])
        self.lists(".")

    def test_add(self):
        self.assertEqual(self.ask("add T/n 5", "add T/n -12", "add T/n 0"),
                         ["ok 5", "ok -7", "ok -7"])
        self.holds("n", b"-7\n")

    def test_add_reads_what_echo_and_printf_wrote(self):
        for text in b"10\n", b"10", b"010\n":
            put("n", text)
            self.assertEqual(self.ask("add T/n 1"), ["ok 11"])

    def test_add_spans_64_bits_and_no_more(self):
        for limit, step in (LARGEST, 1), (SMALLEST, -1):
            self.assertEqual(self.ask(f"add T/{step} {limit}"), [f"ok {limit}"])
            self.refused(f"add T/{step} {step}", EINVAL, ERANGE, EOVERFLOW)
            self.refused(f"add T/fresh {limit + step}", EINVAL, ERANGE, EOVERFLOW)
            self.holds(str(step), b"%d\n" % limit)
        self.missing("fresh")

    def test_add_and_min_refuse_other_text(self):
        for text in b"abc\n", b"1.5\n", b"1 2\n", b"0x10\n", b"1\n2\n", b"1\0", b"9" * 9000:
            put("f", text)
            self.refused("add T/f 1", EINVAL, ERANGE, EOVERFLOW)
            self.refused("min T/f 0", EINVAL, ERANGE, EOVERFLOW, ECANCELED)
            self.holds("f", text)

    def test_check(self):
        put("f", b"two words\n")
        put("bare", b"word")
        self.assertEqual(self.ask("check T/f two words"), ["ok"])
        for line in "check T/f two", "check T/f two words!", "check T/bare word", "check T/no x":
            self.refused(line, ECANCELED)

    def test_absent(self):
        put("empty", b"")
        os.mkdir("folder")
        self.assertEqual(self.ask("absent T/nothing", "absent T/no/thing"), ["ok", "ok"])
        self.refused("absent T/empty", ECANCELED)
        self.refused("absent T/folder", ECANCELED)

    def test_min(self):
        put("n", b"-5\n")
        self.assertEqual(self.ask("min T/n -5", "min T/n -10"), ["ok", "ok"])
        self.refused("min T/n -4", ECANCELED)
        self.refused("min T/nothing 1", ECANCELED)

    def test_scan_and_rscan(self):
        for name in "b", "d", "dd", "Z":
            put(name, b"")
        os.makedirs("f/inner")
        for line, names in {
            "scan T 99": "Z b d dd f", "scan T 2": "Z b", "scan T 2 d": "d dd",
            "scan T 99 c": "d dd f", "scan T 99 g": "", "scan T/f 9": "inner",
            "rscan T 99": "f dd d b Z", "rscan T 1": "f", "rscan T 2 d": "d b",
            "rscan T 99 de": "dd d b Z", "rscan T 99 A": "", "rscan T/f/inner 9": "",
        }.items():
            self.assertEqual(self.ask(line), [f"ok {len(names.split())}", *names.split()], line)

    def test_long_scans_merge_the_transactions_own_writes(self):
        names = [f"{number:04}" for number in range(1500)]
        self.ask("begin", *(f"put T/{name} x" for name in names[::2]), "commit")
        self.ask("begin", *(f"put T/{name} x" for name in names[1::2]), "del T/0000")
        self.assertEqual(self.ask("scan T 9999"), ["ok 1499", *names[1:]])
        self.assertEqual(self.ask("rscan T 9999"), ["ok 1499", *names[:0:-1]])
        self.ask(*(f"del T/{name}" for name in names), "commit")
        self.lists(".")

    def test_put_and_add_create_folders(self):
        self.assertEqual(self.ask("put T/a/b/f text", "add T/a/c/n 1"), ["ok", "ok 1"])
        self.lists("a", "b", "c")
        self.holds("a/b/f", b"text\n")

    def test_folders_and_records_are_not_confused(self):
        self.ask("put T/folder/f kept")
        for line in "put T/folder x", "add T/folder 1", "get T/folder":
            self.refused(line, EISDIR)
        self.refused("put T/folder/f/below x", ENOTDIR)
        self.refused("scan T/folder/f 1", ENOTDIR)
        self.refused("scan T/nothing 1", ENOENT)
        self.holds("folder/f", b"kept\n")


class Hot(Rules, BatchCase):
    table = "hot"


class Bulk(Rules, BatchCase):
    table = "bulk"


class Transactions(BatchCase):
    def test_commit_publishes_all(self):
        self.assertEqual(self.ask("begin", "put hot/f 1", "add bulk/n 2", "get hot/f"),
                         ["ok", "ok", "ok 2", "ok 2", "1"])
        self.lists("hot")
        self.lists("bulk")
        self.assertEqual(self.ask("commit"), ["ok"])
        self.holds("hot/f", b"1\n")
        self.holds("bulk/n", b"2\n")

    def test_abort_discards_all(self):
        self.assertEqual(self.ask("begin", "put hot/d/f 1", "abort", "get hot/d/f"),
                         ["ok", "ok", "ok", "none"])
        self.lists("hot")

    def test_read_only(self):
        self.assertEqual(self.ask("begin snapshot read-only", "get hot/f"), ["ok", "none"])
        self.refused("put hot/f 1", EROFS)
        self.lists("hot")

    def test_timeout(self):
        before = counter("txns.open")
        self.handle.send("begin timeout 1", "put hot/f 1")
        self.assertEqual(self.handle.replies(), ["ok", "ok"])
        wait_until(lambda: counter("txns.open") == before)
        self.refused("commit", ECANCELED)
        self.lists("hot")

    def test_an_unknown_word(self):
        self.refused("begin quickly", EINVAL)

    def test_commit_needs_a_transaction(self):
        self.refused("commit", EINVAL)

    def test_they_do_not_nest(self):
        self.ask("begin", "put hot/f 1")
        self.refused("begin", EINVAL)
        self.refused("commit", ECANCELED)
        self.lists("hot")


main()
