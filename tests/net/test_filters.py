# SPDX-License-Identifier: BSD-2-Clause
"""Wildcards and content filters between real daemons."""

import json
import random
import signal

import pytest

from feeder import numbers
from harness import FEW_LINKS, carry, total
from library import publish_events
from vinelab.clients import publish
from vinelab.system import run, wait_for


def expect_set(subscriber, payloads):
    """Filtered events come once each, in any order."""
    wait_for(lambda: len(subscriber.output().splitlines()) >= len(payloads),
             f"{len(payloads)} events on {subscriber.daemon.name}", 60)
    assert sorted(subscriber.output().decode().splitlines()) == sorted(payloads)


def route_of(daemon, pattern):
    return next((route for route in daemon.query("routes")
                 if route["topic"] == pattern and not route["stream"]), {})


def test_a_wildcard_gets_a_new_topic_from_its_first_event(lab, subscribe):
    nodes = lab.up(24, *FEW_LINKS)
    matching = [*subscribe(nodes[5:7], "prices/+/bid"), *subscribe([nodes[11]], "prices/#"),
                *subscribe([nodes[20]], "#")]
    others = [*subscribe([nodes[6]], "prices/+"), *subscribe([nodes[12]], "+/usd/#")]
    carry(nodes[20], "prices/eur/bid", matching, "the first\n")
    carry(nodes[20], "prices/eur/bid", matching, numbers(100000))
    carry(nodes[17], "prices/chf/bid", matching, numbers(100000))
    assert [other.output() for other in others] == [b"", b""]
    assert "subscriber" in route_of(nodes[5], "prices/+/bid")["roles"]
    assert not nodes[5].route("prices/eur/bid").get("local")
    assert not route_of(nodes[12], "prices/+/bid").get("local")
    assert total(nodes, "forwarded", "kernel") > 100 * total(nodes, "forwarded", "user")

    matching[0].stop(signal.SIGTERM)
    wait_for(lambda: not route_of(nodes[5], "prices/+/bid").get("local"), "the node to leave")


def test_a_wildcard_gets_nothing_from_before_it_and_overlaps_give_one_event(loopback, subscribe):
    publisher, member, _ = loopback.up(3)
    publish(publisher, "a/b", "too early\n")
    subscribers = subscribe([member, publisher], "a/b", "a/+", "#") + subscribe([member], "+/b")
    carry(publisher, "a/b", subscribers, numbers(1000))
    carry(publisher, "c/b", subscribers, numbers(1000))


FILTERS = {
    "country=CH": lambda e: e["country"] == "CH",
    "country=CH,temp>30": lambda e: e["country"] == "CH" and e["temp"] > 30,
    "temp>=10,temp<12": lambda e: 10 <= e["temp"] < 12,
    "temp<0": lambda e: e["temp"] < 0,
    "temp<5": lambda e: e["temp"] < 5,
    "country!=CH,temp=20": lambda e: e["country"] != "CH" and e["temp"] == 20,
    "city^=Zu": lambda e: e["city"].startswith("Zu"),
    "city~=ern": lambda e: "ern" in e["city"],
    "country=XX": lambda e: False,
}


def test_filters_get_exactly_their_events_under_loss(lab, subscribe):
    nodes = lab.up(24, "--leaves", 2, "--nat")
    subscribers = [subscribe([node], "weather/#", "--where", where)[0]
                   for node, where in zip(nodes[::-2], FILTERS)]
    lab("loss", 5)
    rng = random.Random(1)
    events = {str(n): {"country": rng.choice(["CH", "DE", "FR"]), "temp": rng.randint(-5, 35),
                       "city": rng.choice(["Zug", "Zurich", "Bern", "Luzern", "Paris"])}
              for n in range(1500)}
    for i, publisher in enumerate([nodes[0], nodes[21], nodes[22]]):
        publish_events(publisher, f"weather/{i}", list(events.items())[i::3])
    for subscriber, matches in zip(subscribers, FILTERS.values()):
        expect_set(subscriber, [n for n, attrs in events.items() if matches(attrs)])
        assert "lost" not in subscriber.log()


@pytest.mark.long
def test_the_kernel_passes_keys_on_and_unwanted_events_stay_at_home(lab, subscribe):
    nodes = lab.up(24)
    subscribers = [subscribe([node], "orders", "--where", f"id={n * 1000}")[0]
                   for n, node in enumerate(nodes[1:])]
    events = [(f"{n}/{k}", {"id": n * 1000}) for k in range(50) for n in range(23)]
    publishers = nodes[0], nodes[7], nodes[16]
    for publisher in publishers:
        publish_events(publisher, "orders", events)
    for n, subscriber in enumerate(subscribers):
        expect_set(subscriber, [f"{n}/{k}" for k in range(50)] * len(publishers))
    kernel = total(nodes, "keyed", "kernel")
    user = total(nodes, "keyed", "user") + total(nodes, "parcels", "passed_on")
    print(f"transit hops: {kernel} in the kernel, {user} in user space")
    assert kernel >= 0.9 * (kernel + user) > 0

    before = nodes[0].query("status")["parcels"]
    publish_events(nodes[0], "orders", [("unwanted", {"id": 2 * n + 1}) for n in range(10000)])
    after = nodes[0].query("status")["parcels"]
    left = after["sent"] - before["sent"]
    print(f"of 10,000 unwanted events, {left} left the publisher")
    assert left <= 100 and left + after["stopped"] - before["stopped"] == 10000
    first_window = 32
    assert nodes[0].route("orders").get("received", 0) <= first_window

    newcomer = subscribe([nodes[3]], "orders", "--where", "id=4001")
    publish_events(nodes[0], "orders", [("wanted now", {"id": 4001})])
    expect_set(newcomer[0], ["wanted now"])


def test_a_filter_gets_large_events_too(loopback, subscribe, tmp_path):
    publisher, member, _ = loopback.up(3)
    subscribers = subscribe([member, publisher], "files/#", "--where", "kind=a", "--json")
    sizes = [800, 900, 1000, 5000, 1200000]
    for size in sizes:
        (tmp_path / "body").write_text("x" * size)
        for kind in "ab":
            run("vine", "pub", "--run-dir", publisher.run_dir, "files/new", "--attr",
                f"kind={kind}", "--file", tmp_path / "body")
    for subscriber in subscribers:
        wait_for(lambda: subscriber.output().count(b"\n") >= len(sizes), "the events")
        events = sorted(map(json.loads, subscriber.output().splitlines()), key=lambda e: e["seq"])
        assert [(e["seq"], len(e["payload"])) for e in events] == list(zip(range(1, 10, 2), sizes))
