"""A large record: blocks of random bytes, each starting with its own number."""
import random
from collections.abc import Iterator
from pathlib import Path

from .figure import MIB, expect

BLOCK = MIB


def blocks(count: int) -> Iterator[bytearray]:
    """Each block is valid until the next."""
    block = bytearray(random.Random(1).randbytes(BLOCK))
    for index in range(count):
        block[:8] = index.to_bytes(8, "little")
        yield block


def verify(path: Path, count: int) -> None:
    with open(path, "rb") as file:
        for index, block in enumerate(blocks(count)):
            expect(file.read(BLOCK) == block, f"block {index} of {path.name} is wrong")
        expect(not file.read(1), f"{path.name} is too long")
