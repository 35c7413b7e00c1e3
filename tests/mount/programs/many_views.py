"""The limit on open transactions."""

import errno
import os
import unittest

from support import MNT, begin, counter, main

LIMIT = 10000


class ManyViews(unittest.TestCase):
    def test_the_limit(self):
        views = [begin() for _ in range(LIMIT)]
        self.assertEqual(counter("txns.open"), LIMIT)
        self.assertEqual(os.listdir(f"{MNT}/.txn"), sorted(map(os.path.basename, views)))
        for start in begin, lambda: os.mkdir(f"{MNT}/.txn/named"):
            with self.assertRaises(OSError) as caught:
                start()
            self.assertEqual(caught.exception.errno, errno.EMFILE)
        os.rmdir(views[0])
        self.assertEqual(os.listdir(begin()), ["bulk", "hot"])


main()
