# SPDX-License-Identifier: BSD-2-Clause
"""Turns a run's samples into tables, ratios and plots."""

from collections.abc import Iterator
from pathlib import Path

from figures import Panel, draw, table

from . import nats
from .brokers import RIVALS
from .contenders import ENCRYPTED_RIVALS, GRAPEVINES
from .cost import CONTENDERS, WORKLOADS, case_of
from .cost_windows import Estimate, estimate
from .ends import FAN_OUTS, IDLE_PAIR, JUMBO_MTU, LOADS, XDP_JUMBO_MTU
from .relay import SIZES
from .results import Case, Results

EVENTS_IN_DATAGRAM = 8  # of 128 bytes
RATE, PER_CPU = "deliveries_per_s", "deliveries_per_cpu_s"
UNITS = {"copies_per_s": 1e6, RATE: 1e6, PER_CPU: 1e6}

# The title, the part and its figure.
GRIDS = [("The relay alone: million copies a second", "relay", "copies_per_s"),
         ("The relay alone: ns of CPU a copy", "relay", "cpu_ns_per_copy"),
         ("End to end: million deliveries a second", "throughput", RATE),
         ("The same with a process for each client", "processes", RATE),
         (f"With an MTU of {JUMBO_MTU}: million deliveries a second", "jumbo throughput", RATE),
         ("The same with a process for each client", "jumbo processes", RATE),
         *((f"Latency, {part}: {name[:3]} in µs", part, name)
           for part in ("idle", "half load") for name in ("p50_us", "p99_us")),
         *((f"Million deliveries a second of the relay's CPU, {part}", part, PER_CPU)
           for part in ("batched", "unbatched")),
         (f"The same, batched, with an MTU of {XDP_JUMBO_MTU}", "jumbo batched", PER_CPU),
         ("NATS clients in one thread: million deliveries a second", "nats thread", RATE),
         ("NATS clients with a process each: million deliveries a second", "nats processes", RATE),
         *((f"NATS clients: a request's round trip to {whom}, {name[:3]} in µs", part, name)
           for part, whom in (("nats plain", "a plain responder"), ("nats queue", "a queue group"))
           for name in ("p50_us", "p99_us"))]

# For each title its columns: the heading, the figure and its format.
COST_TABLES = {
    "On the wire for each delivery, above idle": [
        ("packets", "packets", ".2f"), ("NATS", "nats_packets", ".2f"),
        ("ratio", "packets_ratio", ".2f"), ("bytes", "bytes", ",.0f"),
        ("NATS", "nats_bytes", ",.0f"), ("ratio", "bytes_ratio", ".2f"),
        ("relays' packets by the kernel", "kernel_share", ".1%")],
    "Idle, for each node and second": [
        ("packets before any event", "unused_packets", ".1f"),
        ("between loads", "idle_packets", ".1f"), ("NATS", "nats_idle_packets", ".2f"),
        ("bytes before any event", "unused_bytes", ",.0f"),
        ("between loads", "idle_bytes", ",.0f"), ("NATS", "nats_idle_bytes", ",.1f")]}


def cell(results: Results, case: Case, name: str) -> str:
    """The median, and half the range of the samples as a share of it."""
    if case not in results.samples:
        return ""
    middle, values = results.median(case, name), results.samples[case][name]
    spread = (max(values) - min(values)) / 2 / (abs(middle) or 1)
    value = float(f"{middle / UNITS.get(name, 1):.3g}")
    return f"{value:.6f}".rstrip("0").rstrip(".") + f" ±{spread:.0%}"


def grid(results: Results, title: str, part: str, name: str) -> None:
    cases = results.cases(part)
    contenders = list(dict.fromkeys(case.contender for case in cases))
    keys = ["fan_out", "size", *["routes"] * (part == "relay")]
    if cases:
        table(title, [*keys, *contenders],
              ([*(getattr(row, key) for key in keys),
                *(cell(results, row._replace(contender=c), name) for c in contenders)]
               for row in sorted({case._replace(contender="") for case in cases})))


def listing(results: Results, title: str, part: str, heading: str = "datapath") -> None:
    if cases := results.cases(part):
        names = list(results.samples[cases[0]])
        table(title, [heading, *names],
              ([case.contender, *(cell(results, case, name) for name in names)] for case in cases))


def at_eight(part: str, contender: str, routes: int = 0) -> Case:
    return Case(part, contender, 8, 128, routes)


