"""What was measured, and the file that keeps it. The page is made from that file alone."""
import dataclasses
import json
import statistics
from dataclasses import dataclass, field
from pathlib import Path

from ..figure import Failure, expect

VERSION = 1
OURS = "tandemfs"

Label = str | int


@dataclass(frozen=True)
class Series:
    """The rounds of one combination. Rates are per second."""

    labels: dict[str, Label]
    median: float
    lowest: float
    highest: float
    figures: dict[str, float | None]

    @staticmethod
    def of(labels: dict[str, Label], rates: list[float],
           figures: dict[str, float | None]) -> "Series":
        return Series(labels, round(statistics.median(rates), 1), round(min(rates), 1),
                      round(max(rates), 1), figures)

    def has(self, **labels: Label) -> bool:
        return all(self.labels.get(name) == value for name, value in labels.items())


@dataclass
class Result:
    """One row's. A row that failed has no series."""

    date: str
    program: str
    machine: dict[str, str]
    scale: float
    seconds: int = 0
    failure: str | None = None
    commands: list[str] = field(default_factory=list)
    series: list[Series] = field(default_factory=list)

    def select(self, **labels: Label) -> list[Series]:
        return [series for series in self.series if series.has(**labels)]

    def best(self, **labels: Label) -> Series:
        return best_of(self.select(**labels), str(labels))

    def values(self, label: str) -> list[Label]:
        """Those that a label takes, in order."""
        return list(dict.fromkeys(each.labels[label] for each in self.series
                                  if label in each.labels))


def best_of(candidates: list[Series], what: str) -> Series:
    expect(any(series.median > 0 for series in candidates), f"there is no rate for {what}")
    return max(candidates, key=lambda series: series.median)


def read(path: Path) -> dict[str, Result]:
    """A missing file has no results."""
    if not path.exists():
        return {}
    try:
        heading, *lines = (json.loads(line) for line in path.read_text().splitlines())
        expect(heading["version"] == VERSION,
               f"{path} has version {heading['version']}, and this program reads {VERSION}")
        results: dict[str, Result] = {}
        for line in lines:
            row = line.pop("row")
            if "labels" in line:
                results[row].series.append(Series(**line))
            else:
                results[row] = Result(**line)
        return results
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise Failure(f"{path} is damaged ({error!r}); restore or remove it") from error


def write(path: Path, results: dict[str, Result]) -> None:
    """JSON Lines: the version, and for each row a line of its own and one for each series."""
    lines: list[dict[str, object]] = [{"version": VERSION}]
    for row, result in results.items():
        fields = dataclasses.asdict(result)
        lines += [{"row": row} | part for part in [fields, *fields.pop("series")]]
    replace(path, "".join(json.dumps(line) + "\n" for line in lines))


def replace(path: Path, text: str) -> None:
    draft = path.with_name(path.name + "~")
    draft.write_text(text)
    draft.replace(path)
