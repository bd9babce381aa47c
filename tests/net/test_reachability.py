# SPDX-License-Identifier: BSD-2-Clause
"""Nodes that cannot reach each other are served through those that reach both."""

import re
import subprocess

import pytest

from harness import carry, text, total
from library import publish_events
from vinelab.system import wait_for

TOPICS = 8  # each has a rendezvous node of its own, on one side or the other


def two_groups(lab):
    """Returns two nodes far apart, those between them, and those that the first cannot reach."""
    nodes = lab.up(7)
    lab("stop", "1-7")
    lab("partition", "2-4", "5-7")
    lab("start", 1)
    lab("start", "2-7")
    return nodes[1], nodes[5], nodes[:1], nodes[4:]


def chain(lab):
    """The same, where each node reaches only the one before it and the one after it."""
    nodes = lab.up(5)
    lab("stop", "1-5")
    for n in 1, 2, 3:
        lab("cut", n, f"{n + 2}-5")
        lab("cut", f"{n + 2}-5", n)
    lab("start", 1)
    for before, node in zip(nodes, nodes[1:]):
        lab("start", node.name, "--", "--join", before.endpoint)
    return nodes[0], nodes[4], nodes[1:4], nodes[2:]


def topics_are_relayed_by_the_kernel(publisher, member, between, subscribe):
    topics = [f"topic/{n}" for n in range(TOPICS)]
    subscribers = subscribe([member], *topics)
    for topic in topics:
        carry(publisher, topic, subscribers, f"the first on {topic}\n")

    def copies(where):
        return [total([node], "forwarded", where) for node in between]

    kernel, user = copies("kernel"), copies("user")
    for topic in topics:
        carry(publisher, topic, subscribers, text(500, topic))
    least = min(now - then for now, then in zip(copies("kernel"), kernel))
    assert least >= TOPICS and sum(copies("user")) - sum(user) <= least / 20


def a_filter_delivers(publisher, member, subscribe):
    (subscriber,) = subscribe([member], "weather", "--where", "temp>30")
    publish_events(publisher, "weather", [(str(temp), {"temp": temp}) for temp in range(20, 40)])
    wait_for(lambda: len(subscriber.output().split()) >= 9, "the filtered events")
    assert sorted(map(int, subscriber.output().split())) == list(range(31, 40))


def doctor_names_the_unreachable(lab, node, beyond):
    def listed():
        return {other["name"]: other["address"] for other in node.query("status")["unreachable"]}

    def named():
        said = subprocess.run(lab.command("exec", node.name, "vine", "doctor"), text=True,
                              stdout=subprocess.PIPE, timeout=60).stdout
        return set(re.findall(r"\bn\d+\b", said))

    found = wait_for(listed, "an unreachable node in the status")
    assert found.items() <= {other.name: other.endpoint for other in beyond}.items()
    wait_for(lambda: named() & set(listed()), "doctor to name an unreachable node")


def the_graph_dashes_what_is_no_direct_link(lab, node, beyond):
    def lines():
        graph = subprocess.run(lab.command("graph"), text=True, stdout=subprocess.PIPE,
                               timeout=60).stdout
        return re.findall(r'"(n\d+)" -> "(n\d+)"(.*)', graph)

    for *ends, look in lines():
        if node.name in ends and any(other.name in ends for other in beyond):
            assert "dashed" in look
    assert {"dashed" in look for *_, look in lines()} == {True, False}


@pytest.mark.parametrize("network", [two_groups, chain])
def test_any_connected_network_delivers(lab, subscribe, network):
    publisher, member, between, beyond = network(lab)
    topics_are_relayed_by_the_kernel(publisher, member, between, subscribe)
    for topic, pattern in (f"@{publisher.name}",) * 2, ("prices/eur", "prices/#"):
        carry(publisher, topic, subscribe([member], pattern), text(100))
    a_filter_delivers(publisher, member, subscribe)
    doctor_names_the_unreachable(lab, publisher, beyond)
    the_graph_dashes_what_is_no_direct_link(lab, publisher, beyond)
