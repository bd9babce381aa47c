# SPDX-License-Identifier: BSD-2-Clause
"""Daemons crash, are upgraded, move and change keys, and streams go on."""

import json
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from feeder import Feeder
from harness import FEW_LINKS, carry, relayed_topic, text
from vinelab.clients import publish
from vinelab.daemon import wait_until_ready
from vinelab.system import run, wait_for


def map_id(node):
    shown = run("bpftool", "-j", "map", "show", "pinned", node.pin_dir / "vine_routes")
    return json.loads(shown)["id"]


@pytest.mark.parametrize("datapath, how", [("xdp", "KILL"), ("tc", "USR2")])
def test_the_kernel_forwards_until_the_next_daemon_adopts_it(lab, subscribe, datapath, how):
    """Two leaves have no other way to each other. Long rounds give a slow machine time."""
    relay, publisher, member = lab.up(3, "--leaves", 2, "--datapath", datapath,
                                      "--", "--gossip-interval", "2s")
    subscribers = subscribe([member], "t")
    pinned = map_id(relay)
    with Feeder(publisher, "t") as feeder:
        wait_for(subscribers[0].output, "the stream")
        lab("stop", 1, "--signal", how)
        sent = feeder.sent
        wait_for(lambda: len(subscribers[0].output().splitlines()) > sent + 100, "the kernel")
        lab("start", 1)
        feeder.run_on(12000 if how == "KILL" else 1000)
    feeder.check(subscribers)
    assert map_id(relay) == pinned
    assert member.query("status")["repaired"] == 0


def test_wait_covers_a_subscriber_that_the_last_daemon_sent_to(lab, subscribe, tmp_path):
    """The kernel keeps that daemon's routes for a while, and the large event takes round trips."""
    *members, publisher = lab.up(5)
    subscribers = subscribe(members, "t", "--raw")
    lab("delay", "20ms", "15ms")
    body = bytes(200000)
    (tmp_path / "body").write_bytes(body)
    for n in range(1, 4):
        run("vine", "pub", "--run-dir", publisher.run_dir, "--wait", "t", "--file",
            tmp_path / "body")
        lab("restart", publisher.name, "--signal", "KILL")
        assert {member.query("status")["delivered"] for member in members} == {n}
    for subscriber in subscribers:
        subscriber.expect(body.decode() * 3)


def test_a_leaf_holds_a_stream_back_while_its_only_relay_is_restarted(lab, subscribe):
    """The stream is several times as long as history."""
    _, publisher, member = lab.up(3, "--leaves", 2, "--", "--history", "4M")
    subscribers = subscribe([member], "t")
    carry(publisher, "t", subscribers, "before\n")
    stream = "".join(f"{n:01000}\n" for n in range(20000))
    lab("stop", 1, "--signal", "TERM")
    wait_for(lambda: not publisher.route("t").get("next_hops"), "the leaf to miss its parent")
    with ThreadPoolExecutor() as pool:
        published = pool.submit(run, "vine", "pub", "--run-dir", publisher.run_dir, "--wait", "t",
                                stdin=stream)
        wait_for(lambda: publisher.query("status")["published"] > 1000, "the stream to begin")
        lab("start", 1)
        published.result()
    subscribers[0].expect("before\n" + stream)


def test_no_counter_dips_at_a_restart(lab):
    """Prometheus would take a dip for a reset, and count the kernel's share anew."""
    relay, stranger = lab.up(2)
    garbage = ("import socket; s = socket.socket(type=socket.SOCK_DGRAM)\n"
               "for d in b'\\x07', b'\\x02\\x10', b'\\x02\\x03' + bytes(60):\n"
               f"    s.sendto(d, ('{relay.address}', 8463))")
    lab("exec", stranger.name, "python3", "-c", garbage)
    wait_for(lambda: sum(map(bool, relay.query("status")["dropped"].values())) >= 3, "the drops")
    before = relay.query("status")["dropped"]
    lab("restart", 1, "--signal", "KILL")
    after = relay.query("status")["dropped"]
    assert not [name for name in before if after[name] < before[name]]


