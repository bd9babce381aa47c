# SPDX-License-Identifier: BSD-2-Clause
"""Each event arrives once and in order, or is reported lost, whatever the network does."""

import json
import random
import re
import signal
import socket
import subprocess
import threading
from pathlib import Path

import pytest

from feeder import Feeder, numbers
from harness import FEW_LINKS, carry, inside, relayed_topic, text
from vinelab.system import run, wait_for, which

MIB = 1 << 20


def peak_mib(daemon):
    status = Path(f"/proc/{daemon.pid}/status").read_text()
    return int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024


def test_a_million_events_reach_four_subscribers(lab, subscribe):
    nodes = lab.up(12)
    assert nodes[0].query("status")["datapath"] == "xdp"
    carry(nodes[0], "t", subscribe(nodes[4::2], "t"), numbers(1000000))


@pytest.mark.long
def test_loss_and_jitter_on_every_link(lab, subscribe):
    topic, publisher, subscribers, _ = relayed_topic(lab.up(20, *FEW_LINKS), subscribe)
    lab("loss", 5)
    carry(publisher, topic, subscribers, text(20000))
    assert all(s.daemon.query("status")["repaired"] for s in subscribers)
    for n in range(20):
        carry(publisher, topic, subscribers, f"alone {n}\n")
    members = [subscriber.daemon for subscriber in subscribers]
    carry(publisher, "fresh", subscribe(members, "fresh"), "the first and the last\n")

    lab("heal")
    lab("delay", "20ms", "10ms")
    carry(publisher, topic, subscribers, text(20000, "late"))


