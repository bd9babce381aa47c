# SPDX-License-Identifier: BSD-2-Clause
"""What an operator watches with: metrics, top, trace, doctor and the dissector."""

import json
import os
import re
import resource
import select
import signal
import socket
import struct
import subprocess
import urllib.error
import urllib.request
from contextlib import suppress
from pathlib import Path

import pytest

from harness import FEW_LINKS, carry, inside, relayed_topic, settled_routes, text
from test_cli import vine
from vinelab import views
from vinelab.clients import publish
from vinelab.loopback import free_port
from vinelab.system import run, wait_for, which

DISSECTOR = Path(__file__).parents[2] / "tools/dissector/grapevine.lua"
AWKWARD = 'a"b\\c\u009b2J\u202e<i>&lt;'
http = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def scrape(port, path="/metrics"):
    return http.open(f"http://127.0.0.1:{port}{path}", timeout=30).read().decode()


def series(metrics):
    return dict(line.rsplit(" ", 1) for line in metrics.splitlines() if line[0] != "#")


def ask(node, *args):
    done = vine("--run-dir", node.run_dir, *args)
    return done.returncode, done.stdout.decode(), done.stderr.decode()


def test_metrics_pass_promtool_and_do_not_grow_with_topics(loopback, subscribe):
    port = free_port("127.0.0.1", socket.SOCK_STREAM)
    a, = loopback.up(1, f"--metrics=127.0.0.1:{port}", "--name", AWKWARD)
    before = series(scrape(port))
    b, = loopback.up(1)
    carry(b, "t/7", subscribe([a], *(f"t/{n}" for n in range(20))), text(10))

    metrics = scrape(port)
    assert run("promtool", "check", "metrics", stdin=metrics) == ""
    after = series(metrics)
    assert after.keys() == before.keys()
    assert [after[f"vine_{name}"] for name in ("peers", "subscriptions", "events_delivered_total",
                                               'dropped_total{reason="bad_tag"}', "joined")
            ] == ["1", "20", "10", "0", "1"]
    assert after["vine_unreachable_nodes"] == "0" and a.status()["unreachable"] == []
    assert r'vine_info{name="a\"b\\c?2J?<i>&lt;",' in metrics
    with pytest.raises(urllib.error.HTTPError, match="404"):
        scrape(port, "/other")
    assert all(scrape(port) for _ in range(25))


@pytest.fixture
def served(loopback):
    """A daemon, and the port of its metrics."""
    port = free_port("127.0.0.1", socket.SOCK_STREAM)
    return *loopback.up(1, f"--metrics=127.0.0.1:{port}"), port


def connect(port):
    return socket.create_connection(("127.0.0.1", port), timeout=30)


def test_a_metrics_connection_gets_one_answer(served):
    _, port = served
    for request, status, pages in [
            (b"GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n" * 2, 200, 1),
            (b"GET http://a/metrics?b HTTP/1.0\n\n", 200, 1),
            (b"HEAD /metrics HTTP/1.1\r\n\r\n", 200, 0),
            (b"GET http://a HTTP/1.1\r\n\r\n", 404, 0),
            (b"PUT /metrics HTTP/1.1\r\n\r\n", 501, 0),
            (b"GET /metrics\r\n\r\n", 400, 0), (b"\n\n", 400, 0), (b"\0" * 8192, 431, 0)]:
        with connect(port) as caller, caller.makefile("rb") as reader:
            caller.sendall(request)
            answer = reader.read()
        assert (int(answer.split()[1]), answer.count(b"\nvine_info")) == (status, pages), request


def test_a_metrics_connection_cannot_be_kept_open_by_talking(served):
    with connect(served[1]) as caller:
        def is_closed():
            with suppress(ConnectionError):
                caller.send(b"x")
            return select.select([caller], [], [], 0)[0]

        caller.send(b"GET /metrics HTTP/1.1\r\nX: ")
        wait_for(is_closed, "the daemon to hang up")


def test_both_listeners_pause_while_there_is_no_descriptor(served):
    daemon, port = served
    limits = resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, (0, limits[1]))
    with connect(port) as caller, socket.socket(socket.AF_UNIX) as client:
        client.connect(str(daemon.run_dir / "vined.sock"))
        caller.send(b"GET /metrics HTTP/1.1\r\n\r\n")
        wait_for(lambda: daemon.log().count("Too many open files") >= 2, "the complaints")
        resource.prlimit(daemon.pid, resource.RLIMIT_NOFILE, limits)
        assert caller.recv(100).startswith(b"HTTP/1.1 200") and daemon.status()
    assert daemon.log().count("Too many open files") == 2


def test_a_taken_metrics_port_is_an_error(loopback):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        daemon = loopback.add(f"--metrics=127.0.0.1:{taken.getsockname()[1]}")
        assert daemon.child.wait(30) == 1
    assert "give --metrics another" in daemon.log()


