# SPDX-License-Identifier: BSD-2-Clause
"""Runs the benchmarks of docs/performance.md. Tables go to stdout, JSON and plots to a folder."""

import argparse
import json
import os
import platform
import signal
import sys
import threading
from collections.abc import Callable
from functools import partial
from pathlib import Path

from vinelab.system import Interrupted, LabError, defer_signals, say, search_path

from . import report
from .chain import relay_latency
from .cost import ROUNDS, WORKLOADS, cost
from .ends import end_to_end, jumbo_frames
from .idle import idle
from .nats import nats_clients
from .relay import relay_alone
from .results import Results
from .sites import SCENES, sites
from .stage import ALL_CORES, LOAD_CORE, RELAY_CORE
from .topics import topics
from .wan import wan

TIMED = {"ends": end_to_end, "jumbo": jumbo_frames, "chain": relay_latency, "idle": idle,
         "relay": relay_alone, "topics": topics, "wan": wan, "nats": nats_clients}
PARTS = [*TIMED, "cost", "sites"]
LIMIT_S = 900  # for each part


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="vinebench", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (all)")
    parser.add_argument("--out", type=Path, required=True, help="the folder")
    parser.add_argument("--quick", action="store_true",
                        help="only show that it works: one short round, with few routes")
    parser.add_argument("--bin", type=Path, metavar="DIR",
                        help="take vined and vine from another build")
    parser.add_argument("--case", action="append", choices=WORKLOADS,
                        help="of the part cost; repeatable (all)")
    parser.add_argument("--rounds", type=int, choices=range(2, ROUNDS + 1),
                        help=f"of the part cost ({ROUNDS})")
    parser.add_argument("--scene", action="append", choices=SCENES,
                        help="of the part sites; repeatable (all)")
    parser.add_argument("--unnamed-sites", action="store_true",
                        help="in the part sites, give the daemons no --site")
    args = parser.parse_args()
    if args.bin and not all((args.bin / name).is_file() for name in ("vined", "vine")):
        parser.error(f"--bin {args.bin}: expected a folder with vined and vine")
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"no part {unknown.pop()}; there are {', '.join(PARTS)}")
    args.parts = args.parts or PARTS
    if os.geteuid():
        sys.exit("vinebench: it takes root")
    if set(args.parts) & set(TIMED) and not {LOAD_CORE, RELAY_CORE} <= ALL_CORES:
        sys.exit(f"vinebench: it takes the cores {LOAD_CORE} and {RELAY_CORE}")
    return args


def run_part(results: Results, part: Callable[[Results], None]) -> bool:
    """Returns whether it was finished. What was measured stays either way."""
    limit = threading.Timer(LIMIT_S, os.kill, [os.getpid(), signal.SIGTERM])
    limit.start()
    try:
        part(results)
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
    if args.bin:  # the load generators are still found, as the other build may lack them
        os.environ.update(PATH=search_path(), VINE_BIN=str(args.bin.resolve()))
    results = Results(repeats=1, pace=0.1) if args.quick else Results(repeats=3, pace=1)
    parts: dict[str, Callable[[Results], None]] = {**TIMED, "cost": partial(
        cost, names=list(dict.fromkeys(args.case or WORKLOADS)), quick=args.quick,
        count=args.rounds or (2 if args.quick else ROUNDS)), "sites": partial(
        sites, scenes=args.scene or SCENES, unnamed=args.unnamed_sites)}
    finished = all(run_part(results, parts[name]) for name in args.parts)
    costs = {workload: {name: figure._asdict() for name, figure in figures.items()}
             for workload, figures in report.costs(results).items()}
    ratios = dict(report.ratios(results)) if finished else {}
    args.out.mkdir(parents=True, exist_ok=True)
    (args.out / "bench.json").write_text(json.dumps(
        {"kernel": platform.release(), "cores": len(ALL_CORES), "finished": finished,
         "ratios": ratios, "cost": costs, "results": results.as_json()}, indent=1) + "\n")
    if not finished:
        sys.exit(f"vinebench: what was measured is in {args.out}/bench.json")
    report.show(results, args.out)


main()
