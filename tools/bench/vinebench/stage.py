# SPDX-License-Identifier: BSD-2-Clause
"""The labs that the benchmark runs in, and which core does what."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from vinelab import lab
from vinelab.plan import Node, Plan
from vinelab.system import run

LOAD_CORE, RELAY_CORE = 0, 1
ALL_CORES = os.sched_getaffinity(0)


class Star(Plan):
    """Leaves join the first node alone."""

    def joins(self, node: Node) -> list[Node]:
        return [] if node is self.nodes[0] else [self.nodes[0]]


def lab_name(label: str) -> str:
    return f"bench-{os.getpid()}-{label}"


@contextmanager
def running(plan: Plan, daemons: bool = True) -> Iterator[Plan]:
    lab.up(plan, daemons)
    try:
        yield plan
    finally:
        lab.down(plan.name)


@contextmanager
def on_cores(cores: set[int]) -> Iterator[None]:
    """What is started meanwhile stays there."""
    os.sched_setaffinity(0, cores)
    try:
        yield
    finally:
        os.sched_setaffinity(0, ALL_CORES)


def pin(pids: Sequence[int | None], cores: set[int]) -> None:
    for pid in pids:
        for thread in Path(f"/proc/{pid}/task").iterdir():
            os.sched_setaffinity(int(thread.name), cores)


def inside(namespace: str, *command: object) -> str:
    return run("ip", "netns", "exec", namespace, *command)


def threads_named(prefix: str) -> set[int]:
    found = set()
    for name in Path("/proc").glob("[0-9]*/comm"):
        with suppress(OSError):
            if name.read_text().startswith(prefix):
                found.add(int(name.parent.name))
    return found


def poll_in_threads(namespace: str, device: str, core: int, priority: int) -> list[int]:
    """Moves the receiving of a device that runs XDP into threads, which have clocks."""
    before = threads_named(f"napi/{device}-")
    inside(namespace, "sh", "-ec", f"echo 1 >/sys/class/net/{device}/threaded")
    threads = list(threads_named(f"napi/{device}-") - before)
    pin(threads, {core})
    for thread in threads:
        os.sched_setscheduler(thread, os.SCHED_FIFO, os.sched_param(priority))
    return threads


def receive_on(namespace: str, device: str, core: int) -> None:
    """By RPS, for a device without XDP."""
    inside(namespace, "sh", "-ec", f"for queue in /sys/class/net/{device}/queues/rx-*; "
                                   f"do echo {1 << core:x} >$queue/rps_cpus; done")
