# SPDX-License-Identifier: BSD-2-Clause
"""vine-lab itself: its faults are real, and it leaves nothing behind."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path

import pytest

from harness import Lab, carry, inside, wait_until_flowing
from vinelab import network
from vinelab.daemon import family
from vinelab.plan import Plan, home_of
from vinelab.process import Process, birth
from vinelab.system import LabError, UsageError, run, wait_for, which


def traces(name):
    """All that a lab of this name has on the machine."""
    found = [*network.namespaces(name), *home_of(name).parent.glob(name)]
    home = f"{home_of(name)}/"  # the name of another lab may begin with this one's
    found += [line for line in Path("/proc/mounts").read_text().splitlines() if home in line]
    for pid in filter(str.isdigit, os.listdir("/proc")):
        try:
            if home.encode() in Path(f"/proc/{pid}/cmdline").read_bytes():
                found.append(pid)
        except OSError:
            continue
    return found


def arrivals(sender, receiver, count=1, size=10, patience_s=0.3, fill=0):
    """Sends datagrams at once, and returns how long each that arrived took."""
    with inside(receiver.link.namespace):
        server = socket.socket(family(receiver.address), socket.SOCK_DGRAM)
    with inside(sender.link.namespace):
        client = socket.socket(family(sender.address), socket.SOCK_DGRAM)
    with server, client:
        server.bind((receiver.address, 0))
        server.settimeout(patience_s)
        began, times = time.monotonic(), []
        for _ in range(count):
            client.sendto(bytes([fill]) * size, server.getsockname())
        try:
            while len(times) < count and server.recv(size):
                times.append(time.monotonic() - began)
        except TimeoutError:
            pass
    return times


def test_down_leaves_nothing(lab):
    lab.up(4, "--routed", 1)
    lab("delay", "1ms")
    guest = subprocess.Popen(lab.command("exec", 2, "sh", "-c", "echo in; exec sleep 60"),
                             stdout=subprocess.PIPE)
    assert guest.stdout.readline() == b"in\n"
    pids = network.inhabitants(network.namespaces(lab.name))
    assert len(pids) == 6 and traces(lab.name)

    lab("down")

    guest.communicate(timeout=10)
    assert not any(map(birth, pids)) and traces(lab.name) == []


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["SIGINT", "SIGTERM"])
@pytest.mark.parametrize("stage", ["bpf", "n2.pid"], ids=["building", "starting"])
def test_an_interrupted_up_leaves_nothing(lab, number, stage):
    up = subprocess.Popen(lab.command("up", 30),
                          preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    wait_for((home_of(lab.name) / stage).exists, stage)
    up.send_signal(number)
    assert up.wait(30) == -number
    assert traces(lab.name) == []


@pytest.mark.parametrize("flags, cause", [(["--table-size", 1], "from 4 to 64"),
                                          (["--listen", "203.0.113.1"], "203.0.113.1")])
def test_a_failed_up_names_the_cause_and_leaves_nothing(lab, flags, cause):
    with pytest.raises(LabError, match=f"(?s)failed: .*{cause}"):
        lab.up(3, "--", *flags)
    assert traces(lab.name) == []


def test_a_second_up_spares_the_first(lab):
    lab.up(1)
    with pytest.raises(LabError, match="already up"):
        lab("up", 2)
    assert lab.states() == ["running"]


def test_labs_keep_to_themselves(lab):
    lab.up(1, "--plain-switch", "--datapath", "user")
    other = Lab(f"other-{os.getpid()}")
    try:
        assert other.up(2)[0].peers() == ["n2"]
    finally:
        other("down")
    assert lab.states() == ["running"] and lab.nodes[0].peers() == []
    assert not list(lab.plan.home.glob("bpf/*/"))


def test_exec_is_like_a_login_on_the_node(lab):
    nodes = lab.up(2, "--datapath", "xdp", "--mtu", 1280)
    assert json.loads(lab("exec", "n2", "vine", "status", "--json"))["name"] == "n2"
    assert lab("exec", 2, "cat", "--", "-", "/sys/class/net/eth0/mtu", stdin="x") == "x1280\n"
    assert lab("exec", 2, "uname", "-n") == "n2\n"
    assert subprocess.run(lab.command("exec", 1, "sh", "-c", "exit 7")).returncode == 7
    for pins in nodes[0].pin_dir, "/sys/fs/bpf/vine/n1":
        assert "routes" in lab("exec", 1, "bpftool", "map", "show", "pinned", f"{pins}/vine_routes")
    with pytest.raises(LabError, match="this lab has n1 to n2"):
        lab("exec", 3, "true")


def test_hosts_and_daemons_stop_and_start(lab, subscribe):
    a, b, c = lab.up(3, "--datapath", "xdp")
    lab("kill", 2)
    lab("stop", 3, "--signal", "USR2")
    assert lab.states() == ["running", "dead", "stopped"]
    assert not arrivals(a, b) and not list(b.pin_dir.glob("*"))
    assert arrivals(a, c, patience_s=10) and list(c.pin_dir.glob("*"))

    lab("start", "2-3")
    lab("restart", 1, "--", "--datapath", "tc")

    assert lab.states() == ["running"] * 3 and a.query("status")["datapath"] == "tc"
    wait_until_flowing(a, "t", subscribe([b, c], "t"))


def test_faults_are_real_and_heal(lab):
    a, b, c = lab.up(3)
    lab("partition", 1, "2-3")
    assert not arrivals(a, b) and not arrivals(c, a) and arrivals(b, c, patience_s=10)
    lab("heal")
    lab("cut", 1, 2)
    assert not arrivals(a, b) and arrivals(b, a, patience_s=10)
    lab("heal")
    lab("loss", "50%")
    assert 10 < len(arrivals(a, b, 100)) < 90
    lab("heal")
    lab("delay", "200ms", "50ms")
    assert min(arrivals(a, b, 10, patience_s=10)) >= 0.15
    lab("heal")
    lab("rate", 1, 1)
    for ends in (a, b), (b, a):
        assert max(arrivals(*ends, 10, 1200)) >= 0.05
    lab("heal")
    assert len(arrivals(a, b, 50, 1200, patience_s=10)) == 50


def names(nodes):
    return " ".join(node.name for node in nodes)


def test_sites_share_the_nodes_and_the_leaves():
    plan = Plan("plan", 14, sites=3, leaves=4)
    assert [names(nodes) for nodes in plan.by_site.values()] == [
        "n1 n2 n3 n4 n5", "n6 n7 n8 n9 n10", "n11 n12 n13 n14"]
    assert names(node for node in plan.nodes if node.leaf) == "n4 n5 n10 n14"
    assert names(plan.joins(plan.node("12"))) == "n1 n11 n13"
    assert {other.site for other in plan.joins(plan.node("14"))} == {"s3"}
    assert plan.select("S3,2") == plan.select("2,11-14") and plan.select("s1-s3") == plan.nodes
    for bad in "s0", "s4", "s2-s1", "s", "s1-n7":
        with pytest.raises(UsageError, match=f"no site '{bad}': this lab has s1 to s3"):
            plan.select(bad)


def test_mistakes_about_sites_are_explained(lab):
    def refused(words, reason):
        done = subprocess.run(lab.command(*words.split()), capture_output=True, text=True)
        assert done.returncode == 2 and reason in done.stderr

    refused("up 4 --sites 1", "2 to 32")
    refused("up 4 --sites 3 --leaves 2", "each site needs a node that is not a leaf")
    refused("up 4 --unnamed-sites", "needs --sites")
    lab.up(1)
    for words in "wan 5ms", "crossings", "kill s1":
        refused(words, "'up N --sites K' makes them")
    refused("wan soon", "'soon': expected 0 to 10000ms")
    refused("wan 5ms --loss 101", "'101': expected 0 to 100%")


@pytest.mark.parametrize("flags", [[], ["--unnamed-sites"]], ids=["named", "unnamed"])
def test_sites_are_shown_and_stand_for_their_nodes(lab, flags):
    lab.up(4, "--sites", 2, *flags)
    nodes = json.loads(lab("status", "--json"))["nodes"]
    assert [node["site"] for node in nodes] == ["s1", "s1", "s2", "s2"]
    assert all(node["status"]["site"] == (None if flags else node["site"]) for node in nodes)
    assert re.search(r"^NODE +SITE .*^n3 +s2 ", lab("status"), re.M | re.S)
    assert 'subgraph cluster_s2 { label="s2"; "n3"; "n4"; }' in lab("graph")
    lab("kill", "s2")
    assert lab.states() == ["running", "running", "dead", "dead"]


def test_wan_faults_are_between_sites_alone_and_heal(lab):
    a, b, c, _, e, _ = lab.up(6, "--sites", 3, "--unnamed-sites")
    lab("stop", "s1-s3")
    lab("wan", "200ms")
    assert min(arrivals(a, c, patience_s=10) + arrivals(e, b, patience_s=10)) >= 0.2
    line = Process(lab.plan.home / "wan")
    line.signal(signal.SIGSTOP)
    assert arrivals(a, b, patience_s=10) and not arrivals(a, c)
    line.signal(signal.SIGCONT)
    lab("delay", "100ms")
    assert min(arrivals(a, c, patience_s=10)) >= 0.3
    lab("delay", 0)
    lab("wan", 0, "--loss", 50)
    assert 10 < len(arrivals(a, c, 100)) < 90 and len(arrivals(a, b, 100, patience_s=10)) == 100
    lab("wan", 0, "--rate", 1)
    times = arrivals(a, c, 60, 1200, patience_s=0.5)
    assert max(times) >= 0.09 and len(times) < 60
    lab("partition", "s2")
    assert not arrivals(a, c) and arrivals(a, e, patience_s=10)
    lab("heal")
    assert len(arrivals(a, c, 50, 1200, patience_s=10)) == 50 and not line.pid


@pytest.mark.parametrize("flags", ["", "--ipv6 --routed 2", "--nat --leaves 2"])
def test_each_crossing_is_counted_once(lab, flags):
    a, b, c, d = lab.up(4, "--sites", 2, "--unnamed-sites", *flags.split())
    lab("stop", "1-4")
    header = 48 if lab.plan.ipv6 else 28
    for delay_ms in 0, 50:
        lab("wan", delay_ms)
        lab("crossings", "--reset")
        for sender, receiver, count, fill in (b, a, 7, 16), (d, a, 3, 16), (d, a, 2, 17), \
                                             (d, a, 4, 3), (a, c, 1, 16):
            times = arrivals(sender, receiver, count, 100, patience_s=10, fill=fill)
            assert len(times) == count and (receiver.site == sender.site or
                                            min(times) >= delay_ms / 1000)
        assert {pair: [tuple(counts[kind].values()) for kind in ("data", "other")]
                for pair, counts in lab.crossings().items()} == {
            ("s1", "s2"): [(1, 100 + header), (0, 0)],
            ("s2", "s1"): [(5, 5 * (100 + header)), (4, 4 * (100 + header))]}
    assert lab("crossings").splitlines()[2].split()[:3] == ["s2", "s1", "5"]


def test_graphs_show_links_and_routes(lab, subscribe):
    _, publisher, member = lab.up(3, "--leaves", 2)
    topic = 'a "quoted" topic'
    carry(publisher, topic, subscribe([member], topic), "x\n")
    assert set(re.findall(r'"(n\d)" -> "(n\d)"', lab("graph"))) == {("n1", "n2"), ("n1", "n3")}
    graph = lab("graph", topic)
    assert r'label="a \"quoted\" topic"' in graph and r'"n3\nsubscriber' in graph
    assert '"n1" -> "n3"' in graph


def test_the_demo_shows_the_kernel_forwarding(lab):
    """The fixture is here to ask for root."""
    output = run("vine-lab", "demo")
    for part in "All copies were whole", "The relay path", "bpftool map dump", "Cleaned up":
        assert part in output


def test_the_demo_runs_without_root(loopback):
    """It runs from a copy, as the build may be closed to the user that root becomes."""
    loopback.home.chmod(0o755)
    for program in "vined", "vine", "vine-lab":
        shutil.copy(which(program), loopback.home)
    nobody = {} if os.geteuid() else {"user": 65534, "group": 65534, "extra_groups": []}
    done = subprocess.run([loopback.home / "vine-lab", "demo"], env={}, cwd="/", text=True,
                          stdout=subprocess.PIPE, timeout=120, check=True, **nobody)
    assert "Not root" in done.stdout and "All copies were whole" in done.stdout


def test_an_mtu_too_small_for_ipv6_serves_ipv4(lab):
    lab.up(2, "--mtu", 1279)
    assert lab("exec", 2, "cat", "/sys/class/net/eth0/mtu") == "1279\n"
