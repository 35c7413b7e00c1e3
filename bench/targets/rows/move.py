"""Moving a table to the hot engine and back, under 95% reads and 5% writes."""
import time
from collections.abc import Iterator

from .. import plot, records
from ..figure import Figure, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store

SAMPLES_IN_WINDOW = 5


def during(spans: list[Span], start: float, end: float) -> list[Span]:
    return [span for span in spans if span.end > start and span.start < end]


def lowest_rate(spans: list[Span]) -> float:
    starts = range(max(len(spans) - SAMPLES_IN_WINDOW, 0) + 1)
    return min(rate(spans[start:start + SAMPLES_IN_WINDOW]) for start in starts)


def draw(lab: Lab, spans: list[Span], moves: dict[str, tuple[float, float]]) -> None:
    origin = spans[0].start
    whole = spans[:-1] or spans
    plot.draw(lab, "move", "Seconds", [
        plot.Panel("Transactions a second", {"": [(at.end - origin, rate([at])) for at in whole]}),
        plot.Panel("Longest transaction, ms",
                   {"": [(at.end - origin, at.worst_ms) for at in whole]}),
    ], [plot.Band(f"to {engine}", start - origin, end - origin)
        for engine, (start, end) in moves.items()])


def measure(lab: Lab) -> Iterator[Figure]:
    count = lab.count(1_000_000)
    calm = lab.seconds(4, 0.1)
    interval = min(calm / 10, 0.1)
    moves = {}
    with Store(lab) as store:
        load = Load(store, "uniform", engine="bulk", records=count, writes=5, clients=16,
                    interval=f"{interval:.3f}")
        load.run(calm)
        load.start()
        time.sleep(calm)
        for engine in ("hot", "bulk"):
            start = time.monotonic()
            store.move_table(load.tables[0], engine)
            moves[engine] = (start, time.monotonic())
            time.sleep(2 * calm)
        spans = load.stop()
        load.finish()
        records.verify_count(store, load.tables[0], count)

    draw(lab, spans, moves)
    for engine, (start, end) in moves.items():
        before = rate(during(spans, start - calm, start))
        # The old engine clears the table away after the move has returned.
        lowest = lowest_rate(during(spans, start, end + calm))
        # A wait counts where it ends, which may be later still.
        longest = max(span.worst_ms for span in during(spans, start, end + 2 * calm))
        yield Figure(f"longest transaction in a move to {engine}", longest, "ms",
                     f"{count:,} records moved in {end - start:.1f} s; no transaction failed",
                     at_most=250)
        yield Figure(f"lowest throughput in a move to {engine}", 100 * lowest / before, "%",
                     f"{number(lowest)} a second; {number(before)} before; "
                     f"{number(rate(during(spans, start, end)))} over the whole move", at_least=50)
