# SPDX-License-Identifier: BSD-2-Clause
"""What a lab consists of: its names, addresses and paths. Nothing here changes the system."""

import json
import os
import re
from dataclasses import asdict, dataclass, field
from pathlib import Path

from .daemon import Daemon
from .system import LabError, UsageError

ROOT = Path("/run/vine-lab")
MAX_NODES = 250
MAX_SITES = 32
IPV6_MIN_MTU = 1280
ROUTER = 254  # its host number on both networks
QUEUES = min(os.cpu_count() or 1, 8)  # one for each core, as a NIC has

# The two networks, with addresses set aside for documentation. The second is behind the router.
NEAR, FAR = 0, 1
PREFIXES = {False: ("192.0.2.", "198.51.100."), True: ("2001:db8::", "2001:db8:1::")}


def home_of(lab: str) -> Path:
    if not re.fullmatch(r"[A-Za-z0-9][\w-]{0,31}", lab, re.ASCII):
        raise UsageError(f"lab name '{lab}': expected up to 32 letters, digits, '-' and '_'")
    return ROOT / lab


def namespace_of(lab: str, part: str) -> str:
    return f"vine-lab.{lab}.{part}"


def port_of(mac: bytes) -> str:
    """A MAC address ends in the network and the host number, which also name the switch port."""
    return f"router{mac[4]}" if mac[5] == ROUTER else f"n{mac[5]}"


def shares(total: int, parts: int) -> list[int]:
    """As equal as can be, with the larger ones first."""
    return [total // parts + (part < total % parts) for part in range(parts)]


@dataclass(frozen=True)
class Link:
    """A veth from a node or the router to the switch."""

    namespace: str
    device: str
    network: int
    number: int
    address: str

    @property
    def mac(self) -> str:
        return f"02:76:00:00:{self.network:02x}:{self.number:02x}"

    @property
    def port(self) -> str:
        return port_of(bytes.fromhex(self.mac.replace(":", "")))


class Node(Daemon):
    def __init__(self, home: Path, link: Link, leaf: bool, site: str | None) -> None:
        super().__init__(home, link.port, link.address)
        self.link = link
        self.leaf = leaf
        self.site = site
        self.pin_dir = home / "bpf" / "vine" / self.name


@dataclass
class Plan:
    name: str
    size: int
    datapath: str = "auto"
    ipv6: bool = False
    leaves: int = 0
    mtu: int = 1500
    routed: int = 0
    nat: bool = False
    arp: bool = False
    plain_switch: bool = False
    queues: int = 1
    sites: int = 0
    unnamed_sites: bool = False
    flags: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if max(self.leaves, self.routed) >= self.size:
            raise UsageError(f"--leaves and --routed must be less than the {self.size} nodes, "
                             "which include them")
        if self.nat and (self.routed or not self.leaves):
            raise UsageError("--nat puts the leaves behind the router: give --leaves, not --routed")
        if self.ipv6 and self.mtu < IPV6_MIN_MTU:
            raise UsageError(f"--mtu {self.mtu}: IPv6 needs at least {IPV6_MIN_MTU}")
        if self.sites > self.size - self.leaves:
            raise UsageError(f"--sites {self.sites}: each site needs a node that is not a leaf, "
                             f"and there are {self.size - self.leaves}")
        if self.unnamed_sites and not self.sites:
            raise UsageError("--unnamed-sites needs --sites K")
        self.home = home_of(self.name)
        self.switch = namespace_of(self.name, "switch")
        self.router = namespace_of(self.name, "router")
        self.networks = [NEAR, FAR] if self.nat or self.routed else [NEAR]
        self.nodes = self.make_nodes()
        self.by_site: dict[str, list[Node]] = {}
        for node in self.nodes:
            if node.site:
                self.by_site.setdefault(node.site, []).append(node)
        self.router_links = [Link(self.router, f"eth{net}", net, ROUTER, self.address(net, ROUTER))
                             for net in self.networks if FAR in self.networks]
        self.links = [node.link for node in self.nodes] + self.router_links

    def address(self, network: int, number: int) -> str:
        return f"{PREFIXES[self.ipv6][network]}{number}"

    def make_nodes(self) -> list[Node]:
        """The leaves are shared among the sites, and are the last nodes of each."""
        nodes: list[Node] = []
        parts = self.sites or 1
        for part, (size, leaves) in enumerate(zip(shares(self.size, parts),
                                                  shares(self.leaves, parts)), 1):
            for leaf in [False] * (size - leaves) + [True] * leaves:
                nodes.append(self.make_node(len(nodes) + 1, leaf,
                                            f"s{part}" if self.sites else None))
        return nodes

    def make_node(self, number: int, leaf: bool, site: str | None) -> Node:
        network = FAR if (leaf if self.nat else number > self.size - self.routed) else NEAR
        link = Link(namespace_of(self.name, f"n{number}"), "eth0", network, number,
                    self.address(network, number))
        return Node(self.home, link, leaf, site)

    def joins(self, node: Node) -> list[Node]:
        """The first node and two more, of the node's own site if it has them.

        A leaf joins in its own site alone, and leaves spread their spares over the nodes there.
        """
        others = [other for other in self.nodes if not other.leaf and other is not node and
                  (other.site == node.site or not node.leaf)]
        spares = sorted(others[1:], key=lambda other: other.site != node.site)
        turn = node.link.number % len(spares) if node.leaf and spares else 0
        return others[:1] + (spares[turn:] + spares[:turn])[:2]

    def select(self, text: str) -> list[Node]:
        """The nodes that "3", "n3", "1-4", "s2" or "1,3,n7-n9,s3-s4" name."""
        numbers: set[int] = set()
        for part in text.split(","):
            if part.strip().lower().startswith("s"):
                numbers.update(node.link.number for node in self.select_sites(part))
                continue
            match = re.fullmatch(r"n?(\d{1,9})(?:-n?(\d{1,9}))?", part.strip().lower())
            first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
            if not 1 <= first <= last <= self.size:
                raise UsageError(f"no node '{part}': this lab has n1 to n{self.size}")
            numbers.update(range(first, last + 1))
        return [self.nodes[number - 1] for number in sorted(numbers)]

    def select_sites(self, text: str) -> list[Node]:
        match = re.fullmatch(r"s(\d{1,9})(?:-s?(\d{1,9}))?", text.strip().lower())
        first, last = (int(match[1]), int(match[2] or match[1])) if match else (0, 0)
        if not 1 <= first <= last <= self.sites:
            raise UsageError(f"no site '{text}': this lab has " + (
                f"s1 to s{self.sites}" if self.sites else "none; 'up N --sites K' makes them"))
        return [node for number in range(first, last + 1) for node in self.by_site[f"s{number}"]]

    def need_sites(self, command: str) -> None:
        if not self.sites:
            raise UsageError(f"{command} needs sites, and this lab has none; "
                             "'up N --sites K' makes them")

    def node(self, text: str) -> Node:
        first, *more = self.select(text)
        if more:
            raise UsageError(f"'{text}' names several nodes, and this command takes one")
        return first

    def save(self) -> None:
        (self.home / "plan.json").write_text(json.dumps(asdict(self)))

    @staticmethod
    def load(lab: str) -> "Plan":
        try:
            return Plan(**json.loads((home_of(lab) / "plan.json").read_text()))
        except FileNotFoundError:
            others = ", ".join(sorted(path.parent.name for path in ROOT.glob("*/plan.json")))
            raise LabError(f"no lab '{lab}' is up; 'vine-lab up 8' starts one" +
                           (f", and --lab picks one of: {others}" if others else "")) from None
