# SPDX-License-Identifier: BSD-2-Clause
"""An event enters each site that wants it once, and a site works without the others."""

from harness import settled, wait_until_flowing
from library import publish_each
from vinelab.system import wait_for

TOPICS = 8
EVENTS = 160
EVENT_BYTES = 1000  # so that each event takes a datagram of its own


def deliver(publisher, topics, subscribers, count):
    sizes = [len(subscriber.output()) for subscriber in subscribers]
    publish_each(publisher, [(topics[n % len(topics)], f"{n:0{EVENT_BYTES - 1}}", {})
                             for n in range(count)])
    for subscriber, size in zip(subscribers, sizes):
        wait_for(lambda: len(subscriber.output()) == size + count * EVENT_BYTES,
                 f"{count} events on {subscriber.daemon.name}")


def next_hops(nodes):
    return [{route["id"]: sorted(route["next_hops"]) for route in node.query("routes")
             if not route["stream"]} for node in nodes]


def test_an_event_crosses_once_for_each_other_site_that_wants_it(lab, subscribe):
    nodes = lab.up(12, "--sites", 3)
    lab("wan", "10ms")
    publisher, audiences = nodes[1], {}
    for sites in "s1", "s2", "s2,s3", "s1,s2,s3":
        topics = [f"{sites}/{n}" for n in range(TOPICS)]
        members = [node for site in sites.split(",") for node in lab.plan.by_site[site][2:]]
        audiences[sites] = topics, subscribe(members, *topics)
        deliver(publisher, *audiences[sites], TOPICS)
    settled(lambda: next_hops(nodes), "the routes")

    amiss = {}
    for sites, audience in audiences.items():
        lab.crossings("--reset")
        deliver(publisher, *audience, EVENTS)
        each = sum(pair["data"]["packets"] for pair in lab.crossings().values()) / EVENTS
        print(f"wanted in {sites}: {each:.2f} crossings for each event")
        others = len(set(sites.split(",")) - {"s1"})
        # Far too few would mean that the events came as repairs, which are not counted as data.
        if not others / 2 <= each <= (1.15 * others or 0.2):
            amiss[sites] = each
    assert not amiss


def test_a_site_that_is_cut_off_goes_on_working_inside(lab, subscribe):
    lab.up(9, "--sites", 3)
    publisher, _, member = lab.plan.by_site["s2"]
    patterns = {topic: topic for topic in ("a", "b", "c", f"@{publisher.name}")} | {"w/1": "w/#"}
    inside = {topic: subscribe([member], pattern) for topic, pattern in patterns.items()}
    outside = subscribe([lab.nodes[0], lab.nodes[-1]], "a")
    wait_until_flowing(publisher, "a", inside["a"] + outside)

    lab("partition", "s2")

    for topic, subscribers in inside.items():
        wait_until_flowing(publisher, topic, subscribers)
    wait_until_flowing(member, "new", subscribe([publisher], "new"))
    lab("heal")
    wait_until_flowing(publisher, "a", inside["a"] + outside)
