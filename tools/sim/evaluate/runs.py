# SPDX-License-Identifier: BSD-2-Clause
"""Runs vine-sim on all cores, and keeps each result, so that an evaluation can be resumed."""

import hashlib
import json
import os
import re
import subprocess
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

Result = dict[str, Any]

SEEDS = 3
MAX_JOBS = 4  # a run takes up to 4 GiB


class RunFailed(Exception):
    pass


@dataclass(frozen=True)
class Run:
    """One setting, with one seed or several. Reading a key waits for the results."""

    seeds: list[Future[Result]]

    def __getitem__(self, key: str) -> Any:
        """The first seed's value."""
        return self.seeds[0].result()[key]

    def values(self, key: str) -> list[Any]:
        """Each seed's value, or None."""
        return [seed.result().get(key) for seed in self.seeds]


class Runs:
    def __init__(self, simulator: Path, data: Path, out: Path) -> None:
        self.data = data
        self.out = out
        self.pool = ThreadPoolExecutor(min(len(os.sched_getaffinity(0)), MAX_JOBS))
        self.started: dict[str, Future[Result]] = {}

        # Results lie beside a copy of the program that made them, which no rebuild can change.
        program = simulator.read_bytes()
        self.kept = out / "runs" / hashlib.sha256(program).hexdigest()[:16]
        self.kept.mkdir(parents=True, exist_ok=True)
        self.simulator = self.kept / "vine-sim"
        self.simulator.unlink(missing_ok=True)
        self.simulator.write_bytes(program)
        self.simulator.chmod(0o755)

    def __call__(self, overlay: str, flags: str, seeds: int = 1) -> Run:
        """Queues the runs. A flag's value that starts with @ is a file in the data folder."""
        return Run([self.start(["--overlay", overlay, *flags.split(), "--seed", str(seed + 1)])
                    for seed in range(seeds)])

    def start(self, words: list[str]) -> Future[Result]:
        name = re.sub(r"[^\w.]+", "-", " ".join(words[1:]))
        if name not in self.started:
            self.started[name] = self.pool.submit(self.fetch, words, self.kept / f"{name}.json")
        return self.started[name]

    def fetch(self, words: list[str], kept: Path) -> Result:
        if not kept.exists():
            sys.stderr.write(" ".join(["vine-sim", *words]) + "\n")
            unfinished = kept.with_suffix(".part")
            unfinished.write_text(json.dumps(self.simulate(words)))
            unfinished.rename(kept)
        return dict(json.loads(kept.read_text()))

    def simulate(self, words: list[str]) -> Result:
        command = [str(self.data / word[1:]) if word[0] == "@" else word for word in words]
        with subprocess.Popen([self.simulator, *command, "--json"], stdout=subprocess.PIPE,
                              stderr=subprocess.PIPE, text=True) as child:
            assert child.stdout and child.stderr
            output, errors = child.stdout.read(), child.stderr.read()
            _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise RunFailed(f"vine-sim {' '.join(command)} failed: {errors.strip()}")
        return {**json.loads(output), "cpu_s": usage.ru_utime + usage.ru_stime,
                "memory_mib": usage.ru_maxrss // 1024}


# A part queues its runs and yields. Once all parts have done so, it goes on to report.
Part = Callable[[Runs], Iterator[None]]