def test_every_relay_restarts_under_a_stream(lab, subscribe):
    topic, publisher, earlier, others = relayed_topic(lab.up(20, *FEW_LINKS), subscribe)
    subscribers = subscribe([subscriber.daemon for subscriber in earlier], topic)
    with Feeder(publisher, topic) as feeder:
        feeder.run_on(500)
        lab("restart", ",".join(node.name for node in others), "--signal", "KILL")
        feeder.run_on(1000)
    feeder.check(subscribers)


@pytest.mark.parametrize("address", ["same", "new"])
def test_a_node_returns_at_once_under_its_name(loopback, subscribe, address):
    first, _, _, mover = loopback.up(4)
    (staying,) = subscribe([first], "out", "--json")
    (returning,) = subscribe([mover], "in")
    publish(mover, "out", "before\n")
    wait_for(staying.output, "the first run's event")

    mover.stop(signal.SIGKILL)
    listen = ["--listen", f"127.0.1.1:{mover.port}"] if address == "new" else []
    mover.spawn(mover.command(["--datapath", "user", "--join", first.endpoint, *listen]))
    wait_for(lambda: "resubscribed" in returning.log(), "the client")
    assert "reconnected" in returning.log()
    carry(first, "in", [returning], text(100))
    publish(mover, "out", "after\n")
    wait_for(lambda: b"after" in staying.output(), "the second run's event")
    before, after = map(json.loads, staying.output().splitlines())
    assert before["origin"] == after["origin"] and before["epoch"] != after["epoch"]
    assert before["seq"] == after["seq"] == 1


def test_hosts_may_share_one_join_list(loopback, subscribe):
    (first,) = loopback.up(1)
    first.stop(signal.SIGTERM)
    first.spawn(first.command(["--datapath", "user", "--join", first.endpoint]))
    wait_until_ready([first], needs_peer=False)
    subscribers = subscribe([first], "t")
    carry(loopback.up(1)[0], "t", subscribers, "hello\n")


def test_a_daemon_that_is_told_to_stop_sends_what_it_holds(lab, subscribe):
    publisher, member = lab.up(2)
    subscribers = subscribe([member], "t")
    lab("rate", 1, 20)
    publish(publisher, "t", text(20000))
    lab("stop", 1)
    subscribers[0].expect(text(20000))


def test_keys_rotate_without_loss(lab, subscribe):
    nodes = lab.up(8, *FEW_LINKS)
    subscribers = subscribe(nodes[5:], "t")
    key_file = nodes[0].key_file
    old, new = key_file.read_text(), run("vine", "keygen")
    outcast = nodes.pop(1)

    with Feeder(nodes[0], "t") as feeder:
        for step, keys in enumerate([old + new, new + old, "no key\n", new], 1):
            key_file.write_text(keys)
            for node in nodes:
                node.signal(signal.SIGHUP)
                wait_for(lambda: node.log().count("reloaded") == step, "the reload")
                feeder.run_on(50)
        wait_for(lambda: not outcast.peers(), "the holder of the old key to be shut out")
    feeder.check(subscribers)
    assert all("not reloaded" in node.log() for node in nodes)


def test_the_daemon_keeps_few_capabilities_and_its_socket_to_itself(lab):
    (node,) = lab.up(1)
    status = Path(f"/proc/{node.pid}/status").read_text()
    permitted = int(re.search(r"CapPrm:\s*(\w+)", status)[1], 16)
    net_admin, perfmon, bpf = 1 << 12, 1 << 38, 1 << 39
    assert not permitted & ~(net_admin | perfmon | bpf)
    assert re.search(r"NoNewPrivs:\s*1", status)
    assert not (node.run_dir / "vined.sock").stat().st_mode & 0o077
