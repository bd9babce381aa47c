# SPDX-License-Identifier: BSD-2-Clause
"""Any number of topics between real daemons: nothing is lost, and nothing in silence."""

import json
import signal
import subprocess

import pytest

from harness import carry
from library import publish_each
from vinelab.clients import publish
from vinelab.system import run, wait_for, which


def devices(count):
    return [(f"dev/{n}/state", str(n), {}) for n in range(count)]


def lines(events):
    return "".join(f"{payload}\n" for _, payload, _ in events)


@pytest.mark.parametrize("loss", [0, 2])
def test_a_topic_for_each_device_reaches_wildcards_and_those_who_name_one(lab, subscribe, loss):
    nodes = lab.up(5, "--leaves", 1)
    events, named = devices(60000), range(7, 60000, 1999)
    wildcards = subscribe(nodes[3:], "dev/#")
    some, = subscribe([nodes[2]], *(events[n][0] for n in named))
    one, = subscribe([nodes[0]], "dev/40000/#")
    lab("loss", loss)
    publish_each(nodes[1], events)
    for wildcard in wildcards:
        wildcard.expect(lines(events))
    one.expect("40000\n")
    wait_for(lambda: sorted(map(int, some.output().split())) == list(named), "the named topics")
    for node in nodes:
        status = node.query("status")
        assert (status["gaps"], status["lost"]) == (0, 0) and status["routes"] < 10000


def test_a_busy_wildcard_takes_nothing_from_one_whose_publisher_was_cut_off(lab, subscribe):
    nodes = lab.up(4, "--leaves", 1)
    busy, = subscribe([nodes[2]], "dev/#")
    alarms, = subscribe([nodes[2]], "alarm/#")
    lab("partition", 4)
    for n in range(5):
        publish(nodes[3], f"alarm/{n}", f"{n}\n")
    publish_each(nodes[1], devices(40000))
    wait_for(lambda: not nodes[3].peers(), "the link to end")
    lab("heal")
    busy.expect(lines(devices(40000)))
    alarms.expect("0\n1\n2\n3\n4\n")
    assert nodes[2].query("status")["gaps"] == 0


def test_a_publisher_that_hears_late_of_a_wildcard_catches_it_up(lab, subscribe):
    nodes = lab.up(3, "--leaves", 1)
    lab("partition", 3)
    wildcard, = subscribe([nodes[1]], "job/#")
    for n in range(20):
        publish(nodes[2], f"job/{n}", "late\n")
    assert nodes[2].query("status")["parcels"]["shapes"] == 0
    lab("heal")
    wildcard.expect("late\n" * 20)
    assert nodes[1].query("status")["gaps"] == 0


@pytest.mark.parametrize("wait", [["--wait"], []])
def test_a_daemon_that_lives_for_one_event_serves_every_kind_of_subscriber(loopback, subscribe,
                                                                           wait):
    _, member = loopback.up(2)
    subscribers = [subscribe([member], *args)[0]
                   for args in (["job/done"], ["job/#"], ["job/+", "--where", "ok=1"])]
    expected = ""
    for payload in "small", "large" * 400:
        job, = loopback.up(1)
        run("vine", "pub", "--run-dir", job.run_dir, *wait, "job/done", payload, "--attr", "ok=1")
        job.stop(signal.SIGKILL if wait else signal.SIGTERM)
        expected += payload + "\n"
        for subscriber in subscribers:
            subscriber.expect(expected)


def test_a_gap_with_no_count_shows_in_the_status(lab, subscribe):
    nodes = lab.up(3, "--", "--history", "1MiB")
    named, = subscribe([nodes[2]], "dev/300/state", "--json")
    lab("partition", 3)
    wait_for(lambda: "n3" not in nodes[0].peers() + nodes[1].peers(), "the links to end")
    publish_each(nodes[1], devices(3000))
    lab("heal")
    gap = json.loads(wait_for(named.output, "a gap").splitlines()[0])
    assert (gap["topic"], gap["origin"], gap["lost"]) == ("dev/300/state", "n2", None)
    assert nodes[2].query("status")["gaps"] >= 1


def test_an_unjoined_daemon_keeps_its_events_for_wildcards_although_it_had_one_itself(lab,
                                                                                      subscribe):
    nodes = lab.up(2)
    wildcard, = subscribe([nodes[0]], "p/#")
    lab("partition", 2)
    lab("restart", 2, "--no-wait")
    wait_for(nodes[1].status, "the daemon")
    publish(nodes[1], "p/x", "held\n")
    wait_for(lambda: nodes[1].query("status")["uptime_s"] >= 2, "the event to age")
    subprocess.run([which("vine"), "sub", "--run-dir", nodes[1].run_dir, "p/#", "--timeout=100ms"],
                   capture_output=True, timeout=30)
    lab("heal")
    wildcard.expect("held\n")


def test_a_trace_shows_wildcards_too(loopback, subscribe):
    a, b, c = loopback.up(3)
    carry(a, "a/b", subscribe([b], "a/+") + subscribe([c], "a/b"), "first\n")
    trace = json.loads(run("vine", "trace", "--run-dir", a.run_dir, "a/b", "--json"))
    assert {node["name"] for node in trace["nodes"] if node["subscribes"]} == {b.name, c.name}


@pytest.mark.parametrize("flags", [["--events=3000", "--topics=7"], ["--latency"]])
def test_the_benchmark_counts_what_its_subscriber_got(loopback, flags):
    a, b, c = loopback.up(3)
    done = subprocess.run([which("vine-bench-topics"), *flags, a.run_dir, b.run_dir, c.run_dir],
                          stdout=subprocess.PIPE, check=True, timeout=60)
    assert all(value > 0 for value in json.loads(done.stdout).values())
    assert a.status()["delivered"] == b.status()["published"] + c.status()["published"] > 0
