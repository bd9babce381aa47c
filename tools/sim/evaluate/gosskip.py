# SPDX-License-Identifier: BSD-2-Clause
"""Figures 3 to 5 of the GosSkip report, the same with range filters, and growth."""

from collections import Counter
from collections.abc import Iterator
from math import log2

from figures import Panel, Points, draw
from runs import Part, Run, Runs
from tables import shares, show

RECORDS = {"googleplaystore": "--records @googleplaystore.csv", "synthetic": ""}
KEYS = ["datagrams_per_event", "hit_ratio", "matches_per_event", "mean_hops", "p99_hops",
        "max_hops", "max_degree", "max_noise", "relays_per_event", "rounds_to_converge",
        "control_bytes_per_node_s", "cpu_s"]
SIZES = [100, 300, 1000, 3000, 10000]


def run(runs: Runs, nodes: int, flags: str = "") -> Run:
    return runs("gosskip", f"--nodes {nodes} {flags}")


def percentages(counts: list[int], step: float) -> Points:
    return [(x, 100 * share) for x, share in shares(counts, step)]


def noise_and_hops(runs: Runs, name: str, flags: str) -> Iterator[None]:
    results = {line: run(runs, 1000, f"{records} {flags}") for line, records in RECORDS.items()}
    yield
    draw(runs.out / f"{name}.svg",
         Panel("noise, % of all events", "% of nodes",
               {line: percentages(result["nodes_by_noise"], 100 * result["noise_bin"])
                for line, result in results.items()}),
         Panel("hops", "deliveries",
               {line: list(enumerate(result["deliveries_by_hops"]))
                for line, result in results.items()}))
    show(name, results, KEYS)


def equalities(runs: Runs) -> Iterator[None]:
    return noise_and_hops(runs, "gosskip-equalities", "")


def ranges(runs: Runs) -> Iterator[None]:
    return noise_and_hops(runs, "gosskip-ranges", "--ranges")


def joins(runs: Runs) -> Iterator[None]:
    results = {line: run(runs, 1000, f"{records} --late 700") for line, records in RECORDS.items()}
    yield
    draw(runs.out / "gosskip-joins.svg",
         Panel("hops", "events",
               {line: sorted(Counter(h for h in result["hops_by_late_filter"] if h is not None)
                             .items()) for line, result in results.items()}))
    show("gosskip-joins", results, KEYS)


def growth(runs: Runs) -> Iterator[None]:
    """The largest run stops early, because waiting for its last long link takes minutes."""
    results = {n: run(runs, n, "--rounds 80" if n == SIZES[-1] else "") for n in SIZES}
    axes = "set yrange [0:*]; set logscale x"
    yield
    draw(runs.out / "gosskip-growth.svg",
         Panel("filters", "hops",
               {"mean": [(n, result["mean_hops"]) for n, result in results.items()],
                "99th percentile": [(n, result["p99_hops"]) for n, result in results.items()],
                "log2 N": [(n, log2(n)) for n in SIZES]}, axes),
         Panel("filters", "links",
               {"most": [(n, result["max_degree"]) for n, result in results.items()],
                "2 log2 N": [(n, 2 * log2(n)) for n in SIZES]}, axes))
    show("gosskip-growth", {str(n): result for n, result in results.items()}, KEYS)


def variants(runs: Runs) -> Iterator[None]:
    results = {f"{nodes} nodes {flags}": run(runs, nodes, flags)
               for nodes, flags in [(1000, "--loss 5"), (1000, "--skip-k 4"),
                                    (1000, "--skip-p 0.5"), (100, "--per-node 100")]}
    yield
    show("gosskip-variants", results, KEYS)


PARTS: list[Part] = [equalities, ranges, joins, growth, variants]
