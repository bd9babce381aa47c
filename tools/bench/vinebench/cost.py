# SPDX-License-Identifier: BSD-2-Clause
"""The packets and bytes on the wire for each delivery, above idle, beside NATS."""

import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from vinelab.network import inside
from vinelab.plan import Node, Plan
from vinelab.system import LabError, batch, check_signals, say

from .cost_clients import TOPIC, Clients, Grapevine, Nats
from .cost_windows import Counts, Window, rounds
from .results import Case, Results
from .stage import lab_name, running

SIZE = 200
ROUNDS = 6
PATIENCE_S = 30  # for the last event of a window
CONTENDERS: dict[str, type[Clients]] = {"grapevine": Grapevine, "nats": Nats}


@dataclass(frozen=True)
class Workload:
    """The first nodes publish, at even intervals and in turn, and the last nodes subscribe."""

    nodes: int
    publishers: int
    subscribers: int
    period_s: float  # between the events of one publisher


@dataclass(frozen=True)
class Schedule:
    """Windows last a multiple of 16 s, the period at which each node checks the ring."""

    settle_s: float = 48
    warm_up_s: float = 8
    cool_down_s: float = 24
    idle_s: float = 32
    load_s: float = 40
    tail_s: float = 8


WORKLOADS = {"all-to-all": Workload(24, 24, 24, 4), "20-to-2": Workload(24, 20, 2, 4),
             "1-to-12": Workload(24, 1, 12, 0.1), "all-to-all-100": Workload(100, 100, 100, 4)}
QUICK = Schedule(settle_s=0, warm_up_s=0.1, cool_down_s=0, idle_s=0.5, load_s=0.4, tail_s=0.1)


def case_of(workload: str, contender: str) -> Case:
    return Case(f"cost {workload}", contender)


def shrunk(workload: Workload) -> Workload:
    return replace(workload, nodes=workload.nodes // 4, period_s=0.1,
                   publishers=max(workload.publishers // 4, 1),
                   subscribers=max(workload.subscribers // 4, 1))


def check_arrivals(node: str, published: Sequence[bytes], arrived: bytes) -> None:
    got = arrived.splitlines()
    if sorted(got) != sorted(published):
        raise LabError(f"{node} received {len(got)} events for {len(published)} published, and "
                       f"{len(set(published) - set(got))} are missing")


class Run:
    """One workload on one contender, in a lab that is up."""

    def __init__(self, stack: ExitStack, plan: Plan, contender: str, workload: Workload) -> None:
        self.plan = plan
        self.publishers = plan.nodes[:workload.publishers]
        self.subscribers = plan.nodes[-workload.subscribers:]
        self.daemons = [node for node in plan.nodes if node.pid]
        self.interval_s = workload.period_s / workload.publishers
        self.events = 0
        self.own_copies = Counts()
        for link in plan.links:
            # A veth would carry a GSO or TSO packet whole, and count it as one.
            batch("ip", link.namespace, [f"link set {link.device} gso_max_segs 1"])
        self.clients = CONTENDERS[contender](stack, plan, self.publishers, self.subscribers)
        self.read_at, self.counts = self.read_counters()

    def read_counters(self) -> tuple[float, Counts]:
        """What a node has sent is what its port on the switch has received."""
        counts = self.own_copies.copy()
        for node in self.daemons:
            for where, copies in node.query("status")["forwarded"].items():
                counts[node.name, where] = copies
        with inside(self.plan.switch):
            ports = Path("/proc/thread-self/net/dev").read_text()
            now = time.monotonic()
        for line in ports.splitlines()[2:]:
            port, size, packets, *_ = line.replace(":", " ").split()
            counts[port, "bytes"], counts[port, "packets"] = int(size), int(packets)
        return now, counts

    def wait_until(self, moment: float) -> None:
        while (left := moment - time.monotonic()) > 0:
            check_signals()
            self.clients.serve(min(left, 0.1))

    def publish(self, seconds: float) -> list[tuple[Node, bytes]]:
        started, events = time.monotonic(), []
        for n in range(round(seconds / self.interval_s)):
            self.wait_until(started + n * self.interval_s)
            node = self.publishers[self.events % len(self.publishers)]
            payload = str(self.events).encode().ljust(SIZE, b".")
            self.clients.publish(node, payload)
            self.events += 1
            events.append((node, payload))
        self.wait_until(started + seconds)
        return events

    def receive(self, payloads: Sequence[bytes]) -> None:
        """Every subscriber must get exactly these."""
        deadline = time.monotonic() + PATIENCE_S
        for node in self.subscribers:
            arrived = self.clients.take(node)
            while arrived.count(b"\n") < len(payloads) and time.monotonic() < deadline:
                self.wait_until(time.monotonic() + 0.01)
                arrived += self.clients.take(node)
            check_arrivals(f"{node.name} of {self.plan.name}", payloads, arrived)

    def window(self, load_s: float, quiet_s: float) -> Window:
        """Begins where the last one ended, so that no packet goes uncounted."""
        events = self.publish(load_s)
        self.receive([payload for _, payload in events])
        end = time.monotonic() + quiet_s
        for node in self.daemons:
            if own := sum(publisher is node for publisher, _ in events):
                hops = node.route(TOPIC).get("next_hops", [])
                self.own_copies[node.name, "own"] += own * len(hops)
        self.wait_until(end)
        began, before = self.read_at, self.counts
        self.read_at, self.counts = self.read_counters()
        return Window(self.read_at - began, self.counts - before,
                      len(events) * len(self.subscribers))


def run_case(name: str, contender: str, count: int, quick: bool) -> list[dict[str, float]]:
    workload, times = (shrunk(WORKLOADS[name]), QUICK) if quick else (WORKLOADS[name], Schedule())
    # A port that runs XDP leaves the Ethernet header out of its count for some frames.
    plan = Plan(lab_name(f"{contender[0]}-{name}"), workload.nodes, plain_switch=True)
    with running(plan, daemons=contender == "grapevine"), ExitStack() as stack:
        run = Run(stack, plan, contender, workload)
        run.window(0, times.settle_s)
        unused = [run.window(0, times.idle_s / 2) for _ in range(2)]
        run.window(times.warm_up_s, times.cool_down_s)
        windows = [run.window(0, times.idle_s)]
        for _ in range(count):
            windows += [run.window(times.load_s, times.tail_s), run.window(0, times.idle_s)]
    nodes = [node.name for node in plan.nodes]
    # What streams cost long after their last event is taken for idle traffic. These show how much.
    before_events = [{f"unused_{unit}": window.rate(unit, nodes) / len(nodes)
                      for unit in ("packets", "bytes")} for window in unused]
    return before_events + rounds(windows, nodes)


def cost(results: Results, names: Sequence[str], count: int, quick: bool) -> None:
    """All run side by side, as they count packets and not time. One that fails spares the rest."""
    say(f"cost on the wire: {', '.join(names)}")
    with ThreadPoolExecutor(len(WORKLOADS) * len(CONTENDERS)) as pool:
        runs = {case_of(name, contender): pool.submit(run_case, name, contender, count, quick)
                for name in names for contender in CONTENDERS}
    for case, run in runs.items():
        for figures in [] if run.exception() else run.result():
            results.add(case, figures)
    for run in runs.values():
        run.result()