def test_top_shows_the_busiest_topic_first(loopback, subscribe):
    a, b = loopback.up(2)
    subscribe([b], "quiet", "busy")
    with subprocess.Popen([which("vine"), "top", "--json", "--interval=200ms", "--run-dir",
                           b.run_dir], stdout=subprocess.PIPE) as top:
        def look():
            publish(a, "busy", text(50))
            rows = json.loads(top.stdout.readline())
            return rows[0]["delivered_per_s"] > 0 and rows

        busy, quiet = wait_for(look, "a rate")
        top.stdout.close()
        assert top.wait(30) == 0
    assert (busy["topic"], quiet["topic"], quiet["delivered_per_s"]) == ("busy", "quiet", 0)
    assert busy["published_per_s"] == 0


def test_names_stay_plain_text_everywhere(loopback, subscribe):
    a, = loopback.up(1, "--name", AWKWARD)
    b, = loopback.up(1)
    topic = "t\x1b[2J\n" + AWKWARD
    subscriber, = subscribe([b], topic, "--json")
    publish(a, topic, "x\n")
    event = json.loads(wait_for(subscriber.output, "the event"))
    assert (event["topic"], event["origin"]) == (topic, AWKWARD)

    outputs = [subscriber.output().decode(), a.log(), ask(b, "pub", topic + "/#", "x")[2],
               views.graphviz(topic, {AWKWARD: []}, {AWKWARD: []})]
    for node, *command in [(a, "status"), (b, "peers"), (b, "routes"), (a, "trace", topic),
                           (b, "top", "--count=1", "--interval=1ms")]:
        outputs += [ask(node, *command)[1], ask(node, *command, "--json")[1]]
    for output in [*outputs, ask(a, "doctor")[1]]:
        assert "2J" in output and not re.search("[\x1b\u009b\u202e]", output)
    assert "&lt;i&gt;&amp;lt;" in run("dot", "-Tsvg", stdin=outputs[3])


def test_trace_follows_the_routes_and_names_a_silent_hop(lab, subscribe):
    nodes = lab.up(24, "--datapath", "tc", *FEW_LINKS)
    topic, publisher, subscribers, others = relayed_topic(nodes, subscribe)
    routes = settled_routes(nodes, topic)

    first, *hops = publisher.query("trace", topic)["nodes"]
    assert (first["name"], first["parent"]) == (publisher.name, None)
    assert {hop["name"] for hop in hops if hop["subscribes"]} == {
        subscriber.daemon.name for subscriber in subscribers}
    assert all(hop["name"] in routes[hop["parent"]]["next_hops"] and hop["datapath"] == "tc"
               for hop in hops)
    assert re.search(r"`- n\d+  tc, relays", ask(publisher, "trace", topic)[1].replace("|-", "`-"))

    next(node for node in nodes if node.name == hops[0]["name"]).signal(signal.SIGSTOP)
    status, tree, complaint = ask(publisher, "trace", topic, "--timeout=300ms")
    assert status == 1 and "no answer from 1 next hop" in tree and "did not answer" in complaint


def test_trace_needs_no_earlier_event_and_sends_none(loopback, subscribe):
    a, b = loopback.up(2)
    leaf, = loopback.up(1, "--leaf")
    subscriber, = subscribe([leaf], "t", "@n2")
    for topic in "t", "@n2":
        assert "n3  user, leaf, subscribes" in ask(b, "trace", topic)[1]
    assert "no subscriber was found" in ask(b, "trace", "none")[2]
    subscribe([a], "wild/#")
    for topic in "wild/1", "wild/2", "wild/3":
        assert "n1  user, subscribes" in ask(b, "trace", topic)[1]
    assert "only on its owner" in ask(a, "trace", "@n2")[2]
    carry(b, "t", [subscriber], "the first\n")


def test_status_peers_and_trace_show_sites_where_there_are_any(loopback, subscribe):
    a, = loopback.up(1)
    assert a.status()["site"] is None and "site" not in ask(a, "status")[1]
    longest = "s" * 32
    b, = loopback.up(1, "--leaf", "--site", longest, "--name", "n" * 64)
    assert b.status()["site"] == longest and f"site           {longest}\n" in ask(b, "status")[1]
    assert [peer["site"] for peer in a.query("peers") + b.query("peers")] == [longest, None]
    assert re.search(f"SITE\n.* {longest}\n", ask(a, "peers")[1])
    assert "SITE" not in ask(b, "peers")[1]

    subscribe([a], "t")
    assert [node["site"] for node in b.query("trace", "t")["nodes"]] == [longest, None]
    tree = ask(b, "trace", "t")[1]
    assert f"n [{longest}]  user" in tree and f"`- n1 [{longest} => no site]  user" in tree


def doctor(lab, node, *args):
    done = subprocess.run(lab.command("exec", node, "vine", "doctor", *args), text=True,
                          capture_output=True)
    return done.returncode, done.stdout


