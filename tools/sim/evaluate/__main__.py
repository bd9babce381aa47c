# SPDX-License-Identifier: BSD-2-Clause
"""Runs the sweeps of docs/contributor/evaluation.md, prints their tables and draws their plots."""

import argparse
import shutil
import sys
from pathlib import Path

import gosskip
import select_paper
import vitis
from runs import Runs

PARTS = {f"select.{name}": part for name, part in select_paper.PARTS.items()}
PARTS |= {f"{part.__module__}.{part.__name__}": part for part in [*vitis.PARTS, *gosskip.PARTS]}


def main() -> None:
    parser = argparse.ArgumentParser(prog="evaluate", description=__doc__)
    parser.add_argument("simulator", type=Path)
    parser.add_argument("data", type=Path, help="the folder with the public data sets")
    parser.add_argument("out", type=Path, help="for the plots and the results of single runs")
    parser.add_argument("parts", nargs="*", help=f"prefixes of: {', '.join(PARTS)}")
    args = parser.parse_args()
    if not args.data.is_dir():
        parser.error(f"there is no folder {args.data}")
    if not shutil.which("gnuplot"):
        sys.exit("evaluate: cannot find gnuplot")
    chosen = [name for name in PARTS if name.startswith(tuple(args.parts or [""]))]
    if not chosen:
        parser.error(f"no such part; there are {', '.join(PARTS)}")
    for name in chosen:
        PARTS[name](Runs(args.simulator, args.data, args.out))


main()
