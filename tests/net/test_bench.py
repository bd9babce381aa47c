# SPDX-License-Identifier: BSD-2-Clause
"""The benchmark's load generator counts what arrives, and nothing else. No test judges speed."""

import json
import subprocess

import pytest

from vinelab.system import which


def generate(*args):
    return subprocess.run([which("vine-bench-events"), "--warm-up=20", "--duration=100",
                           *map(str, args)], capture_output=True, text=True, timeout=60)


@pytest.mark.parametrize("size", [16, 100000])
def test_it_counts_what_its_subscribers_got(loopback, size):
    a, b = loopback.up(2)
    done = generate(f"--size={size}", "--window=4", "--rate=100", a.run_dir, b.run_dir)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["deliveries_per_s"] > 0 and 0 < figures["p50_us"] <= figures["p99_us"]
    assert b.status()["delivered"] == a.status()["published"] > 0


def test_it_reports_no_figures_when_nothing_arrives(loopback):
    a, b = loopback.up(2)
    done = generate(a.run_dir, b.run_dir / "elsewhere")
    assert (done.returncode, done.stdout) == (1, "") and "elsewhere" in done.stderr
