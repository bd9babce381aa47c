# SPDX-License-Identifier: BSD-2-Clause
"""Turns a run's samples into tables, ratios and plots."""

from collections.abc import Callable, Iterator
from pathlib import Path

from figures import Panel, draw, table

from .brokers import RIVALS
from .relay import SIZES
from .results import Case, Results

EVENTS_IN_DATAGRAM = 8  # of 128 bytes
PER_CPU = "deliveries_per_cpu_s"
UNITS = {"copies_per_s": 1e6, "deliveries_per_s": 1e6, PER_CPU: 1e6}

# The title, the part and its figure.
GRIDS = [("The relay alone: million copies a second", "relay", "copies_per_s"),
         ("The relay alone: ns of CPU a copy", "relay", "cpu_ns_per_copy"),
         ("End to end: million deliveries a second", "throughput", "deliveries_per_s"),
         *((f"Latency, {part}: {name[:3]} in µs", part, name)
           for part in ("idle", "half load") for name in ("p50_us", "p99_us")),
         *((f"Million deliveries a second of the relay's CPU, {part}", part, PER_CPU)
           for part in ("batched", "unbatched"))]


def cell(results: Results, case: Case, name: str) -> str:
    """The median, and half the range of the samples as a share of it."""
    if case not in results.samples:
        return ""
    middle, values = results.median(case, name), results.samples[case][name]
    value = float(f"{middle / UNITS.get(name, 1):.3g}")
    return f"{value:g} ±{(max(values) - min(values)) / 2 / (abs(middle) or 1):.0%}"


def grid(results: Results, title: str, part: str, name: str) -> None:
    cases = results.cases(part)
    contenders = list(dict.fromkeys(case.contender for case in cases))
    keys = ["fan_out", "size", *["routes"] * (part == "relay")]
    if cases:
        table(title, [*keys, *contenders],
              ([*(getattr(row, key) for key in keys),
                *(cell(results, row._replace(contender=c), name) for c in contenders)]
               for row in sorted({case._replace(contender="") for case in cases})))


def listing(results: Results, title: str, part: str) -> None:
    if cases := results.cases(part):
        names = list(results.samples[cases[0]])
        table(title, ["datapath", *names],
              ([case.contender, *(cell(results, case, name) for name in names)] for case in cases))


def ratios(results: Results) -> Iterator[tuple[str, float]]:
    def at_eight(part: str, name: str) -> Callable[..., float]:
        return lambda who, routes=0: results.median(Case(part, who, 8, 128, routes), name)

    secure = [f"{rival}-tls" for rival in RIVALS]
    if cases := results.cases("relay"):
        copies, many = at_eight("relay", "copies_per_s"), max(case.routes for case in cases)
        for kind in "xdp", "tc":
            yield f"{kind} over user, {many} routes", copies(kind, many) / copies("user", many)
            yield f"{kind} over user, 1 route", copies(kind, 1) / copies("user", 1)
        yield "xdp over bare", copies("xdp", 1) / copies("bare", 1)
        yield f"xdp, {many} routes over 1", copies("xdp", many) / copies("xdp", 1)
    if results.cases("throughput"):
        rate, cost = at_eight("throughput", "deliveries_per_s"), at_eight("batched", PER_CPU)
        # Redis has one thread, so what it does on the whole machine it does with one core.
        best = max(rate("redis"), *map(cost, RIVALS))
        yield "xdp over the best rival, for its CPU: batched", cost("xdp") / best
        if results.cases("relay"):
            full = results.median(Case("relay", "xdp", 8, SIZES[-1], 1), "cpu_ns_per_copy")
            yield "the same for the relay alone, saturated", EVENTS_IN_DATAGRAM * 1e9 / full / best
        cost = at_eight("unbatched", PER_CPU)
        yield "the same unbatched", cost("xdp") / max(map(cost, RIVALS))
        for kind in "xdp", "tc", "user":
            yield f"{kind} over the best rival with TLS", rate(kind) / max(map(rate, secure))
    if results.cases("chain"):
        xdp, user = (results.median(Case("chain", kind), "added_us") for kind in ("xdp", "user"))
        yield "latency that xdp adds, over user", xdp / user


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
    if cases := results.cases("throughput"):
        draw(out / "bench-ends.svg", *(
            panel(results, f"million deliveries a second, fan-out {n}",
                  [case for case in cases if case.fan_out == n], "size", "deliveries_per_s")
            for n in sorted({case.fan_out for case in cases})))


def show(results: Results, out: Path) -> None:
    for title, part, name in GRIDS:
        grid(results, title, part, name)
    listing(results, "Latency in a chain, p50", "chain")
    listing(results, "A daemon at rest", "rest")
    table("Ratios at fan-out 8 and 128 bytes", ["", "ratio"], ratios(results))
    plots(results, out)
