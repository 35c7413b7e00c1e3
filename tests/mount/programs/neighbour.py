"""A well-behaved client, whose work must go on whatever the others do."""

from batch_handle import BatchCase
from support import begin, control, elsewhere, noise, put

RECORD = noise(100_000)


class NeighbourCase(BatchCase):
    def others_can_work(self, in_views=True):
        elsewhere(self.work, in_views)

    def work(self, in_views):
        for table in "hot", "bulk":
            put(f"{table}/plain", RECORD)
            self.holds(f"{table}/plain", RECORD)
        handle = self.connect()
        handle.send("begin", "put hot/batch 1", "put bulk/batch 1", "commit")
        self.assertEqual(handle.replies(), ["ok"] * 4)
        if in_views:
            view = begin()
            put(f"{view}/hot/view", RECORD)
            put(f"{view}/bulk/view", RECORD)
            control(view, "commit")
            self.holds("bulk/view", RECORD)
