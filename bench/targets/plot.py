"""Plots over time, as SVG files drawn by gnuplot."""
import re
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass

from .figure import expect
from .lab import Lab

COLOURS = ("#c2410c", "#2563eb")
WIDTH = 760
PANEL_HEIGHT = 170


@dataclass(frozen=True)
class Panel:
    title: str
    lines: dict[str, list[tuple[float, float]]]  # by label; a lone line needs none


@dataclass(frozen=True)
class Band:
    """A stretch of time that is shaded in every panel."""

    label: str
    start: float
    end: float


def draw(lab: Lab, name: str, axis: str, panels: Sequence[Panel],
         bands: Sequence[Band] = ()) -> None:
    """Writes NAME.svg, if plots were asked for."""
    if lab.plots is None:
        return
    end = max(x for panel in panels for line in panel.lines.values() for x, _ in line)
    height = PANEL_HEIGHT * len(panels) + 50
    script = [
        f"set terminal svg size {WIDTH},{height} "
        "font 'sans-serif,12' background 'white' noenhanced",
        f"set multiplot layout {len(panels)},1 margins screen 0.09,0.97,"
        f"{60 / height},{1 - 35 / height} spacing screen 0,{60 / height}",
        "set border 3 lc '#6b7280'; set tics nomirror out scale 0.5; set grid ytics lc '#d1d5db'",
        "set key at graph 1,1.02 right bottom horizontal maxrows 1 samplen 2",
        f"set xrange [0:{end}]; set xtics offset 0,0.4",
    ]
    for tag, band in enumerate(bands, 2):
        script.append(f"set object rect from {band.start},graph 0 to {band.end},graph 1 behind "
                      "fc '#e5e7eb' fs solid noborder")
        script.append(f"set label {tag} '{band.label}' at {(band.start + band.end) / 2},graph 0.92 "
                      "center front")
    for panel in panels:
        if panel is panels[-1]:
            script.append(f"set xlabel '{axis}'")
        script += [*commands_for(panel), "unset label"]
    gnuplot = lab.start("gnuplot", stdin=subprocess.PIPE)
    svg = gnuplot.communicate("\n".join([*script, "unset multiplot\n"]).encode())[0].decode()
    expect(gnuplot.returncode == 0, f"gnuplot could not draw {name}")
    (lab.plots / f"{name}.svg").write_text(without_padding(svg))


def commands_for(panel: Panel) -> list[str]:
    top = 1.2 * max(y for line in panel.lines.values() for _, y in line) or 1
    plots = [f"'-' with lines lw 1.5 lc '{colour}' title '{label}'"
             for label, colour in zip(panel.lines, COLOURS)]
    commands = [
        f"set label 1 '{panel.title}' at graph 0,1.1 left",
        f"set yrange [0:{top}]; set ytics {tick_step(top)}",
        "plot " + ", ".join(plots),
    ]
    for line in panel.lines.values():
        commands += [f"{x:.3f} {y:.2f}" for x, y in line] + ["e"]
    return commands


def tick_step(top: float) -> float:
    """A round step that gives at most five ticks."""
    steps = (digit * 10.0 ** power for power in range(-3, 12) for digit in (1, 2, 5))
    return next(step for step in steps if 5 * step > top)


def without_padding(svg: str) -> str:
    """Drops the empty groups, the indentation and the unused symbols that gnuplot writes."""
    svg = re.sub(r"<defs>.*?</defs>|<g [^>]*>\s*</g>", "", svg, flags=re.DOTALL)
    return re.sub(r"\s*\n\s*", "\n", svg)
