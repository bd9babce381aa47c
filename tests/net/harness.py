# SPDX-License-Identifier: BSD-2-Clause
"""What the tests with real daemons share."""

import itertools
import json
import signal
import threading
import time

from vinelab import network, views
from vinelab.clients import publish
from vinelab.plan import Plan
from vinelab.system import run, wait_for, which

DATAPATHS = ["xdp", "tc", "user"]
FEW_LINKS = ["--", "--table-size", "4"]
GOSSIP_INTERVAL_S = 0.5

inside = network.inside
probe_numbers = itertools.count()


def clean_up_on_sigterm():
    """Fixtures clean up after SIGTERM as they do after Ctrl-C. Only the main thread can ask for
    that, and now and then xdist runs a worker in another."""
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, signal.default_int_handler)


class Lab:
    """Drives vine-lab through its command line."""

    def __init__(self, name):
        self.name = name
        self.nodes = []

    def command(self, *args):
        return [which("vine-lab"), "--lab", self.name, *map(str, args)]

    def __call__(self, *args, stdin=""):
        return run(*self.command(*args), stdin=stdin)

    def up(self, *args):
        self("up", *args)
        self.plan = Plan.load(self.name)
        self.nodes = self.plan.nodes
        return self.nodes

    def states(self):
        return [node["state"] for node in json.loads(self("status", "--json"))["nodes"]]

    def crossings(self, *flags):
        """By pairs such as ("s1", "s2")."""
        pairs = json.loads(self("crossings", "--json", *flags))["crossings"]
        return {(pair["from"], pair["to"]): pair for pair in pairs}


def text(lines, label="line"):
    """Lines that differ in length and are not all ASCII."""
    return "".join(f"{label} {n} {'grüße ' * (n % 17)}\n" for n in range(lines))


def total(daemons, group, name):
    return sum(daemon.query("status")[group][name] for daemon in daemons)


def carry(publisher, topic, subscribers, lines):
    """Publishes lines, and checks that exactly they come out next at every subscriber."""
    before = [subscriber.output().decode() for subscriber in subscribers]
    publish(publisher, topic, lines)
    for subscriber, earlier in zip(subscribers, before):
        subscriber.expect(earlier + lines)


def wait_until_flowing(publisher, topic, subscribers):
    """Keeps publishing until new events reach every subscriber."""
    label = f"probe {next(probe_numbers)}\n"

    def flowing():
        publish(publisher, topic, label)
        return all(label.encode() in subscriber.output() for subscriber in subscribers)

    wait_for(flowing, f"events on {topic} to flow")


def settled(read, what, rounds=3):
    """What read() returns, once that is not empty and has been the same for rounds of gossip."""
    last, since = None, None

    def still():
        nonlocal last, since
        if (now := read()) != last:
            last, since = now, time.monotonic()
        return time.monotonic() - since > rounds * GOSSIP_INTERVAL_S and now

    return wait_for(still, f"{what} to settle", 60)


def settled_routes(daemons, topic):
    settled(lambda: {name: sorted(route["next_hops"])
                     for name, route in views.routes_of(daemons, topic).items()},
            f"the routes of {topic}")
    return views.routes_of(daemons, topic)


def needs_relays(routes, publisher, members):
    """Whether some subscriber is out of reach through the publisher and subscribers alone."""
    ends = {publisher.name} | {member.name for member in members}
    direct = {name: route for name, route in routes.items() if name in ends}
    return not ends <= set(views.spanning_tree(direct, publisher.name))


def far_apart(nodes, count):
    """Picks nodes of which the first links to no other, and the others as little as can be.

    A node with FEW_LINKS has at most 12, so a lab of 12 + count nodes always has enough. Nodes draw
    small-world links anew for some rounds after a start, as their guess at the lab's size improves.
    """
    peers = settled(lambda: {node: set(node.peers()) for node in nodes}, "the links", rounds=6)
    links = {a: {b for b in nodes if b.name in peers[a] or a.name in peers[b]} for a in nodes}
    picked = [min(nodes, key=lambda node: len(links[node]))]
    while len(picked) < count:
        free = [node for node in nodes if node not in picked and node not in links[picked[0]]]
        picked.append(min(free, key=lambda n: (len(links[n] & set(picked)), len(links[n]))))
    return picked


def relayed_topic(nodes, subscribe):
    """Gossip decides who links to whom, so the publisher and subscribers are picked to suit.

    Returns the topic, the publisher, the subscribers and all other nodes.
    """
    topic = "relayed"
    publisher, *members = ends = far_apart(nodes, 1 + len(nodes[3::5]))
    subscribers = subscribe(members, topic)
    carry(publisher, topic, subscribers, "first\n")
    assert needs_relays(settled_routes(nodes, topic), publisher, members)
    return topic, publisher, subscribers, [node for node in nodes if node not in ends]
