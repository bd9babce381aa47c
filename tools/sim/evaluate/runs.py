# SPDX-License-Identifier: BSD-2-Clause
"""Runs vine-sim and keeps each result, so that an interrupted evaluation goes on where it was."""

import hashlib
import json
import re
import resource
import subprocess
import sys
from pathlib import Path
from typing import Any

Result = dict[str, Any]


class Runs:
    def __init__(self, simulator: Path, data: Path, out: Path) -> None:
        self.simulator = simulator
        self.data = data
        self.out = out
        build = hashlib.sha256(simulator.read_bytes()).hexdigest()[:16]
        self.kept = out / "runs" / build  # so that no result of another build is used
        self.kept.mkdir(parents=True, exist_ok=True)

    def __call__(self, overlay: str, flags: str) -> Result:
        """A flag's value that starts with @ is a file in the data folder."""
        words = ["--overlay", overlay, *flags.split()]
        kept = self.kept / (re.sub(r"[^\w.]+", "-", " ".join(words[1:])) + ".json")
        if not kept.exists():
            print("vine-sim", *words, file=sys.stderr, flush=True)
            kept.write_text(json.dumps(self.simulate(words)))
        return dict(json.loads(kept.read_text()))

    def simulate(self, words: list[str]) -> Result:
        command = [str(self.data / word[1:]) if word[0] == "@" else word for word in words]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        done = subprocess.run([self.simulator, *command, "--json"], stdout=subprocess.PIPE)
        if done.returncode:
            sys.exit(f"vine-sim {' '.join(command)} failed")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
        return {**json.loads(done.stdout), "cpu_s": seconds}
