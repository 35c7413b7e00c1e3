"""Which lists the clients work on, and how a list is kept in a record."""

import itertools
import sys

TABLES = "hot", "bulk"
APPENDS_PER_LIST = 24
# The padding makes the lists of some slots outgrow their entry, and then their first chunk.
PADDINGS = "", "", "." * 400


class Lists:
    """A few slots, each of which moves on to a new list when its last is full. Thread-safe."""

    def __init__(self, prefix):
        self.slots = [f"{table}/{prefix}-{n}" for table in TABLES for n in range(len(PADDINGS))]
        self.appends = dict.fromkeys(self.slots, 0)
        self.numbers = itertools.count()

    def pick(self, random, appending):
        slot = random.choice(self.slots)
        self.appends[slot] += appending
        return f"{slot}-{self.appends[slot] // APPENDS_PER_LIST}"

    def new_element(self):
        return str(next(self.numbers))


def padding(key):
    return PADDINGS[int(key.split("-")[-2])]


def encode(key, elements):
    return " ".join(f"{element}{padding(key)};" for element in elements).encode() + b"\n"


def decode(key, data):
    """`data` is None for a missing record. Damage gives elements that nobody wrote."""
    if data is None:
        return ()
    words = data.decode(errors="replace").split() or ["(empty)"]
    ending = padding(key) + ";"
    return tuple(sys.intern(word.removesuffix(ending)) if word.endswith(ending) else f"({word})"
                 for word in words)
