# SPDX-License-Identifier: BSD-2-Clause
"""Runs the benchmarks of docs/performance.md. Tables go to stdout, JSON and plots to a folder."""

import argparse
import json
import os
import platform
import signal
import sys
import threading
from pathlib import Path

from vinelab.system import Interrupted, LabError, defer_signals, say

from . import report
from .chain import relay_latency
from .ends import end_to_end
from .idle import idle
from .relay import relay_alone
from .results import Results
from .stage import ALL_CORES, LOAD_CORE, RELAY_CORE

PARTS = {"ends": end_to_end, "chain": relay_latency, "idle": idle, "relay": relay_alone}
LIMIT_S = 570  # which leaves time to clean up within ten minutes


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="vinebench", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--out", type=Path, required=True, help="the folder")
    parser.add_argument("--quick", action="store_true",
                        help="only show that it works: one short round, with few routes")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()}; there are {', '.join(PARTS)}")
    if os.geteuid() or not {LOAD_CORE, RELAY_CORE} <= ALL_CORES:
        sys.exit(f"vinebench: it takes root, and the cores {LOAD_CORE} and {RELAY_CORE}")
    return args


def run_parts(results: Results, parts: list[str]) -> bool:
    """Returns whether all were finished. What was measured stays either way."""
    limit = threading.Timer(LIMIT_S, os.kill, [os.getpid(), signal.SIGTERM])
    limit.start()
    try:
        for part in parts:
            PARTS[part](results)
        return True
    except Interrupted:
        say(f"vinebench: stopped by a signal, or by the limit of {LIMIT_S} s")
    except LabError as error:
        say(f"vinebench: error: {error}")
    finally:
        limit.cancel()
    return False


def main() -> None:
    args = arguments()
    defer_signals()
    results = Results(repeats=1, pace=0.1) if args.quick else Results(repeats=3, pace=1)
    finished = run_parts(results, args.parts or list(PARTS))
    ratios = dict(report.ratios(results)) if finished else {}
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "bench.json").write_text(json.dumps(
        {"kernel": platform.release(), "cores": len(ALL_CORES), "finished": finished,
         "ratios": ratios, "results": results.as_json()}, indent=1) + "\n")
    if not finished:
        sys.exit(f"vinebench: what was measured is in {args.out}/bench.json")
    report.show(results, args.out)


main()
