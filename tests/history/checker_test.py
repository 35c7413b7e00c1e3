"""The checker's verdicts on the histories in examples.txt."""

import pathlib
import unittest

from anomaly import Anomaly
from checker import check
from history import COMMITTED, LEVELS, SERIALIZABLE, Append, Read, Transaction, parse

EXAMPLES = pathlib.Path(__file__).with_name("examples.txt").read_text().split("\n== ")[1:]


def verdict(history):
    try:
        check(history)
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
