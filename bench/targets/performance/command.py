"""The command line of bench/performance."""
import argparse
import datetime
import shutil
import sys
import tempfile
import time
from pathlib import Path

from ..figure import Failure
from ..lab import Lab
from ..store import last_words
from ..table import FAILED, MISSED, default_program
from . import machine, notes, page, results
from .results import Result
from .rows import ROWS
from .section import Row

PROJECT = Path(__file__).resolve().parents[3]
NAMES = [row.name for row in ROWS]


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Measures tandemfs against its targets for speed. It keeps the results in "
                    "performance.jsonl, and makes performance.md and its plots from all that are "
                    "there.",
        epilog=f"Exit status, for the rows of this run: 0 all targets met, {FAILED} a row failed "
               f"or found wrong data, 2 wrong usage, {MISSED} a target was missed.")
    parser.add_argument("folder", metavar="FOLDER", type=Path, nargs="?",
                        help="where the temporary stores go; needs about 4 GB")
    parser.add_argument("rows", metavar="ROW", nargs="*", help=f"{', '.join(NAMES)} (default: all)")
    parser.add_argument("--page", action="store_true", help="measure nothing; takes no FOLDER")
    parser.add_argument("--scale", metavar="FRACTION", type=float, default=1,
                        help="multiplies sizes and times; the targets are meant for 1, the default")
    parser.add_argument("--output", metavar="DIR", type=Path,
                        help="for the results, the page and plots/ (default: the project's docs/ "
                             "at full scale, and otherwise FOLDER)")
    parser.add_argument("--no-plots", dest="plots", action="store_false",
                        help="make the page without plots, which need gnuplot")
    parser.add_argument("--notes", metavar="FILE", type=Path,
                        default=PROJECT / "bench" / "performance-notes.md",
                        help="prose for the rows' sections (default: bench/performance-notes.md)")
    parser.add_argument("--program", metavar="FILE", default=default_program(),
                        help="the tandemfs to measure (default: $TANDEMFS, or %(default)s)")
    arguments = parser.parse_intermixed_args()
    if arguments.page == (arguments.folder is not None):
        parser.error("give either FOLDER or --page")
    for row in arguments.rows:
        if row not in NAMES:
            parser.error(f"unknown row '{row}'; give some of {', '.join(NAMES)}")
    if not 0 < arguments.scale <= 10:
        parser.error("--scale: give a number above 0 and up to 10")
    if not arguments.page and not shutil.which(arguments.program):
        parser.error(f"cannot run {arguments.program}; build it, or name another with --program")
    if arguments.plots and not shutil.which("gnuplot"):
        parser.error("the plots need gnuplot; install the package gnuplot-nox, or give --no-plots")
    if not arguments.output:
        is_trial = arguments.scale != 1 and arguments.folder
        arguments.output = arguments.folder if is_trial else PROJECT / "docs"
    return arguments


def measure_row(lab: Lab, row: Row) -> Result:
    """A row has figures only if it gets through all of its checks."""
    lab.note(row.name)
    result = Result(datetime.date.today().isoformat(), machine.version(lab.program),
                    machine.describe(lab.folder), lab.scale)
    start = time.monotonic()
    try:
        with lab.time_limit(120 + 180 * lab.scale):
            row.measure(lab, result)
        page.figures_of(row, result)
    except (Failure, OSError) as error:
        lab.note(f"FAILED: {error}")
        for log in lab.folder.glob("*/log"):
            lab.note(f"the daemon's log ends: {last_words(log)}")
        result.failure = str(error).replace(str(lab.folder), "FOLDER")
        result.series.clear()
    lab.clear()
    result.seconds = round(time.monotonic() - start)
    return result


def measure(arguments: argparse.Namespace, kept: dict[str, Result], file: Path) -> int:
    """Puts each row in `kept` and in the file as soon as it is measured. Returns the status."""
    rows = [row for row in ROWS if row.name in (arguments.rows or NAMES)]
    program = Path(shutil.which(arguments.program) or arguments.program).absolute()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    folder = Path(tempfile.mkdtemp(prefix="tandemfs-performance-", dir=arguments.folder))
    lab = Lab(program, folder.resolve(), arguments.scale, None)
    lab.exit_on_signals()
    try:
        for row in rows:
            kept[row.name] = measure_row(lab, row)
            results.write(file, kept)
    finally:
        lab.clear()
        lab.folder.rmdir()
    lab.note("done")
    print(page.targets(rows, kept))
    if any(kept[row.name].failure for row in rows):
        return FAILED
    verdicts = [figure.verdict() for row in rows for figure in page.figures_of(row, kept[row.name])]
    return MISSED if "MISSED" in verdicts else 0


def main() -> int:
    arguments = parse_arguments()
    file = arguments.output / "performance.jsonl"
    try:
        prose = notes.read(arguments.notes, NAMES)
        kept = results.read(file)
        arguments.output.mkdir(parents=True, exist_ok=True)
        status = 0 if arguments.page else measure(arguments, kept, file)
        page.write(arguments.output, ROWS, kept, prose, arguments.plots)
    except (Failure, OSError) as error:
        print(f"bench/performance: {error}", file=sys.stderr)
        return FAILED
    print(f"wrote {arguments.output / 'performance.md'}", file=sys.stderr)
    return status
