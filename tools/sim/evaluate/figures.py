# SPDX-License-Identifier: BSD-2-Clause
"""Draws rows of line plots as SVG with gnuplot, and prints tables as Markdown."""

import subprocess
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

Points = Sequence[tuple[float, float]]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#000000"]


@dataclass
class Panel:
    x_label: str
    y_label: str
    lines: dict[str, Points]
    settings: str = "set yrange [0:*]"
    style: str = "linespoints"


def script(panel: Panel) -> Iterable[str]:
    yield f"reset; set xlabel '{panel.x_label}'; set title '{panel.y_label}'; {panel.settings}"
    yield "set pointsize 0.6; set border 3; set tics nomirror; set grid ytics"
    yield "set key below noenhanced"
    yield "plot " + ", ".join(
        f"'-' with {panel.style} lw 2 lc rgb '{COLOURS[i % len(COLOURS)]}' title '{name}'"
        for i, name in enumerate(panel.lines))
    for points in panel.lines.values():
        yield from (f"{x} {y}" for x, y in points)
        yield "e"


def draw(path: Path, *panels: Panel) -> None:
    lines = [f"set terminal svg size {440 * len(panels)},360 background 'white' font 'sans,12'",
             f"set multiplot layout 1,{len(panels)}",
             *(line for panel in panels for line in script(panel)), "unset multiplot", ""]
    with path.open("w") as svg:
        subprocess.run(["gnuplot"], input="\n".join(lines), text=True, stdout=svg, check=True)


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n## {title}\n")
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(f"{c:.4g}" if isinstance(c, float) else str(c) for c in row), "|")
