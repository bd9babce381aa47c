# SPDX-License-Identifier: BSD-2-Clause
"""Section IV of the SELECT paper. A graph costs one run for each overlay, whatever the figure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from figures import Panel, Points, draw, table
from runs import Result, Runs
from vitis import shares, show

STATIC = ["symphony", "bayeux"]
GOSSIP = ["vitis-paper", "vitis", "select-paper", "select"]
KEYS = ["feed_hit_ratio", "feed_hops", "hops_bound", "feed_relays", "latency_s", "last_latency_s",
        "max_load_share", "follow_distance", "mean_degree", "max_degree", "rounds_to_converge",
        "cpu_s"]
AWAY_KEYS = ["away_max_share", "away_hit_ratio", "away_posts_due", "away_posts_missed",
             "away_gaps", "away_unrouted", "away_repair_s"]
SAMPLES = [500, 1000, 2000]
LINK_COUNTS = [2, 4, 8, 12, 16, 24]
MEDIAN_MBIT = 100

Results = dict[str, Result]
Part = Callable[[Runs], None]


@dataclass(frozen=True)
class Graph:
    name: str
    nodes: int
    flags: str = ""

    @property
    def links(self) -> int:
        return math.ceil(math.log2(self.nodes))


FACEBOOK = Graph("facebook_combined", 4039)
GRAPHS = {"facebook": FACEBOOK,
          "twitter": Graph("twitter-10k", 10005, "--directed"),
          "wosn": Graph("facebook-wosn-part", 60730),
          "slashdot": Graph("soc-Slashdot0902", 82168, "--directed")}


def run(runs: Runs, overlay: str, graph: Graph, links: int | None = None) -> Result:
    """Vitis chooses as many links as the others: the long ones, and two for the ring."""
    flags = f"--graph @{graph.name}.txt.gz {graph.flags} --bandwidth {MEDIAN_MBIT}"
    if overlay.startswith("vitis"):
        flags += f" --table-size {graph.links + 2}"
    if links not in (None, graph.links):
        flags += f" --links {links}"
    elif overlay == "select" and graph in GRAPHS.values():
        flags += " --away 50"
    return runs(overlay, flags + ("" if overlay in STATIC else " --invite"))


def summarise(title: str, results: Results, keys: Sequence[str]) -> None:
    table(title, ["overlay", *keys],
          ([overlay, *(result[key] for key in keys)] for overlay, result in results.items()))


def compare(graph: Graph, results: Results) -> None:
    def saving(ours: Result, rival: Result, key: str) -> str:
        return f"{1 - ours[key] / rival[key]:.1%}" if rival[key] else ""

    table(f"{graph.name}: savings", ["overlay", "against", "hops", "relays", "latency"],
          ([ours, rival, *(saving(results[ours], results[rival], key)
                           for key in ("feed_hops", "feed_relays", "latency_s"))]
           for ours in ("select-paper", "select") for rival in results
           if not rival.startswith("select")))


def load(result: Result) -> Points:
    return [(row["followers"], row["copies_per_node"])
            for row in result["load_by_followers"] if row["followers"]]


def availability(result: Result, nodes: int) -> dict[str, Points]:
    windows = result["away_windows"]
    return {"online": [(w["end_s"], w["online"] / nodes) for w in windows],
            "hit ratio before repair": [(w["end_s"], w["hit_ratio"]) for w in windows]}


def figures(runs: Runs, graph: Graph) -> None:
    """Figures 2, 3, 5 and 7 as tables, and figures 4, 6 and 8 as plots."""
    results = {overlay: run(runs, overlay, graph) for overlay in STATIC + GOSSIP}
    summarise(graph.name, results, KEYS)
    compare(graph, results)
    summarise(f"{graph.name}: churn", {"select": results["select"]}, AWAY_KEYS)
    draw(runs.out / f"select-{graph.name}.svg",
         Panel("followers", "copies sent by a node",
               {overlay: load(result) for overlay, result in results.items()}, "set logscale xy"),
         Panel("seconds", "select under churn", availability(results["select"], graph.nodes)),
         Panel("position", "share of nodes",
               {overlay: shares(results[overlay]["nodes_by_position"], 1 / 64)
                for overlay in ("symphony", "select-paper", "select")}))


def baselines(runs: Runs) -> None:
    """Takes seconds. The bounds are for K, 2K + 2 and 3K links in both directions."""
    for graph in GRAPHS.values():
        summarise(graph.name, {overlay: run(runs, overlay, graph) for overlay in STATIC},
                  ["mean_hops", "relays_per_event", "feed_route_hops", *KEYS])
    table("least mean hops", ["graph", "degree", "hops"],
          ([graph.name, degree, run(runs, "symphony", graph)["hops_bound_by_degree"][degree]]
           for graph in GRAPHS.values()
           for degree in (graph.links, 2 * graph.links + 2, 3 * graph.links)))


def sizes(runs: Runs) -> None:
    """Figures 2, 3, 5 and 7 as the network grows."""
    graphs = [*(Graph(FACEBOOK.name, n, f"--sample {n}") for n in SAMPLES), FACEBOOK]
    sweep = {overlay: [(float(graph.nodes), run(runs, overlay, graph)) for graph in graphs]
             for overlay in STATIC + GOSSIP}
    show(runs, "select-sizes", "nodes", sweep, ["feed_hops", "feed_relays", "latency_s"])
    show(runs, "select-rounds", "nodes",
         {overlay: [(nodes, result) for nodes, result in sweep[overlay] if result["converged"]]
          for overlay in GOSSIP}, ["rounds_to_converge"])


def link_counts(runs: Runs) -> None:
    show(runs, "select-links", "links",
         {overlay: [(links, run(runs, overlay, FACEBOOK, links)) for links in LINK_COUNTS]
          for overlay in ("symphony", "select-paper", "select")},
         ["feed_hops", "feed_relays", "mean_degree"])


def graph_parts(name: str, graph: Graph) -> dict[str, Part]:
    """A part for each costly run, so that they can be made one at a time, and one for them all."""
    def single(overlay: str) -> Part:
        return lambda runs: summarise(graph.name, {overlay: run(runs, overlay, graph)}, KEYS)

    return {**{f"{name}.{overlay}.run": single(overlay) for overlay in GOSSIP},
            f"{name}.figures": lambda runs: figures(runs, graph)}


PARTS: dict[str, Part] = {
    "baselines": baselines, "sizes": sizes, "links": link_counts,
    **{key: part for name, graph in GRAPHS.items()
       for key, part in graph_parts(name, graph).items()}}
