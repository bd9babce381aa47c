# SPDX-License-Identifier: BSD-2-Clause
"""End to end: a publishing leaf, a relay or broker, and up to eight subscribing leaves."""

from contextlib import ExitStack
from dataclasses import dataclass

from vinelab.plan import Plan
from vinelab.system import say

from . import brokers
from .results import Case, Results, measure
from .stage import (LOAD_CORE, QUEUES, RELAY_CORE, Star, lab_name, on_cores, pin, poll_in_threads,
                    receive_on, running)

DATAPATHS = ["xdp", "tc", "user"]
FAN_OUTS = [1, 8]
SIZES = [16, 128, 1024, 1200000]
WINDOWS = [256, 2048, 8192, 32768]  # in events of up to 128 bytes; each contender gets its best
IDLE_RATE = 1000


@dataclass
class Contender:
    name: str
    flags: list[str]
    places: list[str]  # the publisher's first
    pid: int | None
    window: int = 0

    def load(self, fan_out: int, size: int, **flags: object) -> dict[str, float]:
        flags.setdefault("window", max(self.window * 128 // max(size, 128), 4))
        return measure("vine-bench-events", *self.flags, *self.places[:1 + fan_out], size=size,
                       **flags)


def set_up(stack: ExitStack) -> tuple[list[Plan], list[Contender]]:
    """The brokers share the links of the user datapath, which carry TSO and GSO packets whole."""
    plans: list[Plan] = [Star(lab_name(kind), 10, kind, leaves=9, queues=QUEUES,
                              plain_switch=kind != "xdp") for kind in DATAPATHS]
    for plan in plans:
        stack.enter_context(running(plan))
    namespaces = [node.link.namespace for node in plans[-1].nodes[1:]]
    return plans, [
        *(Contender(plan.datapath, [], [str(node.run_dir) for node in plan.nodes[1:]],
                    plan.nodes[0].pid) for plan in plans),
        *(Contender(name, broker.flags, namespaces, broker.process.pid)
          for name, broker in brokers.start_all(plans[-1]).items())]


def choose_window(results: Results, contender: Contender) -> None:
    """None that would take longer than 200 ms to drain."""
    rates: dict[int, float] = {}
    for window in WINDOWS:
        if not rates or 8 * window < max(rates.values()) / 5:
            rates[window] = contender.load(8, 128, window=window, warm_up=results.ms(100),
                                           duration=results.ms(250))["deliveries_per_s"]
    contender.window = max(rates, key=rates.__getitem__)


def throughput(results: Results, contenders: list[Contender]) -> None:
    for fan_out in FAN_OUTS:
        for size in SIZES:
            for _ in results.rounds(fan_out, size):
                for c in contenders:
                    results.add(Case("throughput", c.name, fan_out, size), c.load(
                        fan_out, size, warm_up=results.ms(100), duration=results.ms(300)))


def latency(results: Results, contenders: list[Contender]) -> None:
    for _ in range(results.repeats):
        for fan_out in FAN_OUTS:
            for c in contenders:
                most = results.median(Case("throughput", c.name, fan_out, 128), "deliveries_per_s")
                for part, rate in ("idle", IDLE_RATE), ("half load", round(most / fan_out / 2)):
                    results.add(Case(part, c.name, fan_out, 128), c.load(
                        fan_out, 128, rate=rate, warm_up=results.ms(100), duration=results.ms(300)))


def set_apart(plan: Plan) -> list[int | None]:
    """Gives the relay's core all that its interface receives. Returns who else has to run there.

    No veth's ring holds what XDP makes of a backlog. So there the publisher shares the core, and
    waits while the relay and then the switch deal with each of its packets.
    """
    relay, publisher = plan.nodes[:2]
    pin([node.pid for node in plan.nodes], {LOAD_CORE})
    if plan.plain_switch:
        receive_on(relay.link.namespace, "eth0", RELAY_CORE)
        receive_on(plan.switch, relay.link.port, LOAD_CORE)
        return []
    pin([publisher.pid], {RELAY_CORE})
    poll_in_threads(relay.link.namespace, "eth0", RELAY_CORE, priority=1)
    return [publisher.pid, *poll_in_threads(plan.switch, relay.link.port, RELAY_CORE, priority=2)]


def relay_cost(results: Results, plans: list[Plan], contenders: list[Contender]) -> None:
    for plan, contender in zip(plans, contenders):
        contender.flags += [f"--guest={pid}" for pid in set_apart(plan)]
    pin([contender.pid for contender in contenders], {RELAY_CORE})
    with on_cores({LOAD_CORE}):
        for _ in range(results.repeats):
            for c in contenders:
                for part, window, ms in ("batched", c.window, 600), ("unbatched", 1, 300):
                    results.add(Case(part, c.name, 8, 128), c.load(
                        8, 128, window=window, core=RELAY_CORE, warm_up=results.ms(100),
                        duration=results.ms(ms)))


def end_to_end(results: Results) -> None:
    with ExitStack() as stack:
        plans, contenders = set_up(stack)
        for contender in contenders:
            choose_window(results, contender)
        say("end to end: throughput")
        throughput(results, contenders)
        say("end to end: latency")
        latency(results, contenders)
        say("end to end: the relay's CPU")
        relay_cost(results, plans, contenders)
