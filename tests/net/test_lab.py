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
from vinelab.plan import home_of
from vinelab.process import birth
from vinelab.system import LabError, run, wait_for, which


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


def arrivals(sender, receiver, count=1, size=10, patience_s=0.3):
    """Sends datagrams at once, and returns how long each that arrived took."""
    with inside(receiver.link.namespace):
        server = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with inside(sender.link.namespace):
        client = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    with server, client:
        server.bind((receiver.address, 0))
        server.settimeout(patience_s)
        began, times = time.monotonic(), []
        for _ in range(count):
            client.sendto(bytes(size), server.getsockname())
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
