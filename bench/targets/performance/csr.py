"""What the CSR costs: the program takes short turns with one that is linked without it."""
import math
import statistics
from collections.abc import Iterator
from pathlib import Path

from ..figure import Figure, expect, number
from ..lab import Lab
from ..load import Load, Span, rate
from ..store import Store
from .results import OURS, Result, Series
from .section import Row

WITHOUT = "tandemfs-without-csr"
PAIRS = 8
STUDENT = 2.365  # a 95% interval, in standard errors of the mean of PAIRS values
TARGETS = {0: ("hot", 2.0), 100: ("bulk", 5.6)}


def build_without(lab: Lab) -> Path:
    """Both programs must come from the same objects, so this brings both up to date."""
    build = lab.program.parent
    expect(lab.program.name == "tandemfs" and (build / "Makefile").exists(),
           f"{lab.program} is not in a build folder, where {WITHOUT} could be made")
    lab.run("make", "-s", "-C", build, "tandemfs", WITHOUT)
    return build / WITHOUT


def take_turns(lab: Lab, programs: list[Path], bulk: int) -> dict[Path, float]:
    """Returns each program's rate, on a new store."""
    turn = min(lab.seconds(0.1, 0.01), 0.1)
    with Store(lab, programs[0]) as first, Store(lab, programs[1]) as second:
        loads = {}
        for store in (first, second):
            expect((store.counter("csr.indexes") == 0) == (store.program.name == WITHOUT),
                   f"{store.program} is not the build that its name says")
            loads[store] = Load(store, "micro", bulk=bulk, records=lab.count(40_000, 100))
            loads[store].run(turn)
            store.freeze()
        spans: dict[Store, list[Span]] = {first: [], second: []}
        for store in [first, second, second, first] * lab.count(9, 1):
            with store.thawed():
                spans[store] += loads[store].run(turn)
        for store, load in loads.items():
            store.thaw()
            load.finish()
    return {store.program: rate(spans[store]) for store in spans}


def measure(lab: Lab, result: Result) -> None:
    programs = [lab.program, build_without(lab)]
    for bulk in TARGETS:
        pairs = [take_turns(lab, programs[::-1] if pair % 2 else programs, bulk)
                 for pair in range(PAIRS)]
        logs = [math.log(pair[programs[0]] / pair[programs[1]]) for pair in pairs]
        figures: dict[str, float | None] = {
            "cost %": round(100 * (1 - math.exp(statistics.mean(logs))), 2),
            "plus or minus": round(100 * STUDENT * statistics.stdev(logs) / math.sqrt(PAIRS), 2)}
        for program, build in zip(programs, ("with", "without")):
            rates = [pair[program] for pair in pairs]
            result.series.append(Series.of({"bulk": bulk, "system": OURS, "CSR": build}, rates,
                                           figures if build == "with" else {}))


def judge(result: Result) -> Iterator[Figure]:
    for bulk, (engine, most) in TARGETS.items():
        ours, other = result.best(bulk=bulk, CSR="with"), result.best(bulk=bulk, CSR="without")
        cost, margin = ours.figures["cost %"], ours.figures["plus or minus"]
        assert cost is not None and margin is not None
        doubt = ", which includes the target" if abs(cost - most) < margin else ""
        yield Figure(f"The CSR's cost, {engine} only", cost, "%",
                     f"{number(ours.median)} against {number(other.median)}; "
                     f"± {number(margin)} points{doubt}", at_most=most)


ROW = Row(
    "csr", "The cost of the CSR", """
    `micro` with 8 reads, 2 writes and 16 clients, in one engine. The other program,
    `tandemfs-without-csr`, is linked from the same objects, with a subtraction in place of the
    registry; its transactions still take an anchor. Two new stores take 18 turns of 0.1 s each,
    and the one that waits is stopped. The cost comes from the geometric mean of the ratios of
    eight such pairs, with its 95% interval. A transaction that stays in the hot engine never
    calls the CSR, so that figure also shows the method's noise.""",
    measure, judge)
