# SPDX-License-Identifier: BSD-2-Clause
"""Section IV of the Vitis paper, with the daemon's own rules beside the published ones."""

from collections.abc import Sequence

from figures import Panel, Points, draw, table
from runs import Result, Runs

WORKLOADS = ["random", "low", "high"]
TWITTER = "--graph @twitter-10k.txt.gz --directed"
GRAPHS = {"facebook_combined": "--graph @facebook_combined.txt.gz", "twitter-10k": TWITTER}
TABLE_SIZES = [15, 25, 35]

Sweep = dict[str, list[tuple[float, Result]]]


def synthetic(workload: str) -> str:
    return f"--nodes 10000 --workload {workload}"


def varied(flag: str, value: float, default: float) -> str:
    """Leaving a default out lets several figures share one run."""
    return "" if value == default else f" --{flag} {value}"


def show(runs: Runs, name: str, x_label: str, sweep: Sweep,
         keys: Sequence[str] = ("overhead", "mean_hops")) -> None:
    draw(runs.out / f"{name}.svg",
         *(Panel(x_label, key.replace("_", " "),
                 {line: [(x, result[key]) for x, result in points]
                  for line, points in sweep.items()}) for key in keys))
    table(name, ["", x_label, *keys],
          ([line, x, *(result[key] for key in keys)]
           for line, points in sweep.items() for x, result in points))


def shares(histogram: Sequence[int], step: float) -> Points:
    return [(i * step, count / sum(histogram)) for i, count in enumerate(histogram)]


def headline(runs: Runs) -> None:
    keys = ["copies_per_event", "hit_ratio", "relays_per_event", "overhead", "mean_hops",
            "copies_per_node", "stream_copies_per_node", "stream_mean_hops", "stream_flood_hops",
            "mean_degree", "max_degree", "rounds_to_converge", "control_bytes_per_node_s", "cpu_s"]
    table("headline", ["workload", "overlay", *keys],
          ([name, overlay, *(runs(overlay, flags).get(key, "") for key in keys)]
           for name, flags in {**{w: synthetic(w) for w in WORKLOADS}, **GRAPHS}.items()
           for overlay in ("gossipsub", "rvr", "vitis-paper", "vitis")))


def friends(runs: Runs) -> None:
    """With no friends, the table is RVR's."""
    show(runs, "vitis-friends", "friends",
         {w: [(0, runs("rvr", synthetic("random"))),
              *((13 - sw, runs("vitis-paper", synthetic(w) + varied("sw-links", sw, 1)))
                for sw in (7, 1))] for w in WORKLOADS})


def spread(runs: Runs) -> None:
    results = {"rvr": runs("rvr", synthetic("random")),
               **{f"{overlay} {w}": runs(overlay, synthetic(w))
                  for overlay in ("vitis-paper", "vitis") for w in ("random", "high")}}
    lines = {name: shares(result["nodes_by_overhead"], 0.1) for name, result in results.items()}
    draw(runs.out / "vitis-spread.svg", Panel("overhead of a node", "share of nodes", lines))
    table("vitis-spread", ["", "nodes with overhead of 20% or more"],
          ([name, sum(share for _, share in points[2:])] for name, points in lines.items()))


def synthetic_sweep(runs: Runs, flag: str, values: Sequence[float]) -> Sweep:
    """Random subscriptions, where there is most to gain."""
    return {overlay: [(x, runs(overlay, synthetic("random") + varied(flag, x, values[0])))
                      for x in values] for overlay in ("rvr", "vitis-paper")}


def table_sizes(runs: Runs) -> None:
    show(runs, "vitis-table-size", "table size", synthetic_sweep(runs, "table-size", TABLE_SIZES))


def skew(runs: Runs) -> None:
    show(runs, "vitis-skew", "rate skew", synthetic_sweep(runs, "rate-skew", [0, 1, 3]))


def twitter(runs: Runs) -> None:
    sweep = {overlay: [(float(size), runs(overlay, TWITTER + varied("table-size", size, 15)))
                       for size in (15, 35)] for overlay in ("rvr", "vitis-paper", "opt")}
    show(runs, "vitis-twitter", "table size", sweep, ["hit_ratio", "overhead", "mean_hops"])

    result = runs("opt-unbounded", TWITTER)
    degrees = shares(result["nodes_by_degree"], 1)
    draw(runs.out / "vitis-opt-degrees.svg",
         Panel("degree", "share of nodes", {"opt-unbounded": degrees},
               "set logscale xy; set xrange [1:*]", "points"))
    table("vitis-opt-degrees", ["hit ratio", "above 15", "above 200", "greatest"],
          [[result["hit_ratio"], sum(share for _, share in degrees[16:]),
            sum(share for _, share in degrees[201:]), result["max_degree"]]])


def churn(runs: Runs) -> None:
    scenes = {"Skype": "--churn @SKYPE.avt", "flash crowd": "--nodes 1000 --flash-crowd 1000"}
    results = {(scene, overlay): runs(overlay, flags)
               for scene, flags in scenes.items() for overlay in ("rvr", "vitis")}
    draw(runs.out / "vitis-churn.svg",
         *(Panel("days", key.replace("_", " "),
                 {overlay: [(w["start_s"] / 86400, w[key]) for w in result["windows"][::step]]
                  for (scene, overlay), result in results.items() if scene == "Skype"}, "", "lines")
           for key, step in [("hit_ratio", 1), ("overhead", 8), ("mean_hops", 8)]))
    table("vitis-churn", ["", "overlay", "mean hit ratio", "worst window", "windows below 0.99",
                          "windows"],
          ([scene, overlay, r["hit_ratio"], r["min_window_hit_ratio"],
            sum(w["hit_ratio"] < 0.99 for w in r["windows"]), len(r["windows"])]
           for (scene, overlay), r in results.items()))


PARTS = [headline, friends, spread, table_sizes, skew, twitter, churn]