def best_broker(results: Results, part: str, name: str) -> Case:
    return max((at_eight(part, rival) for rival in RIVALS),
               key=lambda case: results.median(case, name))


def relay_ratios(results: Results) -> Iterator[tuple[str, float]]:
    many = max(case.routes for case in results.cases("relay"))
    for ours, theirs in [(("xdp", many), ("user", many)), (("xdp", 1), ("user", 1)),
                         (("tc", many), ("user", many)), (("tc", 1), ("user", 1)),
                         (("xdp", 1), ("bare", 1)), (("xdp", many), ("xdp", 1))]:
        yield ("{} ({} in use) over {} ({})".format(*ours, *theirs), results.ratio(
            at_eight("relay", *ours), at_eight("relay", *theirs), "copies_per_s"))
    yield (f"xdp ({many} in use) over xdp (1): fan-out 1", results.ratio(
        Case("relay", "xdp", 1, 128, many), Case("relay", "xdp", 1, 128, 1), "copies_per_s"))


def throughput_ratios(results: Results, names: list[str]) -> Iterator[tuple[str, float]]:
    """Of auto over whichever of these contenders has the best median in each case."""
    for part in filter(results.cases, LOADS):
        clients = part.replace("throughput", "one thread").replace("jumbo", "jumbo frames,")
        for fan_out, size in LOADS[part]:
            best = max((Case(part, name, fan_out, size) for name in names),
                       key=lambda case: results.median(case, RATE))
            yield (f"auto over {best.contender}: {clients}, fan-out {fan_out}, {size} bytes",
                   results.ratio(best._replace(contender="auto"), best, RATE))


def latency_ratios(results: Results) -> Iterator[tuple[str, float]]:
    for fan_out in reversed(FAN_OUTS):
        ours, theirs = (Case("idle", name, fan_out, 128) for name in IDLE_PAIR)
        for name in "p50_us", "p99_us":
            yield (f"idle latency of {ours.contender} over {theirs.contender}: {name[:3]}, "
                   f"fan-out {fan_out}", results.ratio(ours, theirs, name))


def best_for_cpu(results: Results, steered: str, unsteered: str) -> float:
    """Redis has one thread, so what it does on the whole machine it does with one core."""
    return max(results.median(at_eight(unsteered, "redis"), RATE),
               results.median(best_broker(results, steered, PER_CPU), PER_CPU))


def jumbo_cpu_ratios(results: Results) -> Iterator[tuple[str, float]]:
    best = best_for_cpu(results, "jumbo batched", "jumbo unsteered")
    for kind in "auto", "xdp":
        yield (f"{kind} over the best broker, for its CPU: jumbo frames, batched",
               results.median(at_eight("jumbo batched", kind), PER_CPU) / best)


def cpu_ratios(results: Results) -> Iterator[tuple[str, float]]:
    best = best_for_cpu(results, "batched", "throughput")
    for kind in "auto", "xdp":
        yield (f"{kind} over the best broker, for its CPU: batched",
               results.median(at_eight("batched", kind), PER_CPU) / best)
        yield (f"{kind} over the best broker, for its CPU: unbatched", results.ratio(
            at_eight("unbatched", kind), best_broker(results, "unbatched", PER_CPU), PER_CPU))
    if results.cases("relay"):
        copy_ns = results.median(Case("relay", "xdp", 8, SIZES[-1], 1), "cpu_ns_per_copy")
        yield ("xdp over the best broker, for its CPU: the relay alone, saturated",
               EVENTS_IN_DATAGRAM * 1e9 / copy_ns / best)


def nats_ratios(results: Results) -> Iterator[tuple[str, float]]:
    def ratio(part: str, fan_out: int, size: int, name: str) -> float:
        ours, theirs = (Case(part, contender, fan_out, size) for contender in nats.PAIR)
        return results.ratio(ours, theirs, name)

    pair = " over ".join(nats.PAIR)
    for part, processes in nats.THROUGHPUT.items():
        for size in nats.SIZES:
            yield (f"NATS clients, {pair}: {'processes' if processes else 'one thread'}, "
                   f"{size} bytes", ratio(part, nats.FAN_OUT, size, RATE))
    for part in nats.REQUESTS:
        for name in "p50_us", "p99_us":
            yield (f"NATS round trip, {pair}: {name[:3]}, one {part.split()[1]} responder",
                   ratio(part, 1, nats.REQUEST_SIZE, name))


