"""What clients saw, and its form as text. A line is a transaction:

    NAME LEVEL OUTCOME BEGAN ENDED STEP...

The step `x+3` appends the element 3 to the list x. `x=1,3` is a read that found those elements,
and `x=` one that found no record. No element is appended twice.
"""

import dataclasses
import typing

SERIALIZABLE, SNAPSHOT, READ_COMMITTED = LEVELS = "serializable", "snapshot", "read-committed"
COMMITTED, ABORTED, UNKNOWN = "committed", "aborted", "unknown"


class Read(typing.NamedTuple):
    key: str
    elements: tuple

    def __str__(self):
        return f"{self.key}={','.join(self.elements)}"


class Append(typing.NamedTuple):
    key: str
    element: str

    def __str__(self):
        return f"{self.key}+{self.element}"


@dataclasses.dataclass(eq=False)
class Transaction:
    """`began` is from before its first call and `ended` from after its last. The outcome is unknown
    if the daemon died during the commit: it then took effect before `ended`, or never."""

    name: str
    level: str
    outcome: str
    began: int
    ended: int = 0
    steps: list = dataclasses.field(default_factory=list)

    def __str__(self):
        fields = self.name, self.level, self.outcome, self.began, self.ended, *self.steps
        return " ".join(map(str, fields))


def parse_step(text):
    key, is_read, elements = text.partition("=")
    if is_read:
        return Read(key, tuple(elements.split(",")) if elements else ())
    return Append(*text.split("+"))


def parse(text):
    return [
        Transaction(name, level, outcome, int(began), int(ended), [*map(parse_step, steps)])
        for name, level, outcome, began, ended, *steps in map(str.split, text.strip().splitlines())
    ]
