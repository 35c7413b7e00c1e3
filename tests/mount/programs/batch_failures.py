"""What becomes of the lines around one that fails."""

import os
from errno import ECANCELED, EINVAL

from batch_handle import BatchCase
from support import MIB, main

SKIPPED = "error ECANCELED"


class Skipping(BatchCase):
    def test_the_rest_of_the_transaction_and_of_the_write(self):
        with self.fails(EINVAL):
            self.handle.send("add hot/earlier 1",
                             "begin", "put hot/a 1", "nonsense", "# note", "put hot/b 1", "commit",
                             "begin", "put hot/c 1", "commit",
                             "put hot/d 1")
        self.assertEqual(self.handle.replies(),
                         ["ok 1", "ok", "ok", "error EINVAL", *[SKIPPED] * 6])
        self.lists("hot", "earlier")
        self.assertEqual(self.ask("add hot/earlier 1"), ["ok 2"])

    def test_skipped_lines_are_still_parsed(self):
        payload = "commit\nput hot/smuggled 1"
        with self.fails(ECANCELED):
            self.handle.send("begin", "min hot/n 1", f"putn hot/f {len(payload) + 1}", payload)
        self.assertEqual(self.handle.replies(), ["ok", SKIPPED, SKIPPED])
        self.refused("commit", ECANCELED)
        self.lists("hot")

    def test_the_bytes_of_a_failed_putn_are_no_lines(self):
        for piece in b"putn nothing/f 20\nput hot/", b"smuggled 12\n":
            self.ignoring_errors(piece)
        self.assertEqual(self.handle.replies(), ["error ENOENT"])
        self.assertEqual(self.ask("scan hot 9"), ["ok 0"])

    def ignoring_errors(self, data):
        try:
            self.handle.write(data)
        except OSError:
            pass

    def test_a_script_that_misses_the_error_cannot_commit(self):
        for line in b"begin\n", b"put hot/a 1\n", b"add hot/a x\n", b"put bulk/b 1\n":
            self.ignoring_errors(line)
        self.assertEqual(self.handle.replies(), ["ok", "ok", "error EINVAL", SKIPPED])
        self.refused("commit", ECANCELED)
        self.assertEqual(self.ask("scan hot 9", "scan bulk 9"), ["ok 0", "ok 0"])

    def test_a_failed_begin_still_opens_what_is_skipped(self):
        for line in b"begin quickly\n", b"put hot/a 1\n":
            self.ignoring_errors(line)
        self.assertEqual(self.handle.replies(), ["error EINVAL", SKIPPED])
        self.refused("commit", ECANCELED)
        self.lists("hot")

    def test_a_transaction_that_starts_in_the_failed_write_is_skipped_to_its_end(self):
        with self.fails(EINVAL):
            self.handle.send("nonsense", "begin", "put hot/a 1")
        with self.fails(ECANCELED):
            self.handle.send("put hot/b 1", "commit")
        self.assertEqual(self.handle.replies(), ["error EINVAL", *[SKIPPED] * 4])
        self.lists("hot")

    def test_abort_ends_the_skipping(self):
        self.ignoring_errors(b"begin\nput hot/a 1\nnonsense\n")
        self.handle.send("abort")
        self.assertEqual(len(self.handle.replies()), 4)
        self.assertEqual(self.ask("put hot/b 1"), ["ok"])
        self.lists("hot", "b")

    def test_an_unfinished_last_line_of_the_failed_write_is_skipped_too(self):
        with self.fails(EINVAL):
            self.handle.write(b"nonsense\nput hot/late 1")
        self.close(self.handle.descriptor)
        self.lists("hot")


class HugeWrites(BatchCase):
    """The kernel splits such a write. When a later piece fails it reports a short write, and the
    writer sends the rest again, starting with lines that have already run."""

    def lines(self, name, size):
        pair = f"add hot/{name} 1\nput bulk/{name} {'x' * 9973}\n".encode()
        return pair * (size // len(pair)), size // len(pair)

    def test_each_line_runs_once(self):
        script, count = self.lines("n", 3 * MIB)
        self.handle.write(script)
        self.holds("hot/n", b"%d\n" % count)
        self.assertEqual(len(self.handle.replies()), 2 * count)

    def test_a_failure_runs_nothing_twice_and_nothing_after_it(self):
        for size in MIB // 10, 3 * MIB // 2, 5 * MIB // 2:
            with self.subTest(failing_at=size):
                before, count = self.lines(f"before-{size}", size)
                after, _ = self.lines("after", 2 * MIB)
                handle = self.connect()
                with self.fails(EINVAL):
                    handle.write(before + b"nonsense\n" + after)
                replies = handle.replies()
                self.close(handle.descriptor)
                self.holds(f"hot/before-{size}", b"%d\n" % count)
                self.assertEqual(replies[2 * count], "error EINVAL")
                self.assertEqual(set(replies[2 * count + 1:]) - {SKIPPED}, set())
                self.missing("hot/after")
                self.missing("bulk/after")

    def test_a_failure_inside_one_transaction_commits_none_of_it(self):
        half, _ = self.lines("n", 3 * MIB // 2)
        handle = self.connect(os.O_WRONLY)
        with self.fails(ECANCELED):
            handle.write(b"begin\n" + half + b"absent hot/n\n" + half + b"commit\n")
        self.close(handle.descriptor)
        self.lists("hot")
        self.lists("bulk")


main()
