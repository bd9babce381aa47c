# SPDX-License-Identifier: BSD-2-Clause
"""Section IV of the Vitis paper, with the daemon's own rules beside the published ones."""

from collections.abc import Iterator

from figures import Panel, draw, table
from graphs import FACEBOOK, TWITTER
from runs import SEEDS, Part, Runs
from tables import shares, show

WORKLOADS = ["random", "low", "high"]
OVERLAYS = ["gossipsub", "rvr", "vitis-paper", "vitis"]
KEYS = ["datagrams_per_event", "copies_per_event", "relays_per_event", "overhead", "mean_hops",
        "mean_degree", "max_degree", "hit_ratio", "rounds_to_converge"]


def synthetic(workload: str, nodes: int = 2000) -> str:
    return f"--nodes {nodes} --workload {workload}"


def headline(runs: Runs) -> Iterator[None]:
    workloads = {**{w: synthetic(w) for w in WORKLOADS}, "facebook_combined": FACEBOOK}
    rows = {f"{name}, {overlay}": runs(overlay, flags, SEEDS)
            for name, flags in workloads.items() for overlay in OVERLAYS}
    yield
    show("vitis-headline", rows, [*KEYS, "datagram_sample"])
    show("vitis-streams", {name: rows[f"{name}, vitis"] for name in workloads},
         ["stream_copies_per_node", "stream_mean_hops", "stream_flood_hops", "rounds_to_converge",
          "control_bytes_per_node_s", "cpu_s"])


def aged(runs: Runs) -> Iterator[None]:
    """Each change of a tree costs a survey, and trees change less as the cluster gets older."""
    rows = {w: runs("vitis", f"{synthetic(w)} --rounds 600") for w in ("random", "high")}
    yield
    show("vitis-aged", rows, KEYS)


def churn(runs: Runs) -> Iterator[None]:
    overlays = OVERLAYS[1:]
    skype = {o: runs(o, "--churn @SKYPE.avt --topics 2000 --per-node 20") for o in overlays}
    crowd = {o: runs(o, "--nodes 1000 --flash-crowd 1000") for o in overlays}
    yield
    show("vitis-skype", skype,
         ["churn_datagrams_per_post", "copies_per_event", "mean_hops", "hit_ratio",
          "min_window_hit_ratio", "churn_repaired_hit_ratio", "churn_posts_due",
          "churn_posts_missed", "churn_posts_orphaned", "churn_posts_early", "churn_gaps"])
    table("vitis-skype-windows", ["", "windows", "below 0.99"],
          ([overlay, len(r["windows"]), sum(w["hit_ratio"] < 0.99 for w in r["windows"])]
           for overlay, r in skype.items()))
    show("vitis-flash-crowd", crowd, ["hit_ratio"])
    draw(runs.out / "vitis-churn.svg",
         *(Panel("days", f"{overlay}: hit ratio before repair",
                 {overlay: [(w["start_s"] / 86400, w["hit_ratio"]) for w in r["windows"]]},
                 "set yrange [0.9:1]", "lines") for overlay, r in skype.items()))


def full_size(runs: Runs) -> Iterator[None]:
    """The paper's own scale."""
    workloads = {"random": (synthetic("random", 10000), OVERLAYS),
                 "high": (synthetic("high", 10000), OVERLAYS),
                 "twitter-10k": (TWITTER, ["opt", *OVERLAYS])}
    rows = {f"{name}, {overlay}": runs(overlay, flags)
            for name, (flags, overlays) in workloads.items() for overlay in overlays}
    unbounded = runs("opt-unbounded", "--graph @twitter-10k.txt.gz --directed")
    yield
    show("vitis-full-size", rows, [*KEYS, "datagram_sample", "cpu_s", "memory_mib"])
    table("vitis-spread", ["", "nodes with overhead of 20% or more"],
          ([name, sum(share for _, share in shares(rows[name]["nodes_by_overhead"], 0.1)[2:])]
           for name in ("random, rvr", "random, vitis-paper", "high, vitis-paper")))
    degrees = [share for _, share in shares(unbounded["nodes_by_degree"], 1)]
    table("vitis-opt-degrees", ["hit ratio", "above 15", "above 200", "greatest"],
          [[unbounded["hit_ratio"], sum(degrees[16:]), sum(degrees[201:]),
            unbounded["max_degree"]]])


def sweeps(runs: Runs) -> Iterator[None]:
    """Random subscriptions, where there is most to gain."""
    rows = {f"{overlay} {flags}": runs(overlay, f"{synthetic('random')} {flags}")
            for flags in ("", "--table-size 35", "--rate-skew 3")
            for overlay in ("rvr", "vitis-paper")}
    yield
    show("vitis-sweeps", rows, ["copies_per_event", "overhead", "mean_hops", "hit_ratio"])


def sites(runs: Runs) -> Iterator[None]:
    rows = {flags or "named": runs("vitis", f"--nodes 2000 --sites 10 {flags}")
            for flags in ("", "--unnamed-sites", "--unnamed-sites --ignore-round-trips")}
    yield
    show("vitis-sites", rows,
         ["datagrams_per_event", "mean_latency_ms", "direct_latency_ms", "crossings_per_site",
          "stream_crossings_per_site", "mean_degree", "control_bytes_per_node_s", "hit_ratio"])


PARTS: list[Part] = [headline, aged, churn, full_size, sweeps, sites]
