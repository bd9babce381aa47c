# SPDX-License-Identifier: BSD-2-Clause
"""Section IV of the SELECT paper. A graph costs one run for each overlay, whatever the figure."""

from collections.abc import Iterator

from figures import Panel, Points, draw
from graphs import FACEBOOK, SLASHDOT, TWITTER
from runs import SEEDS, Part, Run, Runs
from tables import shares, show

STATIC = ["symphony", "bayeux", "omen", "gossipsub"]
KEYS = ["datagrams_per_event", "feed_hops", "hops_bound", "feed_relays", "latency_s",
        "max_load_share", "mean_degree", "max_degree", "rounds_to_converge", "feed_hit_ratio",
        "follow_distance", "control_bytes_per_node_s", "cpu_s", "memory_mib"]


def larger_graphs(runs: Runs) -> Iterator[None]:
    """A run on Slashdot takes many minutes, so there only the daemon's SELECT gossips."""
    graphs = {"soc-Slashdot0902": (SLASHDOT, ["select"]),
              "twitter-10k": (TWITTER, ["vitis-paper", "vitis", "select"])}
    rows = {f"{name}, {overlay}": runs(overlay, flags)
            for name, (flags, gossiping) in graphs.items() for overlay in STATIC + gossiping}
    yield
    show("select-larger-graphs", rows, KEYS)


def load(result: Run) -> Points:
    return [(row["followers"], row["copies_per_node"])
            for row in result["load_by_followers"] if row["followers"]]


def headline(runs: Runs) -> Iterator[None]:
    """Figures 2, 3, 5 and 7 as a table, and figures 4 and 8 as plots."""
    rows = {overlay: runs(overlay, FACEBOOK, SEEDS)
            for overlay in [*STATIC, "vitis-paper", "vitis", "select-paper", "select"]}
    yield
    show("select-headline", rows, KEYS)
    draw(runs.out / "select-load.svg",
         Panel("followers", "copies sent by a node",
               {overlay: load(result) for overlay, result in rows.items() if overlay != "bayeux"},
               "set logscale xy"),
         Panel("position", "share of nodes",
               {overlay: shares(rows[overlay]["nodes_by_position"], 1 / 64)
                for overlay in ("symphony", "select-paper")}))


def churn(runs: Runs) -> Iterator[None]:
    """Figure 6."""
    result = runs("select", f"{FACEBOOK} --invite --away 50")
    yield
    show("select-churn", {"facebook_combined": result},
         ["datagrams_per_event", "feed_hops", "feed_relays", "away_datagrams_per_post",
          "away_departures", "away_hit_ratio", "away_repaired_hit_ratio", "away_posts_due",
          "away_posts_missed", "away_posts_orphaned", "away_posts_early", "away_gaps",
          "away_unrouted"])
    windows = result["away_windows"]
    draw(runs.out / "select-churn.svg",
         Panel("seconds", "share",
               {"online": [(w["end_s"], w["online"] / result["nodes"]) for w in windows],
                "hit ratio before repair": [(w["end_s"], w["hit_ratio"]) for w in windows
                                            if w["hit_ratio"] is not None]},
               "set yrange [0:1.05]"))


def links(runs: Runs) -> Iterator[None]:
    rows = {f"select {flags}": runs("select", f"{FACEBOOK} {flags}")
            for flags in ("--links 2", "", "--links 24")}
    yield
    show("select-links", rows, ["datagrams_per_event", "feed_hops", "feed_relays", "mean_degree"])


PARTS: list[Part] = [larger_graphs, headline, churn, links]
