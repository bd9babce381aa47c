# SPDX-License-Identifier: BSD-2-Clause
"""End to end: a publisher, a relay or broker if the contender has one, and up to 8 subscribers."""

from contextlib import ExitStack

from vinelab.plan import Plan
from vinelab.system import say

from .contenders import ENCRYPTED_RIVALS, Contender, set_up
from .results import Case, Results
from .stage import LOAD_CORE, RELAY_CORE, on_cores, pin, poll_in_threads, receive_on

FAN_OUTS = [1, 8]
SIZES = [16, 128, 1024, 1200000]
WINDOWS = [256, 2048, 8192, 32768]  # in events of up to 128 bytes; each contender gets its best
IDLE_RATE = 1000
IDLE_PAIR = "auto", "nats-tls"  # whose latencies at rest are compared

# The fan-outs and sizes of each part: with one thread for all clients, and with a process for each.
LOADS = {"throughput": [(fan_out, size) for fan_out in FAN_OUTS for size in SIZES],
         "processes": [(8, size) for size in SIZES[1:]],
         "jumbo throughput": [(fan_out, size) for fan_out in FAN_OUTS for size in SIZES[1:]],
         "jumbo processes": [(8, size) for size in SIZES[1:]]}

JUMBO_MTU = 9000
XDP_JUMBO_MTU = 3500  # a veth that runs XDP takes no frame that is larger than a page


def choose_window(results: Results, contender: Contender, processes: bool, size: int = 128) -> None:
    """None that would take longer than 200 ms to drain."""
    rates: dict[int, float] = {}
    for window in WINDOWS:
        events = window * 128 // size
        if not rates or 8 * events < max(rates.values()) / 5:
            rates[window] = contender.load(8, size, processes, window=events,
                                           warm_up=results.ms(50),
                                           duration=results.ms(200))["deliveries_per_s"]
    contender.windows[processes] = max(rates, key=rates.__getitem__)


def throughput(results: Results, contenders: list[Contender], part: str) -> None:
    processes = part.endswith("processes")
    for c in contenders:
        choose_window(results, c, processes)
    for fan_out, size in LOADS[part]:
        for _ in range(2 * results.repeats - 1 if (fan_out, size) == (8, 128) else results.repeats):
            for c in contenders:
                results.add(Case(part, c.name, fan_out, size), c.load(
                    fan_out, size, processes, warm_up=results.ms(50), duration=results.ms(250)))


def idle_latency(results: Results, contenders: list[Contender]) -> None:
    """The pair that a ratio rests on runs back to back, and in more rounds than the others."""
    pair = [c for c in contenders if c.name in IDLE_PAIR]
    others = [c for c in contenders if c.name not in IDLE_PAIR]
    for n in range(results.repeats ** 2):
        for fan_out in FAN_OUTS:
            for c in pair if n % results.repeats else pair + others:
                results.add(Case("idle", c.name, fan_out, 128), c.load(
                    fan_out, 128, rate=IDLE_RATE, warm_up=results.ms(50),
                    duration=results.ms(1000)))


def loaded_latency(results: Results, contenders: list[Contender]) -> None:
    for _ in range(results.repeats):
        for fan_out in FAN_OUTS:
            for c in contenders:
                most = results.median(Case("throughput", c.name, fan_out, 128), "deliveries_per_s")
                results.add(Case("half load", c.name, fan_out, 128), c.load(
                    fan_out, 128, rate=round(most / fan_out / 2), warm_up=results.ms(50),
                    duration=results.ms(250)))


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


def relay_cost(results: Results, plans: list[Plan], contenders: list[Contender],
               parts: list[str]) -> None:
    for plan, contender in zip(plans, contenders):
        contender.flags += [f"--guest={pid}" for pid in set_apart(plan)]
    pin([contender.pid for contender in contenders], {RELAY_CORE})
    with on_cores({LOAD_CORE}):
        for _ in range(results.repeats):
            for c in contenders:
                for part in parts:
                    window, ms = (1, 300) if part == "unbatched" else (c.windows[False], 600)
                    results.add(Case(part, c.name, 8, 128), c.load(
                        8, 128, window=window, core=RELAY_CORE, warm_up=results.ms(50),
                        duration=results.ms(ms)))


def end_to_end(results: Results) -> None:
    with ExitStack() as stack:
        plans, contenders = set_up(stack)
        say("end to end: throughput")
        throughput(results, contenders, "throughput")
        say("end to end: throughput with a process for each client")
        throughput(results, contenders, "processes")
        say("end to end: latency")
        idle_latency(results, contenders)
        loaded_latency(results, contenders)
        say("end to end: the relay's CPU")
        relay_cost(results, plans, [c for c in contenders if c.pid], ["batched", "unbatched"])


def jumbo_frames(results: Results) -> None:
    with ExitStack() as stack:
        kinds = ["auto", "user"]
        contenders = [c for c in set_up(stack, JUMBO_MTU, kinds)[1]
                      if c.name in kinds + ENCRYPTED_RIVALS]
        say("jumbo frames: throughput")
        throughput(results, contenders, "jumbo throughput")
        throughput(results, contenders, "jumbo processes")
    with ExitStack() as stack:
        plans, contenders = set_up(stack, XDP_JUMBO_MTU)
        relays = [c for c in contenders if c.pid]
        say("jumbo frames: the relay's CPU")
        for c in relays:
            choose_window(results, c, False)
        redis = next(c for c in relays if c.name == "redis")
        for _ in range(results.repeats):
            results.add(Case("jumbo unsteered", redis.name, 8, 128), redis.load(
                8, 128, warm_up=results.ms(50), duration=results.ms(600)))
        relay_cost(results, plans, relays, ["jumbo batched"])
