"""Handles of .batch: their replies, their independence and their conflicts."""

import os
from errno import EBUSY, ECANCELED

from batch_handle import BatchCase
from support import LIMIT_ERRORS, MIB, Child, counter, main, put, wait_until


class Replies(BatchCase):
    def test_with_none_pending_a_read_returns_nothing(self):
        self.assertEqual(os.read(self.handle.descriptor, 99), b"")
        self.assertEqual(self.ask("add hot/n 1"), ["ok 1"])
        self.assertEqual(os.read(self.handle.descriptor, 99), b"")
        self.assertEqual(self.ask("add hot/n 1"), ["ok 2"])

    def test_they_queue_up_in_order_and_can_be_read_in_pieces(self):
        self.handle.send("add hot/n 1")
        self.assertEqual(os.read(self.handle.descriptor, 2), b"ok")
        self.handle.send("add hot/n 1", "get hot/n")
        pieces = iter(lambda: os.read(self.handle.descriptor, 1), b"")
        self.assertEqual(b"".join(pieces), b" 1\nok 2\nok 2\n2\n")

    def test_unread_ones_have_a_limit(self):
        put("hot/big", bytes(4 * MIB))
        self.handle.send(*["get hot/big"] * 31)
        with self.fails(*LIMIT_ERRORS):
            self.handle.send(*["get hot/big"] * 2)

    def test_a_write_only_handle_keeps_none(self):
        put("hot/big", bytes(4 * MIB))
        self.connect(os.O_WRONLY).send(*["get hot/big"] * 40, "put hot/done 1")
        self.holds("hot/done", b"1\n")


class Independence(BatchCase):
    def test_handles_share_no_transaction_line_or_reply(self):
        other = self.connect()
        self.handle.write(b"begin\nput hot/mine 1\nput hot/ha")
        other.send("get hot/mine", "put hot/theirs 1")
        self.assertEqual(other.replies(), ["none", "ok"])
        self.lists("hot", "theirs")
        self.assertEqual(self.ask("lf 2", "commit"), ["ok"] * 4)
        self.lists("hot", "half", "mine", "theirs")

    def test_only_the_last_close_aborts(self):
        self.ask("begin", "put hot/first 1")
        os.close(os.dup(self.handle.descriptor))
        self.ask("commit", "begin exclusive", "put hot/second 1")
        self.close(self.handle.descriptor)
        put("hot/third", b"")
        self.lists("hot", "first", "third")
        wait_until(lambda: counter("txns.open") == 0)

    def test_a_waiting_handle_holds_up_no_other(self):
        self.ask("begin exclusive", "add hot/n 1")
        waiter = Child(lambda: self.connect().send("add hot/n 10"))
        waiter.wait_until_blocked()
        self.assertEqual(self.ask("add hot/n 1", "commit"), ["ok 2", "ok"])
        waiter.result()
        self.holds("hot/n", b"12\n")


class Conflicts(BatchCase):
    def test_with_no_reply_read_the_daemon_reruns(self):
        self.handle.send("begin", "add hot/n 1", "add bulk/n 1")
        put("hot/n", b"100\n")
        self.assertEqual(self.ask("commit"), ["ok", "ok 101", "ok 1", "ok"])
        self.holds("hot/n", b"101\n")
        self.holds("bulk/n", b"1\n")

    def test_a_rerun_stores_putn_bytes_again(self):
        self.handle.write(b"begin\nputn bulk/f 9000\n" + b"x" * 9000)
        put("bulk/f", b"theirs")
        self.handle.send("commit")
        self.holds("bulk/f", b"x" * 9000)

    def test_a_rerun_checks_the_conditions_again(self):
        self.handle.send("begin", "absent hot/lock", "put hot/lock mine", "put bulk/work mine")
        put("hot/lock", b"theirs")
        with self.fails(ECANCELED):
            self.handle.send("commit")
        self.assertEqual(len(self.handle.replies()), 5)
        self.holds("hot/lock", b"theirs")
        self.lists("bulk")

    def test_reading_an_earlier_transactions_reply_does_not_count(self):
        self.handle.send("add bulk/n 1", "begin", "add hot/n 1")
        self.assertEqual(os.read(self.handle.descriptor, 5), b"ok 1\n")
        put("hot/n", b"100\n")
        self.assertEqual(self.ask("commit"), ["ok", "ok 101", "ok"])

    def test_after_a_reply_was_read_the_conflict_shows(self):
        self.assertEqual(self.ask("begin", "add hot/n 1", "put bulk/f 1"), ["ok", "ok 1", "ok"])
        put("hot/n", b"100\n")
        self.refused("commit", EBUSY)
        self.lists("bulk")
        self.assertEqual(self.ask("add hot/n 1"), ["ok 101"])

    def test_a_scan_that_met_its_limit_read_no_further(self):
        self.ask("put bulk/b 1", "put bulk/d 1")
        self.ask("begin", "scan bulk 1", "put hot/f 1")
        put("bulk/z", b"")
        self.assertEqual(self.ask("commit"), ["ok"])
        self.ask("begin", "rscan bulk 2", "put hot/f 2")
        put("bulk/e", b"")
        self.refused("commit", EBUSY)

    def test_contended_additions_each_get_their_own_sum(self):
        def count():
            handle = self.connect()
            for _ in range(100):
                handle.send("begin", "add hot/n 1", "add bulk/n 1", "commit")
            replies = handle.replies()
            self.assertEqual(replies[1::4], replies[2::4])
            return [int(reply.split()[1]) for reply in replies[1::4]]

        clients = [Child(count) for _ in range(8)]
        self.assertEqual(sorted(n for client in clients for n in client.result()), [*range(1, 801)])


main()
