"""Clients move money between accounts in both engines, while others add up all accounts."""

import errno
import os
import random

from batch_handle import Handle
from support import MNT, Case, Child, begin, control, get, main, put

ACCOUNTS = [f"{table}/account-{number}" for table in ("hot", "bulk") for number in range(2)]
START = 1000


def through_a_view(level, source, target):
    while True:
        view = begin(level)
        for account, change in (source, -1), (target, 1):
            put(f"{view}/{account}", b"%d\n" % (int(get(f"{view}/{account}")) + change))
        try:
            return control(view, "commit")
        except OSError as error:
            if error.errno != errno.EBUSY:
                raise
            os.rmdir(view)


def through_a_batch(level, source, target):
    put(f"{MNT}/.batch", f"begin {level}\nadd {source} -1\nadd {target} 1\ncommit\n".encode())


def client(transfer, level):
    """Returns the transfers that it made."""
    chooser = random.Random(transfer.__name__ + level)
    pairs = [chooser.sample(ACCOUNTS, 2) for _ in range(60)]
    for pair in pairs:
        transfer(level, *pair)
    return pairs


def total_in_a_view():
    view = begin()
    total = sum(int(get(f"{view}/{account}")) for account in ACCOUNTS)
    control(view, "commit")
    return total


def total_in_a_batch():
    handle = Handle()
    handle.send("begin", *(f"get {account}" for account in reversed(ACCOUNTS)), "commit")
    replies = handle.replies()
    handle.close()
    return sum(map(int, replies[2:-1:2]))


class Transfers(Case):
    def test_nothing_is_lost(self):
        balances = dict.fromkeys(ACCOUNTS, START)
        for account in ACCOUNTS:
            put(f"{MNT}/{account}", b"%d\n" % START)
        clients = [Child(client, transfer, level)
                   for transfer in (through_a_view, through_a_batch)
                   for level in ("serializable", "snapshot", "exclusive")]
        while not all(child.has_exited() for child in clients):
            self.assertEqual(total_in_a_view(), START * len(ACCOUNTS))
            self.assertEqual(total_in_a_batch(), START * len(ACCOUNTS))
        for child in clients:
            for source, target in child.result():
                balances[source] -= 1
                balances[target] += 1
        self.assertEqual({account: int(get(f"{MNT}/{account}")) for account in ACCOUNTS}, balances)


main()
