"""Follows a member's .changes on one handle, through rollbacks and copies."""

import errno
import os

from feed import Feed
from mount import READ_SIZE


class Watcher:
    def __init__(self, mount, handle, start, feeds):
        """The handle must not block. Adds to `feeds` what comes after the cursor `start`."""
        self.mount, self.handle, self.start, self.feeds = mount, handle, start, feeds
        self.feed = self.rest = self.paths = None

    def catch_up(self):
        counters = self.mount.counters()
        try:
            if not self.feed:
                self.resume(max(self.start, counters["changes.oldest"]))
            while True:
                self.take(os.read(self.handle, READ_SIZE))
        except BlockingIOError:
            self.feed.upto = max(self.feed.upto, counters["changes.cursor"])
        except OSError as error:
            # A new copy has no history, and a member that has just started may be behind `start`.
            if error.errno != errno.ERANGE:
                raise
            self.feed = None

    def resume(self, cursor):
        os.write(self.handle, b"from %d\n" % cursor)
        self.feed, self.rest, self.paths = Feed(self.mount.name, cursor, cursor), "", []
        self.feeds.append(self.feed)

    def take(self, data):
        assert data, f"the feed of {self.mount.name} has ended"
        *lines, self.rest = (self.rest + data.decode()).split("\n")
        for cursor, verb, *paths in map(str.split, lines):
            self.paths += paths
            if verb == "commit":
                self.feed.commits.append((int(cursor), tuple(self.paths)))
                self.feed.upto, self.paths = int(cursor), []
