"""Makes performance.md and its plots from the results."""
import re
import textwrap
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from ..figure import Figure, number
from . import bars
from .results import Result, Series, replace
from .section import Row, caption, is_ours, is_peer, table, varying

OPENING = """\
# Performance

How fast tandemfs is through its mount point, beside SQLite, PostgreSQL, RocksDB and LMDB.
`bench/performance FOLDER` measures all of this and writes this page, so do not edit it.
[Benchmarks](benchmarks.md) describes that command, and [Workloads](workloads.md) the workloads and
the peers' settings."""

METHOD = """\
## Method

- Every commit is durable and serializable, except where a section says otherwise. The peers do the
  same logical work on the same disk.
- Each section has new stores. Clients, daemon and peers share the machine's cores. SQLite, RocksDB
  and LMDB run inside the client's process.
- The systems take turns in rounds. A rate is the median of its rounds, with the lowest and the
  highest in brackets, or as a whisker in a plot. A ratio is that of two medians.
- The machine's speed drifts, so compare rates only within a section.
- Every workload checks its data. A section whose check fails has no figures."""


def figures_of(row: Row, result: Result) -> list[Figure]:
    return list(row.judge(result)) if row.judge and not result.failure else []


def link(row: Row, words: str) -> str:
    anchor = re.sub(r"[^\w\- ]", "", row.title.lower()).replace(" ", "-")
    return f"[{words}](#{anchor})"


def paragraph(text: str) -> str:
    return textwrap.fill(" ".join(text.split()), 100, break_on_hyphens=False,
                         break_long_words=False)


def target_lines(row: Row, result: Result | None) -> Iterator[list[str]]:
    if result is None or result.failure:
        yield [link(row, row.title), "", "", "FAILED" if result else "not measured", ""]
        return
    for figure in figures_of(row, result):
        verdict = figure.verdict() or ""
        if result.scale != 1:
            verdict += f" at scale {result.scale:g}"
        yield [link(row, figure.name), figure.quantity(figure.value), figure.target(), verdict,
               figure.basis]


def targets(rows: Sequence[Row], results: dict[str, Result]) -> str:
    return table(["Figure", "Measured", "Target", "Verdict", "From, per second"],
                 (line for row in rows if row.judge
                  for line in target_lines(row, results.get(row.name))))


def case_of(series: Series) -> dict[str, object]:
    return {name: value for name, value in series.labels.items() if name not in ("system", "mode")}


def defeats(row: Row, result: Result) -> Iterator[list[str]]:
    for ours in filter(is_ours, result.series):
        winners = [each for each in result.series if is_peer(each) and each.median > ours.median
                   and case_of(each) == case_of(ours)]
        labels = varying([each for each in result.series if is_ours(each)])
        if winners:
            winners.sort(key=lambda each: -each.median)
            yield [link(row, row.title), caption(ours, labels) or "all", number(ours.median),
                   "; ".join(f"{caption(each, ['system', 'mode'])}: {number(each.median)}"
                             for each in winners)]


def peers_winning(rows: Sequence[Row], results: dict[str, Result]) -> str:
    lines = [line for row in rows if row.name in results
             for line in defeats(row, results[row.name])]
    if not lines:
        return "No peer was faster in a case that is measured here."
    return ("Each measured case in which a peer with as many clients is faster, per second:\n\n"
            + table(["Section", "Case", "tandemfs", "Faster peers"], lines))


def usual_machine(results: dict[str, Result]) -> dict[str, str]:
    machines = Counter(tuple(result.machine.items()) for result in results.values())
    return dict(machines.most_common(1)[0][0]) if machines else {}


def origin(row: Row, result: Result, machine: dict[str, str]) -> str:
    scale = "" if result.scale == 1 else f", **at {result.scale:g} of full scale**"
    others = "".join(f" {name}: {value}." for name, value in result.machine.items()
                     if machine.get(name) != value)
    return paragraph(f"The row `{row.name}`, measured in {result.seconds} s on {result.date} with "
                     f"{result.program}{scale}.{others}")


def section(row: Row, result: Result | None, machine: dict[str, str], docs: Path,
            has_plots: bool) -> Iterator[str]:
    plot = Path("plots", f"performance-{row.name}.svg")
    yield paragraph(row.method)
    if result and result.commands:
        yield "\n".join(["```", *result.commands, "```"])
    if result and not result.failure and row.is_plotted and has_plots:
        (docs / plot).parent.mkdir(exist_ok=True)
        replace(docs / plot, bars.draw(result.series))
        yield f"![{row.title}: the rates of the table below]({plot})"
    else:
        (docs / plot).unlink(missing_ok=True)
    if result is None:
        yield f"The row `{row.name}` has not been measured."
        return
    yield paragraph(f"**Failed:** {result.failure}") if result.failure else row.show(result)
    yield origin(row, result, machine)


def write(docs: Path, rows: Sequence[Row], results: dict[str, Result],
          notes: dict[str, str], has_plots: bool) -> None:
    machine = usual_machine(results)
    parts = [OPENING, "## Targets", targets(rows, results),
             "## Where a peer wins", peers_winning(rows, results),
             "## Hardware", table(["Part", "Description"], machine.items()), METHOD]
    groups: dict[str, list[Row]] = {
        "The targets in detail": [row for row in rows if row.judge],
        "Other workloads": [row for row in rows if not row.judge and row.is_durable],
        "Without a sync at each commit": [row for row in rows if not row.is_durable],
    }
    for title, members in groups.items():
        parts.append(f"## {title}")
        for row in members:
            parts += [f"### {row.title}",
                      *section(row, results.get(row.name), machine, docs, has_plots),
                      notes.get(row.name, "")]
    replace(docs / "performance.md", "\n\n".join(filter(None, parts)) + "\n")
