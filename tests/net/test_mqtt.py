# SPDX-License-Identifier: BSD-2-Clause
"""vine-mqtt between real Mosquitto brokers and real daemons."""

import signal
import socket
import subprocess

import pytest

from harness import carry, total
from vinelab.clients import publish
from vinelab.loopback import free_port
from vinelab.process import Process
from vinelab.system import run, wait_for, which


class Site:
    """A broker beside a daemon, in the daemon's namespace if it has one."""

    def __init__(self, home, daemon, started, settings="allow_anonymous true"):
        self.home, self.daemon, self.started = home, daemon, started
        link = getattr(daemon, "link", None)
        self.enter = ["ip", "netns", "exec", link.namespace] if link else []
        self.port = free_port("127.0.0.1", socket.SOCK_STREAM)
        self.file = home / f"{self.port}.conf"
        self.file.write_text(f"user root\nmax_queued_messages 0\npersistence true\n"
                             f"persistence_file {self.file}.db\nlog_type all\n"
                             f"listener {self.port} 127.0.0.1\n{settings}\n")
        self.start_broker()

    def spawn(self, *command):
        process = Process(self.home / f"process{len(self.started)}")
        self.started.append(process)
        process.spawn([*self.enter, which(command[0]), *map(str, command[1:])])
        return process

    def start_broker(self):
        self.broker = self.spawn("mosquitto", "-c", self.file)
        wait_for(lambda: "running" in self.broker.log(), "the broker")

    def start_bridge(self, *flags):
        return self.spawn("vine-mqtt", "--run-dir", self.daemon.run_dir, "--broker",
                          f"127.0.0.1:{self.port}", *flags)

    def bridge(self, *flags):
        bridge = self.start_bridge(*flags)
        wait_for(lambda: "bridging" in bridge.log() or not bridge.pid, "the bridge")
        assert bridge.pid, bridge.log()
        return bridge

    def flags(self, topic):
        return ["-h", "127.0.0.1", "-p", self.port, "-q", 1, "-t", topic]

    def listen(self, topic, *flags):
        name = f"listener{len(self.started)}"
        listener = self.spawn("mosquitto_sub", *self.flags(topic), "-i", name, *flags)
        wait_for(lambda: f"SUBACK to {name}" in self.broker.log(), "the subscription")
        return listener

    def send(self, topic, lines, *flags):
        run(*self.enter, "mosquitto_pub", *self.flags(topic), "-l", *flags, stdin=lines)


@pytest.fixture
def site(tmp_path):
    started = []
    yield lambda *args: Site(tmp_path, args[0], started, *args[1:])
    for process in started:
        process.stop(signal.SIGKILL)
        print(process.log()[-1000:])


def lines_of(listener, last):
    return wait_for(lambda: (lines := listener.log().splitlines())[-1:] == [last] and lines, last)


def numbered(label, n):
    return [f"{label}{i}" for i in range(n)]


def test_ten_thousand_cross_a_kernel_relay_each_way_once_and_in_order(lab, site):
    relay, *leaves = lab.up(3, "--leaves", 2)
    east, west = sites = [site(leaf) for leaf in leaves]
    for each in sites:
        each.bridge("--both", "plant/#", "--both", "plant/+")
    listeners = [each.listen("plant/line") for each in sites]
    for each in sites:
        each.send("plant/line", "ready\n")
    wait_for(lambda: all(heard.log().count("ready") == 2 for heard in listeners), "both ways")

    senders = [subprocess.Popen([*each.enter, "mosquitto_pub", *map(str, each.flags("plant/line")),
                                 "-l"], stdin=subprocess.PIPE, text=True) for each in sites]
    for sender, label in zip(senders, "ew"):
        sender.stdin.write("\n".join(numbered(label, 10000)) + "\n")
        sender.stdin.close()
    assert [sender.wait(60) for sender in senders] == [0, 0]
    wait_for(lambda: all(heard.log().count("9999") == 2 for heard in listeners), "the last")
    for each, label in (east, "to the west"), (west, "end"):
        each.send("plant/line", label + "\n")
        heard = [lines_of(listener, label) for listener in listeners]

    for lines in heard:
        assert len(lines) == 20004
        for label in "ew":
            assert [line for line in lines[:-2] if line[0] == label] == numbered(label, 10000)
    assert total([relay], "forwarded", "kernel") > 0 == total([relay], "forwarded", "user")


