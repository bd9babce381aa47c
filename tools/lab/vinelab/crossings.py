# SPDX-License-Identifier: BSD-2-Clause
"""Counts what passes between sites, with nftables counters in the switch."""

import json
from collections.abc import Iterator
from itertools import permutations
from typing import Any

from . import network
from .plan import NEAR, Plan
from .system import run

TABLE = "bridge crossings"
KINDS = ("data", "other")
DATA = "meta l4proto udp @th,72,8 { 16, 17 }"  # VINE_TYPE_DATA and VINE_TYPE_KEYED


def once(plan: Plan) -> str:
    """Matches a packet on just one of its passes through the switch.

    Of the two legs by the router it takes the far one, which has the nodes' addresses despite NAT.
    """
    match = 'iifname != "wan*"'
    if plan.router_links:
        near = plan.router_links[NEAR]
        match += f' iifname != "{near.port}" ether daddr != {near.mac}'
    return match


def commands(plan: Plan) -> Iterator[str]:
    ip = "ip6" if plan.ipv6 else "ip"
    yield f"add table {TABLE}"
    for source, target in permutations(plan.by_site, 2):
        yield from (f"add counter {TABLE} {source}_{target}_{kind}" for kind in KINDS)
    for site in plan.by_site:
        yield f"add chain {TABLE} {site}"
        for kind, match in zip(KINDS, (DATA, "")):
            counters = ", ".join(f'{node.address}: "{site}_{node.site}_{kind}"'
                                 for node in plan.nodes if node.site != site)
            yield (f"add rule {TABLE} {site} {match} "
                   f"counter name {ip} daddr map {{ {counters} }} accept")
    chains = ", ".join(f"{node.address}: goto {node.site}" for node in plan.nodes)
    # The faults have priority 0, so what they drop is not counted.
    yield f"add chain {TABLE} by_source {{ type filter hook forward priority 1; }}"
    yield f"add rule {TABLE} by_source {once(plan)} {ip} saddr vmap {{ {chains} }}"


def count(plan: Plan) -> None:
    network.nft(plan.switch, "".join(f"{line}\n" for line in commands(plan)))


def read(plan: Plan, reset: bool = False) -> list[dict[str, Any]]:
    """The packets and bytes of each kind, for each ordered pair of sites."""
    plan.need_sites("crossings")
    listed = json.loads(run("ip", "netns", "exec", plan.switch, "nft", "--json",
                            "reset" if reset else "list", f"counters table {TABLE}"))
    counters = {counter["name"]: {unit: counter[unit] for unit in ("packets", "bytes")}
                for item in listed["nftables"] if (counter := item.get("counter"))}
    return [{"from": source, "to": target,
             **{kind: counters[f"{source}_{target}_{kind}"] for kind in KINDS}}
            for source, target in permutations(plan.by_site, 2)]
