# SPDX-License-Identifier: BSD-2-Clause
"""Section IV of the SELECT paper. A graph costs one run for each overlay, whatever the figure."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from figures import Panel, Points, draw, table
from runs import Result, Runs
from vitis import shares, show

STATIC = ["symphony", "bayeux", "omen", "gossipsub"]
GOSSIP = ["vitis-paper", "vitis", "select-paper", "select"]
KEYS = ["feed_hit_ratio", "feed_hops", "hops_bound", "feed_relays", "latency_s", "max_load_share",
        "follow_distance", "mean_degree", "max_degree", "rounds_to_converge", "cpu_s"]
AWAY_KEYS = ["away_departures", "away_max_share", "away_hit_ratio", "away_posts_due",
             "away_posts_missed", "away_gaps", "away_unrouted", "away_repair_s"]
SAMPLES = [500, 1000, 2000]
LINK_COUNTS = [2, 4, 8, 12, 24]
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

    @property
    def overlays(self) -> list[str]:
        """On a large graph a run takes many minutes, so only what the daemon runs is simulated."""
        return STATIC + (GOSSIP if self.nodes < 20000 else ["vitis", "select"])


FACEBOOK = Graph("facebook_combined", 4039)
TWITTER = Graph("twitter-10k", 10005, "--directed")
GRAPHS = {"facebook": FACEBOOK, "twitter": TWITTER, "wosn": Graph("facebook-wosn-part", 60730),
          "slashdot": Graph("soc-Slashdot0902", 82168, "--directed")}


def run(runs: Runs, overlay: str, graph: Graph, more: str = "") -> Result:
    """Vitis chooses as many links as the others: the long ones, and two for the ring."""
    flags = f"--graph @{graph.name}.txt.gz {graph.flags} --bandwidth {MEDIAN_MBIT} {more}"
    if overlay.startswith("vitis"):
        flags += f" --table-size {graph.links + 2}"
    return runs(overlay, flags)


def summarise(title: str, results: Results, keys: Sequence[str]) -> None:
    table(title, ["", *keys],
          ([name, *(result[key] for key in keys)] for name, result in results.items()))


def compare(graph: Graph, results: Results) -> None:
    keys = ["feed_hops", "feed_relays", "latency_s", "max_load_share"]
    table(f"{graph.name}: savings", ["overlay", "against", *keys],
          ([ours, rival, *(f"{1 - results[ours][key] / results[rival][key]:.1%}" for key in keys)]
           for ours in results if ours.startswith("select")
           for rival in results if not rival.startswith("select")))


def load(result: Result) -> Points:
    return [(row["followers"], row["copies_per_node"])
            for row in result["load_by_followers"] if row["followers"]]


def figures(graph: Graph, runs: Runs) -> None:
    """Figures 2, 3, 5 and 7 as tables, and figures 4 and 8 as plots."""
    results = {overlay: run(runs, overlay, graph) for overlay in graph.overlays}
    summarise(graph.name, results, KEYS)
    compare(graph, results)
    draw(runs.out / f"select-{graph.name}.svg",
         Panel("followers", f"{graph.name}: copies sent by a node",
               {overlay: load(result) for overlay, result in results.items()},
               "set logscale xy; set termoption noenhanced"),
         Panel("position", "share of nodes",
               {overlay: shares(result["nodes_by_position"], 1 / 64)
                for overlay, result in results.items() if overlay.startswith(("sym", "sel"))}))


def availability(graph: Graph, result: Result) -> Panel:
    windows = result["away_windows"]
    return Panel("seconds", graph.name,
                 {"online": [(w["end_s"], w["online"] / graph.nodes) for w in windows],
                  "hit ratio before repair": [(w["end_s"], w["hit_ratio"]) for w in windows
                                              if w["hit_ratio"] is not None]},
                 "set yrange [0:1.05]; set termoption noenhanced")


def churn(runs: Runs) -> None:
    """Figure 6."""
    flags = {FACEBOOK: "--invite --away 50", TWITTER: "--away 50"}
    results = {graph.name: run(runs, "select", graph, more) for graph, more in flags.items()}
    summarise("select, grown by invitation", {FACEBOOK.name: results[FACEBOOK.name]},
              ["invited", *KEYS])
    summarise("select under churn", results, AWAY_KEYS)
    draw(runs.out / "select-churn.svg", *(availability(g, results[g.name]) for g in flags))


def sizes(runs: Runs) -> None:
    """Figures 2, 3, 5 and 7 as the network grows."""
    graphs = [*(replace(FACEBOOK, nodes=n, flags=f"--sample {n}") for n in SAMPLES), FACEBOOK]
    sweep = {overlay: [(float(graph.nodes), run(runs, overlay, graph)) for graph in graphs]
             for overlay in FACEBOOK.overlays}
    show(runs, "select-sizes", "nodes", sweep, ["feed_hops", "feed_relays", "latency_s"])
    show(runs, "select-rounds", "nodes",
         {overlay: [(nodes, result) for nodes, result in sweep[overlay] if result["converged"]]
          for overlay in GOSSIP}, ["rounds_to_converge"])


def link_counts(runs: Runs) -> None:
    show(runs, "select-links", "links",
         {overlay: [(n, run(runs, overlay, FACEBOOK, f"--links {n}" * (n != FACEBOOK.links)))
                    for n in LINK_COUNTS]
          for overlay in ("symphony", "select")},
         ["feed_hops", "feed_relays", "mean_degree"])


def single(graph: Graph, overlay: str, runs: Runs) -> None:
    summarise(graph.name, {overlay: run(runs, overlay, graph)}, KEYS)


# A part for each costly run, so that they can be made side by side, and one for each graph.
PARTS: dict[str, Part] = {
    **{f"{name}.{overlay}.run": partial(single, graph, overlay)
       for name, graph in GRAPHS.items() for overlay in graph.overlays if overlay in GOSSIP},
    **{f"{name}.figures": partial(figures, graph) for name, graph in GRAPHS.items()},
    "churn": churn, "sizes": sizes, "links": link_counts}
