"""A row's rates as bars, drawn by gnuplot. A whisker runs from the lowest round to the highest."""
import subprocess
from collections.abc import Sequence

from ..figure import expect, number
from ..plot import COLOURS, WIDTH, tick_step, without_padding
from .results import Series
from .section import caption, is_ours, is_peer, varying

BAR_HEIGHT = 21
CEILING_COLOUR = "#9ca3af"


def colour(series: Series) -> int:
    name = COLOURS[0] if is_ours(series) else COLOURS[1] if is_peer(series) else CEILING_COLOUR
    return int(name[1:], 16)


def draw(series: Sequence[Series]) -> str:
    """Returns SVG."""
    labels = varying(series)
    top = 1.15 * max(each.highest for each in series) or 1
    captions = [caption(each, labels).replace('"', "") for each in series]
    script = [
        f"set terminal svg size {WIDTH},{BAR_HEIGHT * len(series) + 70} "
        "font 'sans-serif,12' background 'white' noenhanced",
        "$bars << END",
        *(f'{place} {each.median} {each.lowest} {each.highest} {colour(each)} '
          f'"{captions[place]}" "{number(each.median)}"' for place, each in enumerate(series)),
        "END",
        "set border 3 lc '#6b7280'; set tics nomirror out scale 0; set grid xtics lc '#d1d5db'",
        f"unset key; set xlabel 'per second'; set lmargin {0.8 * max(map(len, captions)) + 3}",
        f"set xrange [0:{top}]; set xtics {tick_step(top)}; set format x '%.0f'",
        f"set yrange [{len(series) - 0.4}:-0.6]; set style fill solid noborder",
        "plot $bars using 2:1:(0):2:($1-0.35):($1+0.35):5:ytic(6) with boxxyerror lc rgb variable, "
        "$bars using 3:1:($4-$3):(0) with vectors nohead lc '#111827', "
        "$bars using 4:1:(strcol(7)) with labels left offset 0.5,0",
    ]
    done = subprocess.run(["gnuplot"], input="\n".join([*script, ""]), capture_output=True,
                          text=True, timeout=60)
    expect(done.returncode == 0, f"gnuplot failed: {done.stderr[-300:]}")
    return without_padding(done.stdout)
