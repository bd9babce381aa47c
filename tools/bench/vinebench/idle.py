# SPDX-License-Identifier: BSD-2-Clause
"""What a daemon costs at rest, with default settings, 50 subscriptions and a full table."""

import random
import re
import time
from contextlib import ExitStack
from pathlib import Path

from vinelab.clients import Subscriber
from vinelab.plan import Plan
from vinelab.system import check_signals, say

from .results import Case, Results
from .stage import lab_name, running

NODES = 24
TOPICS = 500
MIB = 1 << 20


def cpu_s(pid: int) -> float:
    """By the clock id that clock_getcpuclockid() gives."""
    return time.clock_gettime(~pid << 3 | 2)


def resident_bytes(pid: int) -> int:
    """Shared libraries count in full, and the parts of maps that it has mapped count twice."""
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(r"^Rss(?:Anon|File):\s*(\d+)", status, re.M)))


def kernel_bytes(pid: int) -> int:
    """Of its maps and programs, each once however often it is open."""
    objects = {}
    for info in map(Path.read_text, Path(f"/proc/{pid}/fdinfo").iterdir()):
        name = re.search(r"^(map|prog)_id:\s*\d+", info, re.M)
        if name and (size := re.search(r"^memlock:\s*(\d+)", info, re.M)):
            objects[name[0]] = int(size[1])
    return sum(objects.values())


def rest(results: Results, ms: int) -> None:
    for _ in range(0, results.ms(ms), 100):
        check_signals()
        time.sleep(0.1)


def idle(results: Results) -> None:
    say("idle daemons")
    rng = random.Random(1)
    with running(Plan(lab_name("idle"), NODES)) as plan, ExitStack() as stack:
        for node in plan.nodes:
            topics = map(str, rng.sample(range(TOPICS), 50))
            stack.enter_context(Subscriber(node, *topics)).wait_until_live()
        rest(results, 8000)
        before = {node.pid: cpu_s(node.pid) for node in plan.nodes if node.pid}
        started = time.monotonic()
        rest(results, 6000)
        elapsed = time.monotonic() - started
        for pid, used in [(pid, cpu_s(pid) - then) for pid, then in before.items()]:
            results.add(Case("rest", "auto"), {
                "cpu_percent": 100 * used / elapsed, "maps_mib": kernel_bytes(pid) / MIB,
                "total_mib": (resident_bytes(pid) + kernel_bytes(pid)) / MIB})
