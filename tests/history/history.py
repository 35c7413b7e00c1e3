"""What clients saw, and its form as text. A line is a transaction:

    NAME LEVEL OUTCOME BEGAN ENDED STEP...

The step `x+3` appends the element 3 to the list x. `x=1,3` is a read that found those elements,
and `x=` one that found no record. No element is appended twice.

In a cluster the name is NAME@MOUNT, or NAME@MOUNT/TERM if that mount was the primary of that term
from start to end. Each life of a daemon is another mount.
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
    if the daemon died during the commit: it then took effect before `ended`, or never. In a cluster
    it may show later, but still precedes the commits that begin after `ended`."""

    name: str
    level: str
    outcome: str
    began: int
    ended: int = 0
    steps: list = dataclasses.field(default_factory=list)
    mount: str = ""
    term: int = 0

    def __str__(self):
        name = self.name + f"@{self.mount}" * bool(self.mount) + f"/{self.term}" * bool(self.term)
        return " ".join(map(str, (name, self.level, self.outcome, self.began, self.ended,
                                  *self.steps)))

    def appends(self):
        return [step for step in self.steps if isinstance(step, Append)]

    def must_see(self, other):
        """A member of a cluster may lag, but not behind what it has itself shown."""
        if other.ended >= self.began:
            return False
        return not self.mount or (other.mount == self.mount and other.outcome != UNKNOWN)


def parse_step(text):
    key, is_read, elements = text.partition("=")
    if is_read:
        return Read(key, tuple(elements.split(",")) if elements else ())
    return Append(*text.split("+"))


def parse_transaction(line):
    name, level, outcome, began, ended, *steps = line.split()
    name, _, place = name.partition("@")
    mount, _, term = place.partition("/")
    return Transaction(name, level, outcome, int(began), int(ended), [*map(parse_step, steps)],
                       mount, int(term or 0))


def parse(text):
    return [*map(parse_transaction, text.strip().splitlines())]
