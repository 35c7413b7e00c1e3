"""The command line of bench/scale."""
import shutil
from pathlib import Path

from .lab import Lab
from .large import large_store
from .rows import (backup, calls, checkpoints, footprint, growth, hot_memory, import_csv, index,
                   move, reads, record, restart, snapshot, transaction, watcher)
from .table import Row, Table, make_lab, make_parser, parse_arguments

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


def clear(lab: Lab) -> None:
    large_store.cache_clear()
    lab.clear()


def main() -> int:
    parser = make_parser("scale", "15 GB", ROWS)
    parser.add_argument("--plots", metavar="DIR", type=Path,
                        help="write snapshot.svg and move.svg there; needs gnuplot")
    arguments = parse_arguments(parser, ROWS)
    if arguments.plots and not shutil.which("gnuplot"):
        parser.error("--plots needs gnuplot; install the package gnuplot-nox")
    lab = make_lab(parser, arguments, "scale", arguments.plots)
    chosen = {name: row for name, row in ROWS.items() if name in (arguments.rows or ROWS)}
    return Table(lab, arguments.json, clear, SHARING_ROWS).run(chosen)
