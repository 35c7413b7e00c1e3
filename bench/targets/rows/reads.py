"""Uniform reads of data seven times the pool, against fio on the same file."""
import json
from collections.abc import Iterator
from statistics import mean

from .. import records
from ..figure import Figure, number
from ..lab import Lab
from ..large import ACCESSES, Large, large_store
from ..load import Span, rate

ROUNDS = 4


def fio_rate(lab: Lab, large: Large, seconds: float, seed: int) -> float:
    pages = str(large.store.home / "store" / "bulk" / "pages").replace(":", "\\:")
    output = lab.run("fio", "--readonly", "--name=pages", f"--filename={pages}", "--rw=randread",
                     "--bs=8k", "--direct=1", "--ioengine=libaio", "--iodepth=16", "--norandommap",
                     f"--randseed={seed}", "--time_based", f"--runtime={round(seconds * 1000)}ms",
                     "--output-format=json")
    return float(json.loads(output)["jobs"][0]["read"]["iops"])


def measure(lab: Lab) -> Iterator[Figure]:
    lab.require("fio", "fio")
    large = large_store(lab)
    seconds = lab.seconds(2, 0.1)
    # Fills the pool, and pushes out the pages that the load left dirty.
    large.reader.run(2 * seconds)
    disk = []
    spans: list[list[Span]] = [[] for _ in ACCESSES]
    pages = [0] * len(ACCESSES)
    for round_ in range(ROUNDS):
        disk.append(fio_rate(lab, large, seconds, round_ + 1))
        for variant in range(len(ACCESSES)):
            before = large.store.counter("pool.reads")
            spans[variant] += large.reader.run(seconds, variant)
            pages[variant] += large.store.counter("pool.reads") - before

    pools = large.loaded * records.RECORD_BYTES / large.pool
    for variant, accesses in enumerate(ACCESSES):
        speed = accesses * rate(spans[variant])
        reads = accesses * sum(span.commits for span in spans[variant])
        yield Figure(f"uniform reads against fio, {accesses} in each transaction",
                     100 * speed / mean(disk), "%",
                     f"{number(speed)} and {number(mean(disk))} a second; data {pools:.1f} times "
                     f"the pool; {pages[variant] / reads:.2f} pages a read",
                     at_least=70 if variant == 0 else None)
