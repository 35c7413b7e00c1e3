"""The checker's verdicts on the histories in examples.txt and cluster_examples.txt."""

import pathlib
import unittest

from anomaly import Anomaly
from checker import check
from cluster_checker import check_alike, check_cluster
from feed import parse_feed
from history import COMMITTED, LEVELS, SERIALIZABLE, Append, Read, Transaction, parse

EXAMPLES, CLUSTER_EXAMPLES = (
    pathlib.Path(__file__).with_name(name).read_text().split("\n== ")[1:]
    for name in ("examples.txt", "cluster_examples.txt")
)


def verdict(*evidence, judge=check):
    try:
        judge(*evidence)
    except Anomaly as anomaly:
        return anomaly.name
    return "sound"


class Verdicts(unittest.TestCase):
    def test_the_examples_in_either_order_of_lines(self):
        self.assertGreater(len(EXAMPLES), 0)
        for example in EXAMPLES:
            heading, text = example.split("\n", 1)
            title, verdicts = heading.split(": ")
            for level, expected in zip(LEVELS, verdicts.split(" | ") * len(LEVELS)):
                with self.subTest(title, level=level):
                    history = parse(text.replace("*", level))
                    self.assertEqual(verdict(history), expected)
                    self.assertEqual(verdict(history[::-1]), expected)

    def test_the_examples_of_clusters(self):
        self.assertGreater(len(CLUSTER_EXAMPLES), 0)
        for example in CLUSTER_EXAMPLES:
            heading, *lines = example.strip().splitlines()
            title, verdicts = heading.split(": ")
            feeds = [parse_feed(line) for line in lines if line.startswith("feed ")]
            text = "\n".join(line for line in lines if not line.startswith("feed "))
            for level, expected in zip(LEVELS[:2], verdicts.split(" | ") * 2):
                with self.subTest(title, level=level):
                    history = parse(text.replace("*", level))
                    self.assertEqual("\n".join(map(str, history)), text.replace("*", level))
                    for order in 1, -1:
                        found = verdict(history[::order], feeds[::order], judge=check_cluster)
                        self.assertEqual(found, expected)

    def test_members_that_differ_at_the_end(self):
        state = {"cursor": 7, "hot/x": b"1"}
        for other, expected in [
            (state, "sound"),
            ({**state, "cursor": 8}, "divergence"),
            ({**state, "hot/x": b"2"}, "divergence"),
            ({**state, "hot/y": b""}, "divergence"),
            ({"cursor": 7}, "divergence"),
        ]:
            states = {"a": state, "b": state, "c": other}
            self.assertEqual(verdict(states, judge=check_alike), expected)

    def test_a_cycle_of_thousands(self):
        count = 3000
        ring = [
            Transaction(f"t{n}", SERIALIZABLE, COMMITTED, 1, 2,
                        [Append(f"k{n}", "e"), Read(f"k{(n + 1) % count}", ("e",))])
            for n in range(count)
        ]
        self.assertEqual(verdict(ring), "G1c")
        ring[count // 2].steps.pop()
        self.assertEqual(verdict(ring), "sound")

    def test_the_report_shows_the_cycle_and_its_transactions(self):
        lines = ["a snapshot committed 1 4 x= y=2", "b snapshot committed 2 3 x+1 y+2",
                 "c snapshot committed 5 6 x=1"]
        with self.assertRaises(Anomaly) as caught:
            check(parse("\n".join(lines)))
        self.assertEqual(str(caught.exception).split("\n    "),
                         ["G-single: a -rw-> b -wr-> a", *lines[:2]])


unittest.main()
