"""How .batch cuts a stream into lines, and lines into words."""

import codecs
import os
from errno import EINVAL, EISDIR, ENAMETOOLONG, ENOENT, EPERM

from batch_handle import BatchCase, Handle
from support import LIMIT_ERRORS, MIB, WORK, get, killed_after, main, put


class Paths(BatchCase):
    def test_quotes_and_escapes(self):
        for written, name in [
            (r"two words", b"two words"), (r"a\tb\nc\r", b"a\tb\nc\r"), (r"\"\\", b'"\\'),
            (r"\x01-\xff", b"\x01-\xff"), (r"\033\101", b"\x1bA"), (r"plain", b"plain"),
        ]:
            self.assertEqual(self.ask(f'put "hot/{written}" text'), ["ok"])
            self.holds(b"hot/" + name, b"text\n")

    def test_scanned_names_can_be_sent_back(self):
        names = [b"\x01a", b'"quoted"', b"back\\slash and blank", b"line\nbreak", b"plain", b"\xff"]
        for name in names:
            put(b"bulk/" + name, b"")
        replies = self.ask("scan bulk 99")[1:]
        decoded = [codecs.escape_decode(reply[1:-1])[0] if reply.startswith(b'"') else reply
                   for reply in map(os.fsencode, replies)]
        self.assertEqual(decoded, names)
        self.assertIn("plain", replies)
        for reply in replies:
            self.assertEqual(self.ask(f"scan bulk 1 {reply}"), ["ok 1", reply])

    def test_no_table_is_created(self):
        for line in "put nothing/f 1", "add nothing/folder/n 1":
            self.refused(line, ENOENT)
        self.lists(".", "bulk", "hot")

    def test_no_path_leaves_the_tables(self):
        for path in ["loose", "hot", "../outside", "hot/../../outside", "hot/..", "hot/.", '""',
                     f"{WORK}/outside", ".stats", ".tables/hot/engine", ".txn/t/hot/f"]:
            self.refused(f"put {path} bulk", EINVAL, EISDIR, ENOENT, EPERM)
        self.lists(".", "bulk", "hot")
        self.lists("hot")
        self.missing(f"{WORK}/outside")
        self.assertEqual(get(".tables/hot/engine"), b"hot\n")

    def test_a_symbolic_link_does_not_lead_out(self):
        put(f"{WORK}/outside", b"host")
        self.addCleanup(os.unlink, f"{WORK}/outside")
        os.symlink(WORK, "hot/link")
        with self.assertRaises(OSError):
            self.handle.send("put hot/link/outside changed")
        self.holds(f"{WORK}/outside", b"host")

    def test_the_longest_name(self):
        self.assertEqual(self.ask(f"put hot/{'n' * 255} x"), ["ok"])
        self.refused(f"put hot/{'n' * 256} x", ENAMETOOLONG, EINVAL)
        self.lists("hot", "n" * 255)


class Lines(BatchCase):
    def test_lines_that_are_not_understood(self):
        for line in ["frobnicate hot/f", "get", "get hot/f extra", "del", "put", "add hot/n",
                     "add hot/n one", "add hot/n 1.5", "add hot/n 1 2", "min hot/n", "putn hot/f",
                     "putn hot/f -1", "putn hot/f many", "scan hot", "scan hot -1", "absent",
                     'put "hot/open x', r'put "hot/\0" x', "put hot/a\0b x", "puts hot/f x"]:
            self.refused(line, EINVAL)
        self.lists("hot")

    def test_layout_makes_no_difference(self):
        self.handle.write(b"\xef\xbb\xbfBEGIN Snapshot\r\n\r\n# put hot/no 1\r\n \t\n\n"
                          b"pUt hot/Case Text\r\nADD bulk/n 2\r\nCommit\r\n")
        self.assertEqual(self.handle.replies(), ["ok", "ok", "ok 2", "ok"])
        self.lists("hot", "Case")
        self.holds("hot/Case", b"Text\n")

    def test_a_line_may_span_writes(self):
        script = b'\xef\xbb\xbfbegin\r\nputn "hot/a b" 7\ncommit\nadd bulk/n 123\r\ncommit\r\n'
        for byte in script:
            self.handle.write(bytes([byte]))
        self.assertEqual(self.handle.replies(), ["ok", "ok", "ok 123", "ok"])
        self.holds("hot/a b", b"commit\n")

    def test_a_line_has_a_limit(self):
        self.assertEqual(self.ask("put bulk/f " + "x" * (MIB - 100)), ["ok"])
        with self.fails(*LIMIT_ERRORS):
            self.handle.send("put bulk/f " + "y" * (MIB + 100))
        self.close(self.handle.descriptor)
        self.holds("bulk/f", b"x" * (MIB - 100) + b"\n")


class LastLine(BatchCase):
    def test_commit_counts_at_once(self):
        self.handle.write(b"begin\nput hot/f 1\ncommit")
        self.holds("hot/f", b"1\n")
        self.assertEqual(self.handle.replies(), ["ok", "ok", "ok"])

    def test_and_its_failure_reaches_the_write(self):
        self.ask("begin", "get hot/f", "put hot/f mine")
        put("hot/f", b"theirs")
        with self.assertRaises(OSError):
            self.handle.write(b"commit")
        self.holds("hot/f", b"theirs")

    def test_any_other_counts_at_the_last_close(self):
        self.handle.write(b"add hot/n 1")
        os.close(os.dup(self.handle.descriptor))
        self.missing("hot/n")
        self.handle.write(b"5")
        self.close(self.handle.descriptor)
        self.holds("hot/n", b"15\n")

    def test_unless_a_signal_killed_the_writer(self):
        killed_after(lambda: Handle().write(b"put hot/whole 1\nput hot/cut 1"))
        self.lists("hot", "whole")

    def test_a_putn_that_is_cut_short_stores_nothing(self):
        self.handle.write(b"putn hot/f 10\nshort")
        self.close(self.handle.descriptor)
        self.lists("hot")


main()
