"""What bench/scale and bench/cluster share: arguments, and running rows into a table."""
import argparse
import dataclasses
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

from .figure import HEADING, Failure, Figure, table_line
from .lab import Lab
from .store import last_words

Row = Callable[[Lab], Iterator[Figure]]

FAILED = 1
MISSED = 3


def default_program() -> str:
    built = Path(__file__).resolve().parents[2] / "build" / "tandemfs"
    return os.environ.get("TANDEMFS") or (str(built) if built.exists() else "tandemfs")


def make_parser(subject: str, room: str, rows: Collection[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=f"Measures tandemfs against its targets for {subject}, and prints a Markdown "
                    "table.",
        epilog=f"Exit status: 0 all targets met, {FAILED} a row failed or found wrong data, "
               f"2 wrong usage, {MISSED} a target was missed.")
    parser.add_argument("folder", metavar="FOLDER", type=Path,
                        help=f"where the temporary stores go; needs about {room} at full scale")
    parser.add_argument("rows", metavar="ROW", nargs="*", help=f"{', '.join(rows)} (default: all)")
    parser.add_argument("--scale", metavar="FRACTION", type=float, default=1,
                        help="multiplies sizes and times; the targets are meant for 1, the default")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--program", metavar="FILE", default=default_program(),
                        help="the tandemfs to measure (default: $TANDEMFS, or %(default)s)")
    return parser


def find_program(parser: argparse.ArgumentParser, given: str, option: str) -> Path:
    found = shutil.which(given)
    if not found:
        parser.error(f"cannot run {given}; build it, or name another with {option}")
    return Path(found).absolute()


def parse_arguments(parser: argparse.ArgumentParser, rows: Collection[str]) -> argparse.Namespace:
    arguments = parser.parse_intermixed_args()
    for row in arguments.rows:
        if row not in rows:
            parser.error(f"unknown row '{row}'; give some of {', '.join(rows)}")
    if not 0 < arguments.scale <= 10:
        parser.error("--scale: give a number above 0 and up to 10")
    arguments.program = find_program(parser, arguments.program, "--program")
    return arguments


def make_lab(parser: argparse.ArgumentParser, arguments: argparse.Namespace, name: str,
             plots: Path | None = None) -> Lab:
    try:
        if plots:
            plots.mkdir(parents=True, exist_ok=True)
        arguments.folder.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"tandemfs-{name}-", dir=arguments.folder))
    except OSError as error:
        parser.error(f"cannot make {error.filename}: {error.strerror}")
    return Lab(arguments.program, folder.resolve(), arguments.scale, plots)


@dataclasses.dataclass(frozen=True)
class Table:
    """The lab is cleared before each row, unless that is `sharing` what the last one left."""

    lab: Lab
    as_json: bool
    clear: Callable[[Lab], None] = Lab.clear
    sharing: Collection[str] = ()

    def run(self, rows: dict[str, Row]) -> int:
        """Returns the exit status."""
        lab = self.lab
        lab.exit_on_signals()
        try:
            caveat = f"At {lab.scale:g} of full scale; the targets are meant for full scale.\n\n"
            self._print((caveat if lab.scale != 1 else "") + HEADING)
            results = [self._run_row(name, row) for name, row in rows.items()]
        finally:
            self.clear(lab)
            lab.folder.rmdir()
        lab.note("done")
        if self.as_json:
            print(json.dumps({"scale": lab.scale, "rows": results}, indent=2))
        return exit_status(results)

    def _print(self, lines: str) -> None:
        if not self.as_json:
            print(lines, flush=True)

    def _run_row(self, name: str, row: Row) -> dict[str, Any]:
        """A row gives its figures only if it gets through all of its checks."""
        lab = self.lab
        if name not in self.sharing:
            self.clear(lab)
        lab.note(name)
        try:
            with lab.time_limit(120 + 1800 * lab.scale):
                figures = list(row(lab))
        except (Failure, OSError) as error:
            for log in lab.folder.glob("*/log"):
                lab.note(f"the daemon's log ends: {last_words(log)}")
            self.clear(lab)
            self._print(table_line(name, "", "", "", "FAILED", str(error)))
            return {"row": name, "failure": str(error), "figures": []}
        self._print("\n".join(figure.markdown(name) for figure in figures))
        described = [dataclasses.asdict(each) | {"verdict": each.verdict()} for each in figures]
        return {"row": name, "failure": None, "figures": described}


def exit_status(results: list[dict[str, Any]]) -> int:
    if any(result["failure"] for result in results):
        return FAILED
    verdicts = [figure["verdict"] for result in results for figure in result["figures"]]
    return MISSED if "MISSED" in verdicts else 0
