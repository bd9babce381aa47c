# SPDX-License-Identifier: BSD-2-Clause
"""Shows a cluster as a table, a tree or a Graphviz graph."""

import json
from collections import deque
from collections.abc import Container, Iterator, Sequence
from typing import Any

from .daemon import Daemon

Routes = dict[str, dict[str, Any]]
Sites = dict[str, list[str]]  # the names of each site's nodes

# The first role that a node has picks its look.
LOOKS = {
    "rendezvous": "shape=doubleoctagon, fillcolor=gold",
    "publisher": "shape=box, fillcolor=lightskyblue",
    "gateway": "shape=hexagon, fillcolor=palegreen",
    "subscriber": "fillcolor=palegreen",
    "relay": "fillcolor=lightgrey",
}


def table(rows: Sequence[Sequence[object]]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows)]
    return "\n".join("  ".join(str(cell).ljust(width) for cell, width in zip(row, widths)).rstrip()
                     for row in rows)


def status_table(nodes: Sequence[dict[str, Any]]) -> str:
    has_sites = any(node["site"] for node in nodes)
    rows: list[Sequence[object]] = [[
        "NODE", *["SITE"] * has_sites,
        *"ADDRESS STATE PID DATAPATH PEERS ROUTES DELIVERED KERNEL-COPIES USER-COPIES".split()]]
    for node in nodes:
        figures = ["-"] * 6
        if status := node["status"]:
            figures = [status[key] for key in ("datapath", "peers", "routes", "delivered")]
            figures += [status["forwarded"][where] for where in ("kernel", "user")]
        rows.append([node["name"], *[node["site"]] * has_sites, node["address"],
                     node["state"] + " leaf" * node["leaf"], node["pid"] or "-", *figures])
    return table(rows)


def crossings_table(pairs: Sequence[dict[str, Any]]) -> str:
    return table(["FROM TO DATA-PACKETS DATA-BYTES OTHER-PACKETS OTHER-BYTES".split(), *(
        [pair["from"], pair["to"],
         *(pair[kind][unit] for kind in ("data", "other") for unit in ("packets", "bytes"))]
        for pair in pairs)])


def routes_of(daemons: Sequence[Daemon], topic: str) -> Routes:
    return {daemon.name: route for daemon in daemons if (route := daemon.route(topic))}


def spanning_tree(routes: Routes, root: str) -> dict[str, list[str]]:
    """The children of each node that an event from the root reaches, by the shortest way."""
    children: dict[str, list[str]] = {root: []}
    queue = deque([root])
    while queue:
        parent = queue.popleft()
        for hop in routes.get(parent, {}).get("next_hops", []):
            if hop not in children:
                children[parent].append(hop)
                children[hop] = []
                queue.append(hop)
    return children


def tree(routes: Routes, root: str) -> str:
    """Draws the shortest ways from the root to the subscribers."""
    children = spanning_tree(routes, root)
    roles = {name: routes.get(name, {}).get("roles", []) for name in children}
    for name in reversed(children):
        children[name] = [c for c in children[name] if children[c] or "subscriber" in roles[c]]

    def lines(name: str, branch: str, indent: str) -> Iterator[str]:
        yield f"{branch}{name}  {', '.join(roles[name])}".rstrip()
        for child in children[name]:
            last = child == children[name][-1]
            yield from lines(child, indent + ("`- " if last else "|- "),
                             indent + ("   " if last else "|  "))

    return "\n".join(lines(root, "", ""))


def quoted(text: str) -> str:
    """Line breaks stay, and other controls become question marks."""
    return json.dumps("".join(c if c.isprintable() or c == "\n" else "?" for c in text),
                      ensure_ascii=False).replace("&", "&amp;")


def graphviz(title: str, roles: dict[str, list[str]], hops: dict[str, list[str]],
             sites: Sites | None = None, tunnels: Container[tuple[str, str]] = ()) -> str:
    """Two nodes that point at each other share one line. A tunnel's line is dashed."""
    lines = [f"label={quoted(title)}", "node [style=filled, fillcolor=white]"]
    for name, own in roles.items():
        label = quoted("\n".join([name, *own]))
        look = next((f", {look}" for role, look in LOOKS.items() if role in own), "")
        lines.append(f"{quoted(name)} [label={label}{look}]")
    drawn = set(roles).union(*hops.values())
    for site, names in (sites or {}).items():
        if members := "".join(f"{quoted(name)}; " for name in names if name in drawn):
            lines.append(f"subgraph cluster_{site} {{ label={quoted(site)}; {members}}}")
    for name, targets in hops.items():
        for target in targets:
            mutual = name in hops.get(target, [])
            if not mutual or name < target:
                dashed = (name, target) in tunnels or (target, name) in tunnels
                lines.append(f"{quoted(name)} -> {quoted(target)}" + " [dir=both]" * mutual
                             + " [style=dashed]" * dashed)
    return "digraph vine {\n" + "".join(f"\t{line};\n" for line in lines) + "}"


def link_graph(daemons: Sequence[Daemon], sites: Sites) -> str:
    links = {daemon.name: daemon.query("peers") for daemon in daemons}
    peers = {name: [link["name"] for link in own] for name, own in links.items()}
    tunnels = {(name, link["name"]) for name, own in links.items() for link in own
               if link["kind"] == "tunnel"}
    return graphviz("links", {name: [] for name in peers}, peers, sites, tunnels)


def route_graph(daemons: Sequence[Daemon], topic: str, sites: Sites) -> str:
    routes = routes_of(daemons, topic)
    return graphviz(topic, {name: route["roles"] for name, route in routes.items()},
                    {name: route["next_hops"] for name, route in routes.items()}, sites)
