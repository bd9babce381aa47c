# SPDX-License-Identifier: BSD-2-Clause
"""Small clusters, leaves, routers and names."""

import signal

import pytest

from harness import DATAPATHS, carry, text, total, wait_until_flowing
from vinelab.system import wait_for


@pytest.mark.parametrize("size", [1, 2, 3])
def test_every_node_of_a_tiny_cluster_reaches_all(loopback, subscribe, size):
    daemons = loopback.up(size)
    subscribers = subscribe(daemons, "t")
    for publisher in daemons:
        carry(publisher, "t", subscribers, text(50, publisher.name))


def test_a_name_in_use_is_reported_with_its_holder(loopback, subscribe):
    first, holder = loopback.up(2)
    newcomer = loopback.add("--name", holder.name, "--join", first.endpoint)

    wait_for(lambda: not newcomer.pid, "the newcomer to give up")

    assert newcomer.child.wait() == 1
    assert holder.endpoint in newcomer.log()
    carry(first, "t", subscribe([holder], "t"), "still here\n")


def test_a_dead_holder_loses_its_name(loopback, subscribe):
    first, holder = loopback.up(2)
    holder.stop(signal.SIGKILL)
    (heir,) = loopback.up(1, "--name", holder.name)
    wait_until_flowing(first, "t", subscribe([heir], "t"))


@pytest.mark.parametrize("place", [[], ["--nat"], ["--nat", "--ipv6"]],
                         ids=["on-link", "nat", "nat-ipv6"])
def test_leaves_work_and_move_on_when_their_node_dies(lab, subscribe, place):
    nodes = lab.up(7, "--leaves", 2, *place)
    inner, (talker, listener) = nodes[4], nodes[5:]
    subscribers = subscribe([inner, listener], "t")
    carry(talker, "t", subscribers, text(200, "from a leaf"))
    carry(nodes[1], "t", subscribers, text(200, "to a leaf"))
    for leaf in talker, listener:
        assert set(leaf.peers()) <= {node.name for node in lab.plan.joins(leaf)}
        assert nodes[0].name in leaf.peers()
        assert leaf.query("status")["forwarded"] == {"kernel": 0, "user": 0}

    lab("kill", 1)

    wait_until_flowing(talker, "t", subscribers)
    assert listener.query("status")["forwarded"] == {"kernel": 0, "user": 0}


@pytest.mark.parametrize("family", [[], ["--ipv6"]], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("datapath", DATAPATHS)
def test_a_next_hop_may_be_behind_a_router(lab, subscribe, datapath, family):
    """Leaves of one node can only meet through it. One is on its link, and one is not."""
    relay, near, far = lab.up(3, "--leaves", 2, "--routed", 1, "--arp", "--datapath", datapath,
                              *family)
    where = "user" if datapath == "user" else "kernel"
    for publisher, member in (near, far), (far, near):
        before = total([relay], "forwarded", where)
        carry(publisher, member.name, subscribe([member], member.name), text(500))
        assert total([relay], "forwarded", where) > before
