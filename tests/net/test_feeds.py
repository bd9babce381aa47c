# SPDX-License-Identifier: BSD-2-Clause
"""Following nodes, with real daemons."""

import random
import signal

import pytest

from harness import carry, settled_routes, text, total, wait_until_flowing
from vinelab import views
from vinelab.clients import publish
from vinelab.system import LabError, wait_for

SEED = 5
CLUSTER = 10


def test_only_the_owner_publishes_and_only_followers_hear(loopback, subscribe):
    alice, bob, carol = loopback.up(3)
    feed = f"@{alice.name}"
    followers = subscribe([alice, bob], feed)
    (stranger,) = subscribe([carol], alice.name, "#")

    with pytest.raises(LabError, match=f"owner may publish.*{feed} belongs to the node n1.*is n2"):
        publish(bob, feed, "forged\n")

    carry(alice, feed, followers, text(200))
    carry(alice, alice.name, [stranger], "no post came before this\n")
    wait_for(lambda: alice.route(feed)["next_hops"] == [bob.name], "a route to bob alone")
    assert [node.query("status")["feeds"]["followers"] for node in (alice, bob)] == [1, 0]


@pytest.mark.parametrize("flags", [[], ["--leaf"]], ids=["inner", "leaf"])
def test_a_node_is_followed_before_it_is_up_and_across_restarts(loopback, subscribe, flags):
    nodes = loopback.up(5) + loopback.up(1, "--leaf")
    followers = subscribe(nodes[3:], "@alice")
    for run, end in enumerate([signal.SIGTERM, signal.SIGKILL, signal.SIGTERM]):
        (alice,) = loopback.up(1, "--name", "alice", *flags)
        carry(alice, "@alice", followers, f"the first post of run {run}\n")
        carry(alice, "@alice", followers, text(100, f"run {run}"))
        alice.stop(end)


def clustered_follows(nodes):
    """Each author has most of its cluster as followers, and two strangers."""
    rng = random.Random(SEED)
    print(f"seed {SEED}")
    follows = {}
    for n, author in enumerate(nodes):
        cluster = nodes[n // CLUSTER * CLUSTER:][:CLUSTER]
        strangers = [node for node in nodes if node not in cluster]
        follows[author] = (rng.sample([node for node in cluster if node is not author], 7) +
                           rng.sample(strangers, 2))
    return follows


class Society:
    """One `vine sub` a node, and all that each should have printed."""

    def __init__(self, nodes, subscribe):
        self.subscribe = subscribe
        self.followers = clustered_follows(nodes)
        self.readers, self.due = {}, {}
        for node in nodes:
            self.listen(node)

    def listen(self, node):
        feeds = [f"@{author.name}" for author, fans in self.followers.items() if node in fans]
        (self.readers[node],) = self.subscribe([node], *feeds)
        self.due[node] = []

    def unfollow(self, node, author):
        self.followers[author].remove(node)
        old = self.readers[node]
        self.listen(node)
        old.stop(signal.SIGTERM)

    def bury(self, node):
        del self.followers[node], self.readers[node]
        for fans in self.followers.values():
            if node in fans:
                fans.remove(node)

    def post(self, label):
        before = {node: node.query("status")["delivered"] for node in self.readers}
        owed = dict.fromkeys(self.readers, 0)
        for author, fans in self.followers.items():
            lines = [f"{author.name} {label} {n}" for n in range(3)]
            publish(author, f"@{author.name}", "".join(f"{line}\n" for line in lines))
            for fan in fans:
                self.due[fan] += lines
                owed[fan] += len(lines)
        for node, reader in self.readers.items():
            wait_for(lambda: reader.output().count(b"\n") >= len(self.due[node]),
                     f"the posts for {node.name}")
            assert sorted(reader.output().decode().splitlines()) == sorted(self.due[node])
            assert node.query("status")["delivered"] - before[node] == owed[node]


@pytest.mark.long
def test_posts_reach_exactly_the_followers_in_a_large_lab(lab, subscribe):
    nodes = lab.up(50)
    society = Society(nodes, subscribe)
    society.post("first")

    author = nodes[-1]
    feed = f"@{author.name}"
    quitter = society.followers[author][0]
    society.unfollow(quitter, author)
    wait_for(lambda: not quitter.route(feed).get("local"), "the unfollow")
    society.post("after an unfollow")

    def passed_on(node):
        return node.query("status")["forwarded"]["kernel"]

    victim = max(nodes[3:-1], key=passed_on)
    assert passed_on(victim) > 0
    lab("kill", victim.name)
    society.bury(victim)
    society.post("after a death")

    alive = list(society.readers)
    kernel, user = total(alive, "forwarded", "kernel"), total(alive, "forwarded", "user")
    assert kernel > 0 and kernel >= 0.99 * (kernel + user)
    reached = views.spanning_tree(settled_routes(alive, feed), author.name)
    assert {fan.name for fan in society.followers[author]} <= set(reached)
    assert len(reached) <= 2 * len(society.followers[author])


def test_a_leaf_keeps_its_feeds_when_its_node_dies(lab, subscribe):
    nodes = lab.up(7, "--leaves", 2, "--nat")
    inner, (author, reader) = nodes[4], nodes[5:]
    feed = f"@{author.name}"
    followers = subscribe([inner, reader], feed)
    carry(author, feed, followers, text(200))

    lab("kill", 1)

    wait_until_flowing(author, feed, followers)
    assert total([author, reader], "forwarded", "kernel") == 0
