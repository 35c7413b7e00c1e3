"""A row: how it is measured, and how its result is shown."""
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from ..figure import Figure, number
from ..lab import Lab
from .results import OURS, Label, Result, Series

NAMES = {"sqlite": "SQLite", "postgres": "PostgreSQL", "rocksdb": "RocksDB", "lmdb": "LMDB"}
HEADINGS = {"bulk": "Bulk %", "p50_us": "p50 us", "p99_us": "p99 us", "aborts": "Aborts %",
            "commits_per_sync": "Commits per sync", "footprint": "Footprint %",
            "long_percent": "Long commits %", "writing_percent": "Of writing ones %"}


def table(headings: Sequence[str], lines: Iterable[Sequence[str]]) -> str:
    def line_of(cells: Sequence[str]) -> str:
        return "| " + " | ".join(" ".join(c.split()).replace("|", "\\|") for c in cells) + " |"

    return "\n".join([line_of(headings), "|---" * len(headings) + "|", *map(line_of, lines)])


def heading(name: str) -> str:
    return HEADINGS.get(name, name[0].upper() + name[1:].replace("_", " "))


def text(label: Label) -> str:
    return NAMES.get(str(label), str(label))


def spread(series: Series) -> str:
    return f"{number(series.median)} ({number(series.lowest)} to {number(series.highest)})"


def varying(series: Sequence[Series]) -> list[str]:
    """The labels that tell these apart."""
    names = dict.fromkeys(name for each in series for name in each.labels)
    return [name for name in names if len({each.labels.get(name) for each in series}) > 1]


def caption(series: Series, names: Iterable[str]) -> str:
    def part(name: str) -> str:
        value = series.labels[name]
        if name == "clients":
            return f"{value} client{'' if value == 1 else 's'}"
        return f"{value}% bulk" if name == "bulk" else text(value)

    return ", ".join(part(name) for name in names if name in series.labels)


def listing(result: Result) -> str:
    """A line for each series."""
    labels = varying(result.series)
    figures = list(dict.fromkeys(name for each in result.series
                                 for name, value in each.figures.items() if value is not None))

    def cells(series: Series) -> list[str]:
        values = (series.figures.get(name) for name in figures)
        return [*(text(series.labels.get(name, "")) for name in labels), spread(series),
                *("" if value is None else number(value) for value in values)]

    return table([*map(heading, labels), "Per second", *map(heading, figures)],
                 map(cells, result.series))


def grid(down: str, *across: str) -> Callable[[Result], str]:
    """Shows the rates alone, with a line for each value of one label."""
    def show(result: Result) -> str:
        cells = {(each.labels[down], caption(each, across)): each for each in result.series}
        columns = list(dict.fromkeys(column for _, column in cells))
        return table([heading(down), *columns],
                     ([text(value), *(spread(cells[value, column]) for column in columns)]
                      for value in result.values(down)))

    return show


def ratio(name: str, ours: Series, theirs: Series, at_least: float, unit: str = "times") -> Figure:
    rival = caption(theirs, ["system", "mode", "clients"])
    return Figure(name, ours.median / theirs.median * (100 if unit == "%" else 1), unit,
                  f"{number(ours.median)} against {number(theirs.median)} ({rival})",
                  at_least=at_least)


def is_ours(series: Series) -> bool:
    return series.has(system=OURS)


def is_peer(series: Series) -> bool:
    return series.labels.get("system") in NAMES


@dataclass(frozen=True)
class Row:
    name: str
    title: str
    method: str  # Markdown
    measure: Callable[[Lab, Result], None]  # adds the commands and the series
    judge: Callable[[Result], Iterable[Figure]] | None = None
    show: Callable[[Result], str] = listing
    is_plotted: bool = False
    is_durable: bool = True
