# SPDX-License-Identifier: BSD-2-Clause
"""`make compare`: gives a 100-node lab and the simulator the same subscriptions."""

import json
import random
import time
from collections import defaultdict
from statistics import mean

from feeder import Feeder
from vinelab.clients import publish
from vinelab.system import run, wait_for
from vinelab.views import spanning_tree

# Few subscribers for each topic, or a cluster this small would need no relays.
NODES, TOPICS, PER_NODE = 100, 2000, 50
GOSSIP_ROUNDS = 60
EVENTS = 1000


def totals(nodes):
    statuses = [node.query("status") for node in nodes]
    routes = [route for node in nodes for route in node.query("routes")]
    return {"delivered": sum(s["delivered"] for s in statuses),
            "datagrams": sum(s["datagrams"] for s in statuses),
            "hops": sum(s["datagram_hops"] for s in statuses),
            "duplicates": sum(s["dropped"]["duplicate"] for s in statuses),
            "relayed": sum(route["received"] for route in routes if not route["local"])}


def change(before, after):
    return {key: after[key] - before[key] for key in before}


def depths(children, name, depth=0):
    yield name, depth
    for child in children[name]:
        yield from depths(children, child, depth + 1)


def shortest_hops(nodes, publishers):
    """Links here take no time, so the first copy comes by whichever way the CPU took first. The
    simulator's links do, so its hops are compared with the shortest ways in the kernels' tables."""
    routes = defaultdict(dict)
    for node in nodes:
        for route in node.query("routes"):
            if not route["stream"]:
                routes[route["id"]][node.name] = route
    named = {route["topic"]: table for table in routes.values() for route in table.values()}
    return mean(depth for topic, publisher in publishers.items()
                for name, depth in depths(spanning_tree(named[topic], publisher.name),
                                          publisher.name)
                if depth and named[topic].get(name, {}).get("local"))


def lone_events(nodes, members, rng):
    topics = [topic for topic in members if len(members[topic]) > 1][:EVENTS]
    publishers = {topic: rng.choice(members[topic]) for topic in topics}
    before = totals(nodes)
    for topic, publisher in publishers.items():
        publish(publisher, topic, "event\n")
    due = before["delivered"] + sum(len(members[topic]) for topic in topics)
    wait_for(lambda: totals(nodes)["delivered"] >= due, "the events")
    seen = change(before, totals(nodes))
    print(f"\nhops of first copies in the lab: {seen['hops'] / seen['datagrams']:.3f}")
    return {"relays_per_event": seen["relayed"] / len(topics),
            "mean_hops": shortest_hops(nodes, publishers)}


def test_the_lab_agrees_with_the_simulator(lab, subscribe, tmp_path):
    rng = random.Random(1)
    nodes = lab.up(NODES)
    topics_of = {node: [f"t{n}" for n in rng.sample(range(TOPICS), PER_NODE)] for node in nodes}
    members = {f"t{n}": [node for node in nodes if f"t{n}" in topics_of[node]]
               for n in range(TOPICS)}
    pairs = tmp_path / "subscriptions"
    pairs.write_text("".join(f"{node.name} {t}\n" for node in nodes for t in topics_of[node]))
    simulated = [json.loads(run("vine-sim", "--subscriptions", pairs, "--rounds", GOSSIP_ROUNDS,
                                "--seed", seed, "--json")) for seed in (1, 2, 3)]
    for node in nodes:
        subscribe([node], *topics_of[node])
    time.sleep(GOSSIP_ROUNDS / 2)
    figures = {key: (real, mean(result[key] for result in simulated))
               for key, real in lone_events(nodes, members, rng).items()}
    for key, (real, model) in figures.items():
        print(f"{key}: {real:.3f} in the lab, {model:.3f} in the simulator")
    assert all(abs(real - model) <= 0.2 * model for real, model in figures.values())


def test_a_steady_stream_costs_one_copy_a_node(lab, subscribe):
    """A third of the nodes subscribe, so they are one dense cluster."""
    nodes = lab.up(NODES)
    members = nodes[::3]
    subscribers = subscribe(members, "t")
    time.sleep(GOSSIP_ROUNDS / 8)

    before = totals(nodes)
    for n in range(10):
        publish(members[0], "t", "lone\n")
        time.sleep(1.2)
    lone = change(before, totals(nodes))
    with Feeder(members[0], "t", per_second=100) as feeder:
        feeder.run_on(200)
        before = totals(members[1:])
        feeder.run_on(2000)
        stream = change(before, totals(members[1:]))
    wait_for(lambda: all(s.output().endswith(b"\n%d\n" % feeder.sent) for s in subscribers), "all")

    copies, hops = ([1 + seen["duplicates"] / seen["datagrams"] for seen in (lone, stream)],
                    [seen["hops"] / seen["datagrams"] for seen in (lone, stream)])
    print(f"\ncopies a node: {copies[0]:.3f} lone, {copies[1]:.3f} steady")
    print(f"hops: {hops[0]:.3f} lone, {hops[1]:.3f} steady")
    assert copies[0] <= 1.25 and copies[1] <= 1.1 and hops[1] <= 1.25 * hops[0]
