"""The command line of bench/cluster."""
import functools

from ..figure import MIB
from ..table import Row, Table, find_program, make_lab, make_parser, parse_arguments
from . import alone, copy, lag, takeover, throughput

NAMES = ("kill", "freeze", "handover", "throughput", "lag", "alone", "copy")


def main() -> int:
    parser = make_parser("clusters", "3 GB", NAMES)
    parser.add_argument("--before", metavar="FILE",
                        help="the build that the row alone compares with; without it, that row is "
                             "left out")
    parser.add_argument("--copy-size", metavar="MIB", type=int,
                        help="the records that the row copy copies (default: 256, times the scale)")
    arguments = parse_arguments(parser, NAMES)
    if "alone" in arguments.rows and not arguments.before:
        parser.error("the row alone needs --before")
    if arguments.copy_size is not None and arguments.copy_size < 1:
        parser.error("--copy-size: give a whole number from 1 on")
    before = arguments.before and find_program(parser, arguments.before, "--before")
    lab = make_lab(parser, arguments, "cluster")
    size = arguments.copy_size * MIB if arguments.copy_size else lab.count(256 * MIB, MIB)
    rows: dict[str, Row] = {
        "kill": takeover.measure_kill,
        "freeze": takeover.measure_freeze,
        "handover": takeover.measure_handover,
        "throughput": throughput.measure,
        "lag": lag.measure,
        "alone": functools.partial(alone.measure, before=before),
        "copy": functools.partial(copy.measure, size=size),
    }
    if not before and not arguments.rows:
        lab.note("without --before, the row alone is left out")
        del rows["alone"]
    return Table(lab, arguments.json).run(
        {name: row for name, row in rows.items() if name in (arguments.rows or NAMES)})
