"""A backup beside a plain copy of its files, its memory, and what it costs the clients."""
import shutil
import time
from collections.abc import Iterator
from pathlib import Path

from .. import records
from ..figure import KIB, MIB, Figure, expect, number
from ..lab import Lab
from ..load import Load, rate
from ..store import Store

LARGER = 3


def back_up(store: Store, copy: Path) -> tuple[float, int]:
    """Returns the seconds, and the command's peak memory."""
    report = store.home / "peak"
    start = time.monotonic()
    store.lab.run("time", "--format", "%M", "--output", report, store.lab.program, "backup",
                  store.point, copy)
    return time.monotonic() - start, int(report.read_text()) * KIB


def copy_files(lab: Lab, source: Path, copy: Path) -> float:
    start = time.monotonic()
    lab.run("cp", "--recursive", "--reflink=never", source, copy)
    lab.run("sync", *copy.rglob("*"))
    seconds = time.monotonic() - start
    shutil.rmtree(copy)
    return seconds


def verify(lab: Lab, copy: Path, count: int) -> None:
    verdict = lab.run(lab.program, "check", copy)
    expect(b" %d records" % count in verdict, f"the backup lacks records: {verdict.decode()}")


def measure(lab: Lab) -> Iterator[Figure]:
    lab.require("time", "time")
    count = lab.count(500_000)
    with Store(lab) as store:
        copy = store.home / "copy"
        load = Load(store, "uniform", engine="bulk", records=count, writes=5, clients=16)
        calm = rate(load.run(lab.seconds(3, 0.1)))
        load.start()
        seconds, small_peak = back_up(store, copy)
        spans = load.stop()
        load.finish()
        verify(lab, copy, count)
        shutil.rmtree(copy)
        yield Figure("throughput during a backup", 100 * rate(spans) / calm, "%",
                     f"{number(rate(spans))} a second against {number(calm)}; {count:,} records "
                     f"copied in {seconds:.1f} s")
        yield Figure("longest transaction during a backup", spans[0].worst_ms, "ms", "16 clients")

        records.write(store, load.tables[0], range(count, LARGER * count))
        store.remount()
        seconds, peak = back_up(store, copy)
        plain = copy_files(lab, copy, store.home / "plain")
        size = sum(path.stat().st_size for path in copy.rglob("*"))
        yield Figure("backup of a quiet store, against `cp` and `sync`", seconds / plain, "times",
                     f"{number(size / MIB)} MiB in {seconds:.1f} s against {plain:.1f} s")
        yield Figure(f"peak memory of the command for {LARGER} times the records",
                     peak / small_peak, "times",
                     f"{peak / MIB:.0f} MiB against {small_peak / MIB:.0f} MiB", at_most=1.25)
        verify(lab, copy, LARGER * count)