@pytest.mark.long
def test_a_stream_outlasts_deaths_changes_and_a_partition(lab, subscribe):
    nodes = lab.up(24, *FEW_LINKS)
    topic, publisher, subscribers, others = relayed_topic(nodes, subscribe)
    for subscriber in subscribers:
        subscriber.stop(signal.SIGTERM)
    members = [subscriber.daemon for subscriber in subscribers]
    subscribers = subscribe(members, topic)
    others.sort(key=lambda node: not node.route(topic))
    victims, survivors = others[:len(others) // 3 + 1], others[len(others) // 3 + 1:]

    with Feeder(publisher, topic) as feeder:
        for victim, visitor in zip(victims, survivors):
            feeder.run_on(500)
            lab("kill", victim.name)
            for passing in subscribe([visitor], topic) + subscribe([visitor], visitor.name):
                passing.stop(signal.SIGTERM)
        lab("partition", ",".join(node.name for node in members[1:] + survivors[::2]))
        feeder.run_on(30000)
        assert len(subscribers[1].output().splitlines()) <= feeder.sent - 29000
        lab("heal")
        feeder.run_on(1000)
    feeder.check(subscribers)


def test_a_broken_pair_and_a_one_way_link_are_routed_around(lab, subscribe):
    nodes = lab.up(8, *FEW_LINKS)
    subscribers = subscribe(nodes[1:], "t")
    with Feeder(nodes[0], "t") as feeder:
        feeder.run_on(500)
        first = nodes[0].route("t")["next_hops"][0]
        lab("cut", "n1", first)
        lab("cut", first, "n1")
        lab("cut", "n5", "n6")
        lab("cut", "n7", "n4")
        feeder.run_on(1000)
    feeder.check(subscribers)


@pytest.mark.parametrize("datapath", ["xdp", "user"])
def test_jumbo_frames_are_used_until_a_switch_drops_them(lab, subscribe, datapath):
    _, publisher, *members = lab.up(4, "--leaves", 3, "--datapath", datapath, "--mtu", 3500)
    subscribers = subscribe(members, "t")

    def share_of_jumbos():
        before = members[0].query("status")
        carry(publisher, "t", subscribers, text(100000))
        after = members[0].query("status")
        jumbos, datagrams = (after[key] - before[key] for key in ("jumbo_datagrams", "datagrams"))
        return jumbos / datagrams

    assert share_of_jumbos() > 0.2
    run("ip", "-n", lab.plan.switch, "link", "set", members[1].link.port, "mtu", 1280)
    share_of_jumbos()
    assert share_of_jumbos() == 0


@pytest.mark.parametrize("fault", [("loss", 1),
                                   pytest.param(("rate", 1, 10), marks=pytest.mark.long)],
                         ids=["loss", "bottleneck"])
def test_large_events(lab, subscribe, tmp_path, fault):
    publisher, *others = lab.up(6, "--ipv6", "--mtu", 1280, "--leaves", 1, *FEW_LINKS)
    publisher = others.pop() if fault[0] == "loss" else publisher
    members = others[1:] if fault[0] == "loss" else others[-1:]
    subscribers = subscribe(members, "large", "small", "--raw")
    lab(*fault)

    expected = b""
    for size in 0, 1200000, 16 * MIB:
        body = random.Random(size).randbytes(size)
        (tmp_path / "body").write_bytes(body)
        run("vine", "pub", "--run-dir", publisher.run_dir, "large", "--file", tmp_path / "body",
            *(["--wait"] if size < 16 * MIB else []))
        if size == 16 * MIB and fault[0] == "rate":
            run("vine", "pub", "--run-dir", publisher.run_dir, "small", "overtakes")
            expected += b"overtakes"
        expected += body
    for subscriber in subscribers:
        wait_for(lambda: subscriber.events_file.stat().st_size >= len(expected), "the bodies", 60)
        assert subscriber.output() == expected
    fragments = len(expected) // 1080
    assert publisher.query("status")["pulls_served"] < 0.3 * fragments
    for node in lab.nodes:
        counters = run("ip", "netns", "exec", node.link.namespace, "cat", "/proc/net/snmp6")
        assert re.search(r"Ip6FragCreates\s+0\n", counters)

    (tmp_path / "body").write_bytes(bytes(16 * MIB + 1))
    refused = subprocess.run([which("vine"), "pub", "--run-dir", publisher.run_dir, "large",
                              "--file", tmp_path / "body"], capture_output=True, text=True)
    assert refused.returncode and "16 MiB" in refused.stderr


@pytest.mark.long
def test_a_stopped_subscriber_holds_nobody_up_and_is_told_what_it_lost(lab, subscribe):
    publisher, near, far = lab.up(3)
    (stopped,) = subscribe([near], "t", "--json")
    running = subscribe([near, far], "t")
    stopped.signal(signal.SIGSTOP)
    sent = 150000
    carry(publisher, "t", running, "".join(f"{n:0999}\n" for n in range(sent)))
    assert peak_mib(near) < 200 and peak_mib(publisher) < 200

    stopped.signal(signal.SIGCONT)
    wait_for(lambda: b'"lost"' in stopped.output()[-200:], "the gap report")
    lines = [json.loads(line) for line in stopped.output().splitlines()]
    received = sum("seq" in line for line in lines)
    assert 0 < received < sent
    assert received + sum(line.get("lost", 0) for line in lines) == sent


def test_a_stopped_daemon_holds_nobody_up_and_is_told_what_it_lost(lab, subscribe):
    publisher, stopped, running = lab.up(3, "--", "--history", "32MiB")
    (late,) = subscribe([stopped], "t", "--json")
    subscribers = subscribe([running], "t")
    carry(publisher, "t", subscribers, "first\n")
    wait_for(late.output, "the first event")
    stopped.signal(signal.SIGSTOP)
    try:
        carry(publisher, "t", subscribers, "".join(f"{n:0999}\n" for n in range(60000)))
    finally:
        stopped.signal(signal.SIGCONT)

    wait_for(lambda: f'{59999:0999}"'.encode() in late.output()[-2000:], "the last event")
    lines = [json.loads(line) for line in late.output().splitlines()]
    lost = sum(line.get("lost", 0) for line in lines)
    assert lost and lost + sum("seq" in line for line in lines) == 60001


def test_tcp_gets_through_a_bottleneck_beside_a_fast_publisher(lab, subscribe):
    """Both have as much to send, and neither is starved while the other finishes."""
    sender, receiver = lab.up(2)
    (subscriber,) = subscribe([receiver], "t")
    lab("rate", 1, 20)
    lines = "".join(f"{n:0999}\n" for n in range(8000))
    with inside(receiver.link.namespace):
        listener = socket.create_server((receiver.address, 0))
    with inside(sender.link.namespace):
        client = socket.create_connection(listener.getsockname())
    with listener, client, listener.accept()[0] as server:
        writer = threading.Thread(target=client.sendall, args=[lines.encode()])
        writer.start()
        run("vine", "pub", "--run-dir", sender.run_dir, "t", stdin=lines)
        by_tcp, shares = 0, None
        while by_tcp < len(lines):
            by_tcp += len(server.recv(1 << 16))
            by_vine = subscriber.events_file.stat().st_size
            if not shares and max(by_tcp, by_vine) == len(lines):
                shares = by_tcp, by_vine
        writer.join()
    print(f"bytes by TCP and by Grapevine when the first was done: {shares}")
    assert min(shares) > len(lines) / 10
    subscriber.expect(lines)
