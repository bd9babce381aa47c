# SPDX-License-Identifier: BSD-2-Clause
"""Faults are made in the switch, because XDP bypasses a node's own firewall and queues."""

import signal
import sys
from collections.abc import Sequence
from itertools import permutations
from pathlib import Path

from . import crossings, network
from .delay import DETOUR, QUEUE_MS, detour_mac
from .plan import ROUTER, Node, Plan
from .process import Process
from .system import LabError, UsageError, batch, wait_for


def set_rules(plan: Plan, chain: str, rules: Sequence[str], replace: bool = True) -> None:
    network.nft(plan.switch, "\n".join([
        "add table bridge faults",
        f"add chain bridge faults {chain} {{ type filter hook forward priority 0; }}",
        f"flush chain bridge faults {chain}" if replace else "",
        *(f"add rule bridge faults {chain} {rule} drop" for rule in rules), ""]))


def between(plan: Plan, senders: Sequence[Node], receivers: Sequence[Node]) -> str:
    ip = "ip6" if plan.ipv6 else "ip"
    sources, targets = (",".join(node.address for node in nodes) for nodes in (senders, receivers))
    return f"{ip} saddr {{ {sources} }} {ip} daddr {{ {targets} }}"


def partition(plan: Plan, groups: list[list[Node]]) -> None:
    """Replaces the last partition. A single group is parted from all other nodes."""
    named = [node for group in groups for node in group]
    if twice := [node.name for node in named if named.count(node) > 1]:
        raise UsageError(f"{twice[0]} is in two groups")
    if len(groups) == 1:
        groups = [named, [node for node in plan.nodes if node not in named]]
    if not all(groups):
        raise UsageError("the group holds every node, which leaves nobody on the other side")
    set_rules(plan, "partition", [between(plan, a, b) for a, b in permutations(groups, 2)])


def cut(plan: Plan, senders: Sequence[Node], receivers: Sequence[Node]) -> None:
    set_rules(plan, "cut", [between(plan, senders, receivers)], replace=False)


def by_chance(percent: float, matches: Sequence[str]) -> list[str]:
    per_million = round(percent * 10_000)
    return [f"{match} numgen random mod 1000000 <= {per_million - 1}"
            for match in matches if per_million]


def loss(plan: Plan, percent: float) -> None:
    """A frame takes its chance once, even if it crosses the router or the line between sites."""
    set_rules(plan, "loss", by_chance(percent, [f'iifname != "wan*" @ll,40,8 != {ROUTER}']))


def unlimit(plan: Plan, nodes: Sequence[Node]) -> None:
    present = network.switch_devices(plan)
    ports = [node.link.port for node in nodes if f"from-{node.link.port}" in present]
    batch("tc", plan.switch, (f"qdisc del dev {port} {side}"
                              for port in ports for side in ("root", "ingress")))
    batch("ip", plan.switch, (f"link del from-{port}" for port in ports))


def rate(plan: Plan, nodes: Sequence[Node], mbit: float) -> None:
    """Only egress can queue, so what a node sends takes a detour through an ifb device."""
    unlimit(plan, nodes)
    burst = max(round(mbit * 1e6 / 8 / 250), 2 * plan.mtu)  # 4 ms, the slowest usual timer tick
    tbf = f"root tbf rate {round(mbit * 1e6)}bit burst {burst} latency {QUEUE_MS}ms"
    for port in (node.link.port for node in nodes if mbit):
        batch("ip", plan.switch, [f"link add from-{port} up mtu {plan.mtu} type ifb"])
        batch("tc", plan.switch, [
            f"qdisc add dev {port} {tbf}",
            f"qdisc add dev {port} ingress",
            f"qdisc add dev from-{port} {tbf}",
            f"filter add dev {port} ingress u32 match u32 0 0 "
            f"action mirred egress redirect dev from-{port}"])


def start_line(plan: Plan, name: str, call: str) -> None:
    """Runs a function of the module delay, and plugs the taps that it makes into the bridges."""
    line, taps = Process(plan.home / name), [f"{name}{net}" for net in plan.networks]
    archive = str(Path(__file__).parents[1])
    line.spawn(["ip", "netns", "exec", plan.switch, sys.executable, "-Ic",
                f"import sys; sys.path.insert(0, {archive!r}); from vinelab import delay; "
                f"taps = {taps}; delay.{call}"])
    wait_for(lambda: taps[-1] in network.switch_devices(plan) or not line.pid, "the delay line")
    if not line.pid:
        raise LabError(f"the delay line exited:\n{line.log()}")
    for net, tap in zip(plan.networks, taps):
        batch("ip", plan.switch, [f"link set {tap} mtu {plan.mtu} qlen 10000 master net{net} up",
                                  f"link set {tap} type bridge_slave mcast_flood off learning off"])


def delay(plan: Plan, mean_ms: float, jitter_ms: float) -> None:
    if jitter_ms > mean_ms:
        raise UsageError(f"the jitter of {jitter_ms:g} ms exceeds the delay of {mean_ms:g} ms")
    network.steer(plan)
    Process(plan.home / "delay").stop(signal.SIGKILL)
    if mean_ms:
        start_line(plan, "delay", f"serve(taps, {mean_ms / 1000}, {jitter_ms / 1000})")
        network.steer(plan, "delay")


def wan(plan: Plan, delay_ms: float, percent: float, mbit: float) -> None:
    """A bridge picks a port by MAC address alone, so frames between sites get a detour's address.

    The line puts the address back and returns them to the bridge. Loss alone needs no line.
    """
    plan.need_sites("wan")
    leaving = [f"{crossings.once(plan)} " +
               between(plan, nodes, [node for node in plan.nodes if node.site != site])
               for site, nodes in plan.by_site.items()]
    set_rules(plan, "wan", by_chance(percent, leaving))
    network.nft(plan.switch, "add table bridge detour\ndelete table bridge detour\n")
    Process(plan.home / "wan").stop(signal.SIGKILL)
    if not delay_ms and not mbit:
        return
    start_line(plan, "wan", f"serve_sites(taps, {plan.name!r}, {delay_ms / 1000}, {mbit * 1e6})")
    batch("bridge", plan.switch, (f"fdb replace {detour_mac(link.mac)} master static "
                                  f"dev wan{link.network}" for link in plan.links))
    network.nft(plan.switch, "\n".join([
        "add table bridge detour",
        "add chain bridge detour mark_frames { type filter hook prerouting priority 0; }",
        *(f"add rule bridge detour mark_frames {match} @ll,16,16 set {DETOUR}"
          for match in leaving), ""]))


def heal(plan: Plan) -> None:
    if plan.sites:
        wan(plan, 0, 0, 0)
    network.nft(plan.switch, "add table bridge faults\ndelete table bridge faults\n")
    unlimit(plan, plan.nodes)
    delay(plan, 0, 0)