def test_each_direction_carries_its_own_patterns_and_attributes(loopback, site, subscribe):
    a, b = loopback.up(2)
    here = site(a)
    here.bridge("--from-mqtt", "up", "--to-mqtt", "down")
    subscriber, = subscribe([b], "up", "down", "--where", "unit=C")
    listener = here.listen("#", "-V", 5, "-F", "%t %p %P")

    here.send("down", "stays\n", "-D", "publish", "user-property", "unit", "C")
    here.send("up", "21\n", "-D", "publish", "user-property", "unit", "C")
    subscriber.expect("21\n")
    publish(b, "up", "stays\n")
    run("vine", "pub", "--run-dir", b.run_dir, "down", "22", "--attr", "unit=F")
    wait_for(lambda: "down 22" in listener.log(), "the event")
    assert [line.split()[:2] + line.split()[-1:] for line in listener.log().splitlines()] == [
        ["down", "stays", "unit:C"], ["up", "21", "unit:C"], ["down", "22", "unit:F"]]


def test_nothing_circles_between_two_bridges_on_one_broker(loopback, site, subscribe):
    a, b = loopback.up(2)
    here = site(a)
    here.bridge("--both", "t")
    here.bridge("--both", "t")
    subscriber, = subscribe([b], "t")
    listener = here.listen("t")
    for word in "one", "two":
        carry(a, "t", [subscriber], word + "\n")
        wait_for(lambda: listener.log().count(word) == 2, "both bridges")
    carry(a, "t", [subscriber], "three\n")


def test_it_outlasts_the_broker_and_the_daemon(loopback, site, subscribe):
    a, b = loopback.up(2)
    here = site(a)
    bridge = here.bridge("--both", "t")
    listener = here.listen("t", "-c")
    subscriber, = subscribe([b], "t")

    here.broker.stop(signal.SIGTERM)
    wait_for(lambda: "trying on" in bridge.log(), "the bridge to notice")
    carry(b, "t", [subscriber], "while it was away\n")
    here.start_broker()
    lines_of(listener, "while it was away")

    a.stop(signal.SIGTERM)
    wait_for(lambda: "reconnecting" in bridge.log(), "the bridge to notice")
    here.send("t", "and back\n")
    a.spawn(a.command(["--datapath=user", f"--join={b.endpoint}"]))
    subscriber.expect("while it was away\nand back\n")
    bridge.stop(signal.SIGTERM)
    assert bridge.child.returncode == 0


def certificate(home, name):
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout",
        home / f"{name}.key", "-out", home / f"{name}.pem")
    return home / f"{name}.pem"


def test_tls_and_passwords(loopback, site, subscribe, tmp_path):
    node, = loopback.up(1)
    ours, theirs = certificate(tmp_path, "ours"), certificate(tmp_path, "theirs")
    run("mosquitto_passwd", "-b", "-c", tmp_path / "users", "vine", "#se cret ")
    here = site(node, f"certfile {ours}\nkeyfile {tmp_path}/ours.key\n"
                      f"password_file {tmp_path}/users")
    (tmp_path / "right").write_text("#se cret \r\n", encoding="utf-16")
    (tmp_path / "wrong").write_text("secret\n")

    def flags(authority, password):
        return "--both=t", "--user=vine", "--ca-file", authority, "--password-file", password

    for authority, password, cause in (ours, "wrong", "authorized"), (theirs, "right", "verif"):
        bridge = here.start_bridge(*flags(authority, tmp_path / password))
        assert bridge.child.wait(30) == 1 and cause in bridge.log()

    here.bridge(*flags(ours, tmp_path / "right"))
    subscriber, = subscribe([node], "t")
    lines = "\n".join(numbered("line", 500)) + "\n"
    here.send("t", lines, "--cafile", ours, "-u", "vine", "-P", "#se cret ")
    subscriber.expect(lines)


@pytest.mark.parametrize("flags, cause", [
    ([], "give a pattern"), (["--both", "a/#/b"], '"a/#/b"'), (["--both=t", "--qos=3"], "--qos"),
    (["--both"], "needs a value"), (["--both=t", "--broker=a:b"], "--broker")])
def test_wrong_usage_names_its_cause(flags, cause):
    done = subprocess.run([which("vine-mqtt"), *flags], capture_output=True, text=True)
    assert done.returncode == 2 and cause in done.stderr
