"""The clients of clients.py on a member of a cluster, whatever its role."""

import errno
import os

import clients
from history import COMMITTED
from lists import TABLES, encode

# These promise that nothing was written. ETIMEDOUT promises nothing.
REFUSALS = errno.EROFS, errno.ECANCELED


def term_led(mount):
    """The term of which the mount is the primary, or 0."""
    counters = mount.counters()
    return counters["cluster.term"] if counters["role"] == "primary" else 0


class OnMember(clients.Client):
    def transact(self, name, level):
        term = term_led(self.mount)
        self.share_of_writers = 0.8 if term else 0.2
        try:
            super().transact(name, level)
        except OSError as error:
            if error.errno != errno.ETIMEDOUT:
                raise
        if term and self.transaction.outcome == COMMITTED and term_led(self.mount) == term:
            self.transaction.term = term

    def refusals(self):
        return [*super().refusals(), *REFUSALS]

    def plan(self):
        plan = super().plan()
        written = [key for key, appending in plan if appending]
        return plan + [(self.receipt(key.split("/")[0]), True) for key in written[:1]]

    def receipt(self, table):
        """Named like a list without padding."""
        return f"{table}/receipt-0-{self.transaction.name}"


class ViewClient(OnMember, clients.ViewClient):
    """A view that has failed gives ENOENT for every path, which must not pass for a read."""

    def step(self, path, key, appending):
        self.view = path.removesuffix(key)
        try:
            super().step(path, key, appending)
        except FileNotFoundError:
            self.give_up_if_failed()
            raise

    def read(self, path):
        data = super().read(path)
        if data is None:
            self.give_up_if_failed()
        return data

    def give_up_if_failed(self):
        if self.mount.get(f"{self.view}.status").startswith(b"failed\n"):
            raise OSError(errno.ECANCELED, "the view has failed")


class DialogueClient(OnMember, clients.DialogueClient):
    pass


class OneWriteClient(OnMember, clients.OneWriteClient):
    pass


class PlainClient(OnMember, clients.PlainReader):
    """Reads a record, or makes a receipt as a symbolic link, which takes just one call."""

    def run(self):
        if not self.chance(self.share_of_writers / 2):
            super().run()
            return
        key = self.receipt(self.random.choice(TABLES))
        target = encode(key, [self.note_append(key)])
        with self.committing():
            os.symlink(target, key, dir_fd=self.mount.root)


KINDS = ViewClient, DialogueClient, OneWriteClient, PlainClient
