# SPDX-License-Identifier: BSD-2-Clause
"""Files cross nodes that do not subscribe, and the kernel makes the copies."""

import signal

import pytest

from harness import (DATAPATHS, FEW_LINKS, carry, relayed_topic, settled_routes, text, total,
                     wait_until_flowing)
from vinelab import views


def kernel_forwards_without_daemons(topic, publisher, subscribers, others):
    before = total(others, "forwarded", "kernel")
    for node in others:
        node.signal(signal.SIGSTOP)
    try:
        carry(publisher, topic, subscribers, text(100, "held"))
        assert {node.state() for node in others} == {"held"}
    finally:
        for node in others:
            node.signal(signal.SIGCONT)
    assert total(others, "forwarded", "kernel") > before


@pytest.mark.parametrize("family", [[], pytest.param(["--ipv6"], marks=pytest.mark.long)],
                         ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("datapath", DATAPATHS)
def test_a_file_is_relayed(lab, subscribe, datapath, family):
    nodes = lab.up(24, "--datapath", datapath, *family, *FEW_LINKS)
    assert {node.query("status")["datapath"] for node in nodes} == {datapath}
    topic, publisher, subscribers, others = relayed_topic(nodes, subscribe)
    bystanders = subscribe(others[::4], "something/else")

    carry(publisher, topic, subscribers, text(5000))

    assert [bystander.output() for bystander in bystanders] == [b""] * len(bystanders)
    assert sum(node.query("status")["delivered"] for node in others) == 0
    kernel, user = total(nodes, "forwarded", "kernel"), total(nodes, "forwarded", "user")
    if datapath == "user":
        assert kernel == 0 and total(others, "forwarded", "user") > 0
    else:
        assert total(others, "forwarded", "kernel") > 0 and kernel >= 0.99 * (kernel + user)
        settled_routes(nodes, topic)
        kernel_forwards_without_daemons(topic, publisher, subscribers, others)


@pytest.mark.long
def test_a_large_lab_delivers_at_once_and_outlives_its_hosts(lab, subscribe):
    nodes = lab.up(50)
    for n, (member, publisher) in enumerate(zip(nodes[10:15], nodes[40:])):
        carry(publisher, f"fresh/{n}", subscribe([member], f"fresh/{n}"), "right after\n")

    publisher = nodes[-1]
    subscribers = subscribe(nodes[4:-1:5], "t")
    carry(publisher, "t", subscribers, "all alive\n")
    (victim,) = [name for name, route in settled_routes(nodes, "t").items()
                 if "rendezvous" in route["roles"]]
    lab("kill", victim)
    survivors = [subscriber for subscriber in subscribers if subscriber.daemon.pid]
    wait_until_flowing(publisher if publisher.pid else nodes[0], "t", survivors)


@pytest.mark.parametrize("role", ["relay", pytest.param("gateway", marks=pytest.mark.long),
                                  pytest.param("rendezvous", marks=pytest.mark.long)])
def test_events_flow_again_after_a_host_dies(lab, subscribe, role):
    nodes = lab.up(24, *FEW_LINKS)
    topic, publisher, subscribers, others = relayed_topic(nodes, subscribe)
    routes = settled_routes(nodes, topic)
    children = views.spanning_tree(routes, publisher.name)
    holders = [name for name, route in routes.items() if role in route["roles"]]
    victim = max(holders, key=lambda name: (name != publisher.name, len(children.get(name, []))))

    lab("kill", victim)

    survivors = [subscriber for subscriber in subscribers if subscriber.daemon.pid]
    wait_until_flowing(publisher if publisher.pid else others[0], topic, survivors)