def test_doctor_finds_a_sound_node_sound_and_says_what_ails_another(lab, tmp_path):
    nodes = lab.up(3)
    status, report = doctor(lab, 2)
    assert status == 0 and [line.split()[:2] for line in report.splitlines()] == [
        ["ok", subject] for subject in
        ("daemon", "kernel", "capabilities", "bpffs", "mtu", "driver", "join", "join")]

    lab("stop", 2)
    lab("exec", 2, "ip", "link", "set", "eth0", "mtu", "1200")
    run("ip", "-n", lab.plan.switch, "link", "set", "n2", "xdpdrv", "off")
    flags = ["--", "--config=/dev/null", "--join=192.0.2.1,192.0.2.1:9", f"--pin-dir={tmp_path}"]
    status, report = doctor(lab, 2, *flags, "--key-file", nodes[0].key_file)
    assert status == 1
    for line in ("warn  bpffs .*mount -t bpf", "FAIL  mtu .*ip link set eth0 mtu 1280",
                 "warn  driver .*veth peer", "ok    join .*answers as n1",
                 "FAIL  join .*port 9: nothing listens"):
        assert re.search(line, report), report

    run("vine", "keygen", tmp_path / "other.key")
    assert "the same key" in doctor(lab, 2, *flags, "--key-file", tmp_path / "other.key")[1]
    for flag, subject in ("--interface=eth9", "driver"), ("--metrics=192.0.2.77:1", "port"):
        assert f"FAIL  {subject}" in doctor(lab, 2, *flags[:2], "--insecure", flag)[1]
    assert "FAIL  settings" in doctor(lab, 2, *flags)[1]

    lab("kill", 1)
    wait_for(lambda: re.search("FAIL  join +192.0.2.1,", doctor(lab, 3)[1]), "the death to show")


def dissect(frames, *fields):
    """As nobody, since Wireshark runs no Lua for root."""
    capture = struct.pack("=IHHiIII", 0xa1b2c3d4, 2, 4, 0, 0, 65535, 1) + b"".join(
        struct.pack("=IIII", 0, 0, len(frame), len(frame)) + frame for frame in frames)
    script = os.memfd_create("dissector")
    os.write(script, DISSECTOR.read_bytes())
    lines = subprocess.run(
        ["tshark", "-n", "-r", "-", "-X", f"lua_script:/dev/fd/{script}", "-Y", "grapevine", "-T",
         "fields", *(f"-e{field}" for field in fields)], input=capture, capture_output=True,
        check=True, user="nobody", env={"HOME": "/nonexistent", "PATH": os.environ["PATH"]},
        pass_fds=[script]).stdout.decode().splitlines()
    os.close(script)
    return [line.split("\t") for line in lines]


def test_the_dissector_reads_real_traffic(lab, subscribe):
    a, b = lab.up(2, "--datapath", "tc", "--plain-switch")
    with inside(lab.plan.switch):
        tap = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
    with tap:
        tap.setsockopt(socket.SOL_SOCKET, 33, 1 << 24)  # SO_RCVBUFFORCE
        lab("exec", 1, "ethtool", "-K", "eth0", "tx-udp-segmentation", "off")
        lab("exec", 2, "ethtool", "-K", "eth0", "tx-udp-segmentation", "off")
        tap.bind(("n1", 3))
        lab("restart", 2)
        plain, = subscribe([b], "t")
        filtered, = subscribe([b], "k", "--where", "n=1")
        carry(a, "t", [plain], "one\n")
        carry(a, "t", [plain], "two\n")
        ask(a, "pub", "k", "three", "--attr", "n=1")
        filtered.expect("three\n")
        frames = []
        with suppress(BlockingIOError):
            while True:
                frames.append(tap.recv(65535, socket.MSG_DONTWAIT))

    rows = dissect(frames, "grapevine.type", "grapevine.seq", "grapevine.hops", "_ws.expert")
    assert {row[0] for row in rows} == {"1", "2", "3", "16", "17", "18", "19"}
    assert [row[1:3] for row in rows if row[0] == "16"][:2] == [["0", "0"], ["1", "0"]]
    assert not any(row[3] for row in rows)

    data = next(frame for frame in frames if frame[42:44] == b"\x02\x10")
    broken = [data[:42] + b"\x03" + data[43:], data[:74] + b"\xff\xff" + data[76:]]
    assert dissect(broken, "_ws.col.Info") == [["Malformed"]] * 2


def test_the_debug_log_follows_a_link_and_is_off_by_default(loopback):
    quiet, = loopback.up(1)
    talkative, = loopback.up(1, "--debug")
    wait_for(lambda: re.search(r"debug: n1: \S+ link is up", talkative.log()), "the link")
    quiet.stop(signal.SIGKILL)
    wait_for(lambda: ": given up for silence" in talkative.log(), "the verdict")
    assert "debug:" not in quiet.log()
