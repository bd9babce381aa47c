# SPDX-License-Identifier: BSD-2-Clause
"""A topic for every event under one wildcard: its rate, its latency, and what it leaves behind."""

import re
import time
from pathlib import Path

from vinelab import faults
from vinelab.clients import Subscriber
from vinelab.plan import Node, Plan
from vinelab.system import say

from .idle import MIB, cpu_s, rest
from .results import Case, Results, measure
from .stage import lab_name, running

NODES = 12
EVENTS = 1_000_000
SIZES = [128, 16]
LOSS_PERCENT = 2


def status_bytes(node: Node, name: str) -> int:
    text = Path(f"/proc/{node.pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(rf"^{name}:\s*(\d+)", text, re.M)))


def sent_bytes(node: Node) -> int:
    lines = Path(f"/proc/{node.pid}/net/dev").read_text().splitlines()
    return sum(int(line.split(":")[1].split()[8]) for line in lines if "eth0:" in line)


def at_rest(results: Results, nodes: list[Node]) -> dict[str, dict[str, float]]:
    def counts() -> list[tuple[float, int]]:
        return [(cpu_s(node.pid or 0), sent_bytes(node)) for node in nodes]

    before, started = counts(), time.monotonic()
    rest(results, 20000)
    seconds = time.monotonic() - started
    figures = {}
    for node, (cpu_then, sent_then), (cpu, sent) in zip(nodes, before, counts()):
        heap = status_bytes(node, "RssAnon") - node.query("status")["history_bytes"]
        figures[node.name] = {"cpu_percent": 100 * (cpu - cpu_then) / seconds,
                              "bytes_per_s": (sent - sent_then) / seconds,
                              "heap_less_history_mib": heap / MIB}
    return figures


def load(subscriber: Node, publishers: list[Node], *flags: str, **values: int) -> dict[str, float]:
    return measure("vine-bench-topics", *flags, *(n.run_dir for n in [subscriber, *publishers]),
                   **values)


def rates(results: Results, subscriber: Node, publishers: list[Node], size: int) -> None:
    events = results.ms(EVENTS)
    for _ in range(results.repeats):
        one = load(subscriber, publishers, events=events, topics=1, size=size)
        many = load(subscriber, publishers, events=events, size=size)
        fewer = load(subscriber, publishers, events=events // 10, size=size)
        results.add(Case("topics", f"from {len(publishers)}, {size} bytes"), {
            "one_topic_per_s": one["events_per_s"], "new_topics_per_s": many["events_per_s"],
            "ratio": many["events_per_s"] / one["events_per_s"],
            "time_for_a_tenth": fewer["seconds"] / many["seconds"]})


def topics(results: Results) -> None:
    with running(Plan(lab_name("topics"), NODES)) as plan:
        *publishers, subscriber = plan.nodes[1:]

        # A wildcard costs heartbeats by itself, so each node at rest is compared with one in place.
        with Subscriber(plan.nodes[0], "other/#") as other, \
                Subscriber(subscriber, "other/#") as same_node:
            other.wait_until_live()
            same_node.wait_until_live()
            say("topics: at rest, before")
            rest(results, 30000)
            before = at_rest(results, plan.nodes)
            results.add(Case("topics latency", "auto"), load(subscriber, publishers, "--latency"))
            say("topics: rates")
            for some in publishers[:1], publishers:
                for size in SIZES:
                    rates(results, subscriber, some, size)
            faults.loss(plan, LOSS_PERCENT)
            for some in publishers[:1], publishers:
                results.add(Case("topics loss", f"from {len(some)}"),
                            load(subscriber, some, events=results.ms(EVENTS)))
            faults.heal(plan)
            say("topics: at rest, after")
            rest(results, 60000)
            after = at_rest(results, plan.nodes)
        for node in plan.nodes:
            results.add(Case("topics rest", node.name), {
                **{f"{name}_ratio": after[node.name][name] / before[node.name][name]
                   for name in ("cpu_percent", "bytes_per_s")},
                "heap_before_mib": before[node.name]["heap_less_history_mib"],
                "heap_after_mib": after[node.name]["heap_less_history_mib"],
                "peak_mib": status_bytes(node, "VmHWM") / MIB})
