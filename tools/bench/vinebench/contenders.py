# SPDX-License-Identifier: BSD-2-Clause
"""Who is compared end to end, and in which lab each runs."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field

from vinelab.plan import QUEUES, Node, Plan

from . import brokerless, brokers
from .results import measure
from .stage import Star, lab_name, running

GRAPEVINES = ["auto", "xdp", "user"]  # by the relay's datapath
ENCRYPTED_RIVALS = [*(f"{name}-tls" for name in brokers.RIVALS), *brokerless.ENCRYPTED]


class DefaultLeaf(Node):
    """Has the default datapath, whichever the plan names."""

    def command(self, flags: Sequence[str]) -> list[str]:
        at = flags.index("--datapath")
        return super().command([*flags[:at], *flags[at + 2:]])


class StarOfDefaultLeaves(Star):
    def make_node(self, number: int, leaf: bool, site: str | None) -> Node:
        node = super().make_node(number, leaf, site)
        return DefaultLeaf(self.home, node.link, leaf, site) if leaf else node


@dataclass
class Contender:
    name: str
    flags: list[str]
    places: list[str]  # the publisher's first
    pid: int | None = None  # of the relay or broker
    windows: dict[bool, int] = field(default_factory=dict)  # by whether clients are processes

    def load(self, fan_out: int, size: int, processes: bool = False,
             **flags: object) -> dict[str, float]:
        if "window" not in flags:
            flags["window"] = max(self.windows[processes] * 128 // max(size, 128), 4)
        return measure("vine-bench-events", *self.flags, *["--processes"] * processes,
                       *self.places[:1 + fan_out], size=size, **flags)


def make_plan(kind: str, mtu: int = 1500) -> Plan:
    star = StarOfDefaultLeaves if kind == "xdp" else Star
    return star(lab_name(kind), 10, kind, leaves=9, queues=QUEUES, mtu=mtu,
                plain_switch=kind != "xdp")


def set_up(stack: ExitStack, mtu: int = 1500,
           kinds: Sequence[str] = GRAPEVINES) -> tuple[list[Plan], list[Contender]]:
    """The rivals share the links of the user datapath, which carry TSO and GSO packets whole."""
    plans = [stack.enter_context(running(make_plan(kind, mtu))) for kind in kinds]
    shared = plans[kinds.index("user")]
    namespaces = [node.link.namespace for node in shared.nodes[1:]]
    return plans, [
        *(Contender(plan.datapath, [], [str(node.run_dir) for node in plan.nodes[1:]],
                    plan.nodes[0].pid) for plan in plans),
        *(Contender(name, broker.flags, namespaces, broker.process.pid)
          for name, broker in brokers.start_all(shared).items()),
        *(Contender(name, flags, namespaces)
          for name, flags in brokerless.configure_all(shared.home, shared.nodes[1]).items())]
