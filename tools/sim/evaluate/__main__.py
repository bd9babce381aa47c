# SPDX-License-Identifier: BSD-2-Clause
"""Runs the sweeps of docs/contributor/evaluation.md, prints their tables and draws their plots."""

import argparse
import shutil
import sys
from pathlib import Path

import gosskip
import select_paper
import vitis
from runs import Part, RunFailed, Runs

PARTS: dict[str, Part] = {
    f"{paper}.{part.__name__}": part
    for paper, parts in [("vitis", vitis.PARTS), ("select", select_paper.PARTS),
                         ("gosskip", gosskip.PARTS)] for part in parts}


def evaluate(runs: Runs, names: list[str]) -> None:
    parts = [PARTS[name](runs) for name in names]
    for part in parts:
        next(part)
    for part in parts:
        next(part, None)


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
    runs = Runs(args.simulator, args.data, args.out)
    try:
        evaluate(runs, chosen)
    except RunFailed as failure:
        sys.exit(f"evaluate: {failure}")
    finally:
        runs.pool.shutdown(cancel_futures=True)


main()
