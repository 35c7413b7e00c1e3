"""A row's results, and their Markdown."""
from dataclasses import dataclass

KIB = 1024
MIB = 1024 * KIB
GIB = 1024 * MIB

HEADING = "| Row | Figure | Measured | Target | Verdict | From |\n|---|---|---|---|---|---|"


class Failure(Exception):
    """A row has no figures, because something failed or the data was wrong."""


def expect(condition: bool, problem: str) -> None:
    if not condition:
        raise Failure(problem)


def number(value: float) -> str:
    if abs(value) >= 100 or value == int(value):
        return f"{value:,.0f}"
    return f"{value:.1f}" if abs(value) >= 10 else f"{value:.2f}"


@dataclass(frozen=True)
class Figure:
    """One without a bound is only for information."""

    name: str
    value: float
    unit: str
    basis: str
    at_most: float | None = None
    at_least: float | None = None

    def verdict(self) -> str | None:
        if self.at_most is not None:
            return "met" if self.value <= self.at_most else "MISSED"
        if self.at_least is not None:
            return "met" if self.value >= self.at_least else "MISSED"
        return None

    def quantity(self, value: float) -> str:
        return number(value) + ("" if self.unit == "%" else " ") + self.unit

    def target(self) -> str:
        if self.at_most is not None:
            return f"at most {self.quantity(self.at_most)}"
        return "" if self.at_least is None else f"at least {self.quantity(self.at_least)}"

    def markdown(self, row: str) -> str:
        return table_line(row, self.name, self.quantity(self.value), self.target(),
                          self.verdict() or "", self.basis)


def table_line(row: str, *cells: str) -> str:
    escaped = (" ".join(cell.split()).replace("|", "\\|") for cell in cells)
    return "| " + " | ".join([f"`{row}`", *escaped]) + " |"
