"""The command line of bench/scale."""
import argparse
import dataclasses
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .figure import HEADING, Failure, Figure, table_line
from .lab import Lab
from .large import large_store
from .rows import (backup, calls, checkpoints, footprint, growth, hot_memory, import_csv, index,
                   move, reads, record, restart, snapshot, transaction, watcher)
from .store import last_words

Row = Callable[[Lab], Iterator[Figure]]

# These use the large store, and must run in this order.
SHARING_ROWS: dict[str, Row] = {
    "reads": reads.measure,
    "memory": footprint.measure_memory,
    "disk": footprint.measure_disk,
    "restart": restart.measure,
}
ROWS: dict[str, Row] = SHARING_ROWS | {
    "transaction": transaction.measure,
    "snapshot": snapshot.measure,
    "checkpoints": checkpoints.measure,
    "move": move.measure,
    "growth": growth.measure,
    "hot-memory": hot_memory.measure,
    "record": record.measure,
    "calls": calls.measure,
    "import": import_csv.measure,
    "backup": backup.measure,
    "index": index.measure,
    "watcher": watcher.measure,
}

FAILED = 1
MISSED = 3


def default_program() -> str:
    built = Path(__file__).resolve().parents[2] / "build" / "tandemfs"
    return os.environ.get("TANDEMFS") or (str(built) if built.exists() else "tandemfs")


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description="Measures tandemfs against its targets for scale, and prints a Markdown table.",
        epilog=f"Exit status: 0 all targets met, {FAILED} a row failed or found wrong data, "
               f"2 wrong usage, {MISSED} a target was missed.")
    parser.add_argument("folder", metavar="FOLDER", type=Path,
                        help="where the temporary stores go; needs about 15 GB at full scale")
    parser.add_argument("rows", metavar="ROW", nargs="*", help=f"{', '.join(ROWS)} (default: all)")
    parser.add_argument("--scale", metavar="FRACTION", type=float, default=1,
                        help="multiplies sizes and times; the targets are meant for 1, the default")
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")
    parser.add_argument("--plots", metavar="DIR", type=Path,
                        help="write snapshot.svg and move.svg there; needs gnuplot")
    parser.add_argument("--program", metavar="FILE", default=default_program(),
                        help="the tandemfs to measure (default: $TANDEMFS, or %(default)s)")
    arguments = parser.parse_intermixed_args()
    for row in arguments.rows:
        if row not in ROWS:
            parser.error(f"unknown row '{row}'; give some of {', '.join(ROWS)}")
    if not 0 < arguments.scale <= 10:
        parser.error("--scale: give a number above 0 and up to 10")
    if not shutil.which(arguments.program):
        parser.error(f"cannot run {arguments.program}; build it, or name another with --program")
    if arguments.plots and not shutil.which("gnuplot"):
        parser.error("--plots needs gnuplot; install the package gnuplot-nox")
    try:
        if arguments.plots:
            arguments.plots.mkdir(parents=True, exist_ok=True)
        arguments.folder.mkdir(parents=True, exist_ok=True)
        arguments.folder = Path(tempfile.mkdtemp(prefix="tandemfs-scale-", dir=arguments.folder))
    except OSError as error:
        parser.error(f"cannot make {error.filename}: {error.strerror}")
    return arguments


def clear(lab: Lab) -> None:
    large_store.cache_clear()
    lab.clear()


def run_row(lab: Lab, row: str, as_table: bool) -> dict[str, Any]:
    """A row gives its figures only if it gets through all of its checks."""
    if row not in SHARING_ROWS:
        clear(lab)
    lab.note(row)
    try:
        with lab.time_limit(120 + 1800 * lab.scale):
            figures = list(ROWS[row](lab))
    except (Failure, OSError) as error:
        for log in lab.folder.glob("*/log"):
            lab.note(f"the daemon's log ends: {last_words(log)}")
        clear(lab)
        if as_table:
            print(table_line(row, "", "", "", "FAILED", str(error)), flush=True)
        return {"row": row, "failure": str(error), "figures": []}
    if as_table:
        print("\n".join(figure.markdown(row) for figure in figures), flush=True)
    return {"row": row, "failure": None,
            "figures": [dataclasses.asdict(each) | {"verdict": each.verdict()} for each in figures]}


def exit_status(results: list[dict[str, Any]]) -> int:
    if any(result["failure"] for result in results):
        return FAILED
    verdicts = [figure["verdict"] for result in results for figure in result["figures"]]
    return MISSED if "MISSED" in verdicts else 0


def main() -> int:
    arguments = parse_arguments()
    program = Path(shutil.which(arguments.program) or arguments.program).absolute()
    lab = Lab(program, arguments.folder.resolve(), arguments.scale, arguments.plots)
    lab.exit_on_signals()
    try:
        if not arguments.json:
            caveat = f"At {lab.scale:g} of full scale; the targets are meant for full scale.\n\n"
            print((caveat if lab.scale != 1 else "") + HEADING, flush=True)
        results = [run_row(lab, row, not arguments.json)
                   for row in ROWS if row in (arguments.rows or ROWS)]
    finally:
        clear(lab)
        lab.folder.rmdir()
    lab.note("done")
    if arguments.json:
        print(json.dumps({"scale": lab.scale, "rows": results}, indent=2))
    return exit_status(results)