def ratios(results: Results) -> Iterator[tuple[str, float]]:
    if results.cases("relay"):
        yield from relay_ratios(results)
    yield from throughput_ratios(results, ENCRYPTED_RIVALS)
    yield from throughput_ratios(results, ["user"])
    if results.cases("jumbo batched"):
        yield from jumbo_cpu_ratios(results)
    if results.cases("throughput"):
        yield from latency_ratios(results)
        yield from cpu_ratios(results)
    if results.cases("nats plain"):
        yield from nats_ratios(results)
    if results.cases("chain"):
        yield ("latency that xdp adds, over user",
               results.ratio(Case("chain", "xdp"), Case("chain", "user"), "added_us"))


def costs(results: Results) -> dict[str, dict[str, Estimate]]:
    """By workload. It lacks kernel_share if no node forwarded."""
    found = {}
    for workload in WORKLOADS:
        cases = [case_of(workload, contender) for contender in CONTENDERS]
        if not all(case in results.samples for case in cases):
            continue
        ours, theirs = ({name: estimate(values) for name, values in results.samples[case].items()}
                        for case in cases)
        found[workload] = ours | {f"nats_{name}": value for name, value in theirs.items()} | {
            f"{name}_ratio": ours[name].over(theirs[name]) for name in ("packets", "bytes")}
        if "relay_packets" in ours:
            found[workload]["kernel_share"] = ours["kernel_packets"].over(ours["relay_packets"])
    return found


def cost_tables(results: Results) -> None:
    by_workload = costs(results)
    for title, columns in COST_TABLES.items() if by_workload else []:
        table(title, ["", *(heading for heading, _, _ in columns)], (
            [workload, *(" ±".join(format(n, form) for n in row[name]) if name in row else ""
                         for _, name, form in columns)] for workload, row in by_workload.items()))


def panel(results: Results, title: str, cases: list[Case], x: str, name: str) -> Panel:
    lines: dict[str, list[tuple[float, float]]] = {}
    for case in sorted(cases):
        lines.setdefault(case.contender, []).append(
            (getattr(case, x), results.median(case, name) / UNITS[name]))
    return Panel(x.replace("_", "-"), title, dict(lines),
                 "set logscale xy" if x == "size" else "set logscale x 2; set yrange [0:*]")


def plots(results: Results, out: Path) -> None:
    if cases := [case for case in results.cases("relay") if case.size == 128]:
        draw(out / "bench-relay.svg", *(
            panel(results, f"million copies a second, {label}",
                  [case for case in cases if (case.routes > 1) == many], "fan_out", "copies_per_s")
            for label, many in (("one route", False), ("many routes", True))))
    if cases := [case for case in results.cases("throughput")
                 if case.contender in GRAPEVINES + ENCRYPTED_RIVALS]:
        draw(out / "bench-ends.svg", *(
            panel(results, f"million deliveries a second, fan-out {n}",
                  [case for case in cases if case.fan_out == n], "size", "deliveries_per_s")
            for n in sorted({case.fan_out for case in cases})))


def show(results: Results, out: Path) -> None:
    for title, part, name in GRIDS:
        grid(results, title, part, name)
    listing(results, "Latency in a chain, p50", "chain")
    listing(results, "A daemon at rest", "rest")
    listing(results, "Events to a wildcard", "topics", "publishers")
    listing(results, "New topics under loss", "topics loss", "publishers")
    listing(results, "A new topic and a new subscription, p50", "topics latency")
    listing(results, "At rest, a minute after the last new topic", "topics rest", "node")
    listing(results, "A path of 150 ms with 1% loss", "wan loss", "sent as")
    listing(results, "Shares of a bottleneck", "wan bottleneck", "sent as, round trip")
    listing(results, "Three sites 50 ms apart: crossings for each event and other wanting site",
            "sites shared", "subscription, wanting sites, load")
    listing(results, "Wanted in the publisher's site alone: crossings for each event",
            "sites local", "subscription, load, delay")
    listing(results, "From 5 s after the death of a site's way in", "sites failover",
            "subscription, wanting sites, load")
    listing(results, "8 Mbit/s offered, with one subscriber behind 2 Mbit/s", "sites slow",
            "the slow node")
    if rows := list(ratios(results)):
        table("Ratios, at fan-out 8 and 128 bytes unless they say otherwise", ["", "ratio"], rows)
    cost_tables(results)
    plots(results, out)
