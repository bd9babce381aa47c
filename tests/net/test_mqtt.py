# SPDX-License-Identifier: BSD-2-Clause
"""vine-mqtt between real Mosquitto brokers and real daemons."""

import signal
import socket
import subprocess
from contextlib import closing

import pytest

from harness import carry, total
from nats_wire import Wire, pub, serve_nats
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

    def send_one(self, topic, text, *properties):
        run(*self.enter, "mosquitto_pub", *self.flags(topic), "-V", 5, "-m", text,
            *(word for each in properties for word in ("-D", "publish", *each)))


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


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_a_restarted_bridge_gets_what_the_broker_kept(loopback, site, subscribe, how):
    node, = loopback.up(1)
    here = site(node)
    subscriber, = subscribe([node], "t")
    here.bridge("--from-mqtt=t").stop(how)
    here.send("t", "meanwhile\n")
    here.bridge("--from-mqtt=t")
    subscriber.expect("meanwhile\n")


@pytest.mark.parametrize("most", [0, 1])
def test_it_keeps_to_the_maximum_qos(loopback, site, most):
    node, = loopback.up(1)
    here = site(node, f"allow_anonymous true\nmax_qos {most}")
    bridge = here.bridge("--both=t", "--qos=2")
    listener = here.listen("t", "-q", 0)
    publish(node, "t", "\n".join(numbered("line", 300)) + "\n")
    assert lines_of(listener, "line299") == numbered("line", 300)
    assert f"Maximum QoS is {most}" in bridge.log()


@pytest.fixture
def pair(loopback, site):
    """Two sites whose bridges carry everything, with patterns that overlap."""
    sites = [site(node) for node in loopback.up(2)]
    for each in sites:
        each.bridge("--both=#", "--both=ask/+")
    return sites


def test_only_the_properties_that_do_not_fit_are_left_out(pair):
    east, west = pair
    listener = west.listen("t", "-V", 5, "-F", "%P %p")
    many = [(f"n{i}", "v") for i in range(20)]
    odd = [("a", "1"), ("a", "2"), ("b=", "3"), ("c", "x" * 600), ("d", ""), ("e", "4")]
    for text, pairs in ("many", many), ("odd", odd), ("end", []):
        east.send_one("t", text, *(("user-property", *each) for each in pairs))
    wait_for(lambda: " end" in listener.log(), "the last")
    assert [line.split()[1:] for line in listener.log().splitlines()] == [
        [*(f"n{i}:v" for i in range(15)), "many"], ["a:1", "d:", "e:4", "odd"], ["end"]]


def test_the_standard_properties_cross_and_filters_see_them(pair, subscribe):
    east, west = pair
    listener = west.listen("t", "-V", 5, "-F", "%C %D %F %E %p")
    subscriber, = subscribe([west.daemon], "t", "--where", "mqtt-content-type=text/plain")
    east.send_one("t", "typed", ("content-type", "text/plain"), ("correlation-data", "c1"),
                  ("payload-format-indicator", 1), ("message-expiry-interval", 1000))
    subscriber.expect("typed\n")
    kind, correlation, is_utf8, expiry, _ = wait_for(listener.log, "the message").split()
    assert (kind, correlation, is_utf8) == ("text/plain", "c1", "1") and 900 < int(expiry) <= 1000


def request(daemon, topic, text):
    """Returns the reply, which is empty if none came soon."""
    return subprocess.run([which("vine"), "request", f"--run-dir={daemon.run_dir}", topic, text,
                           "--timeout=300ms"], capture_output=True, timeout=30).stdout


def ask(here, text, *properties):
    here.send_one("ask/it", text, ("response-topic", "answers"), *properties)


class Responder:
    """Speaks MQTT itself, as no command line can hold binary Correlation Data.

    Its packets are under 128 bytes. It copies a bridge's mark from a request into the reply.
    """

    def __init__(self, here):
        with socket.create_connection(("127.0.0.1", here.port), 20) as peer:
            self.stream = peer.makefile("rwb")
        self.marks = b""
        self.exchange(0x10, self.string(b"MQTT") + b"\5\2\0\0\0\0\0", 0x20)
        self.exchange(0x82, b"\0\1\0" + self.string(b"ask/it") + b"\0", 0x90)

    @staticmethod
    def string(data):
        return len(data).to_bytes(2, "big") + data

    def read(self, kind):
        got, length = self.stream.read(2)
        assert got == kind and length < 128
        return self.stream.read(length)

    def exchange(self, kind, body, answer):
        self.stream.write(bytes([kind, len(body)]) + body)
        self.stream.flush()
        self.read(answer)

    def take(self, text):
        """Returns the Response Topic and the Correlation Data of the next request."""
        body = self.read(0x30)
        assert body.endswith(text)
        rest, found = body[len(self.string(b"ask/it")) + 1:-len(text)], {}
        while rest:
            end = 3 + rest[2]
            if rest[0] == 0x26:
                end += 2 + rest[end + 1]
                self.marks = rest[:end]
            found[rest[0]], rest = rest[3:end], rest[end:]
        return found[0x08], found[0x09]

    def answer(self, topic, correlation, text):
        fields = b"\x09" + self.string(correlation) + self.marks
        self.exchange(0x32, self.string(topic) + b"\0\2" + bytes([len(fields)]) + fields + text,
                      0x40)


def test_a_native_responder_answers_an_mqtt_request(pair):
    east, west = pair
    west.spawn("vine", "reply", "--run-dir", west.daemon.run_dir, "ask/it")
    wait_for(lambda: request(east.daemon, "ask/it", "up"), "the responder")
    listener = east.listen("answers", "-V", 5, "-F", "%D|%R|%p")
    ask(east, "one", ("correlation-data", "c1"))
    ask(east, "two")
    ask(east, "three", ("correlation-data", "c3"))
    assert lines_of(listener, "c3||three") == ["c1||one", "||two", "c3||three"]

    burst = numbered("burst", 5000)
    east.send("ask/it", "\n".join(burst) + "\n", "-D", "publish", "response-topic", "answers")
    assert lines_of(listener, "||burst4999")[3:] == [f"||{text}" for text in burst]
    assert run("mosquitto_rr", *east.flags("ask/it"), "-e", "mine", "-m", "hi", "-W", 20) == "hi\n"


def test_an_mqtt_responder_answers_a_native_request(pair):
    east, west = pair
    responder = Responder(west)
    asker = east.spawn("vine", "request", "--run-dir", east.daemon.run_dir, "ask/it", "well?",
                       "--timeout=20s")
    topic, correlation = responder.take(b"well?")
    responder.answer(topic, bytes(8), b"made up")
    responder.answer(topic, correlation, b"yes")
    assert asker.child.wait(30) == 0 and asker.log() == "yes\n"


def test_mqtt_responders_on_either_broker_are_each_heard_once(pair):
    east, west = pair
    west.bridge("--from-mqtt=vine-mqtt/#")
    listener = east.listen("#", "-V", 5, "-F", "%t %D %p")
    near, far = Responder(east), Responder(west)
    ask(east, "well?", ("correlation-data", "c1"))
    near.answer(*near.take(b"well?"), b"near")
    asked = far.take(b"well?")
    for text in b"far", b"far again":
        far.answer(*asked, text)
    lines_of(listener, "answers c1 far again")
    west.send("end", "end\n")
    assert lines_of(listener, "end  end") == [
        "ask/it c1 well?", "answers c1 near", "answers c1 far", "answers c1 far again", "end  end"]


def test_nats_and_mqtt_clients_hear_and_answer_one_another(loopback, site):
    a, b = serve_nats(loopback, 2)
    here = site(a)
    here.bridge("--both", "plant/#")
    listener = here.listen("plant/+", "-V", 5, "-F", "%t %p %P")
    with closing(Wire(b.nats_port)) as client:
        client.connect().subscribe("plant.* 1")
        client.send(pub("plant.v1%2E2", b"21", headers=b"NATS/1.0\r\nunit: C\r\n\r\n"))
        assert client.next().payload == b"21"
        line, = wait_for(lambda: listener.log().splitlines(), "the event")
        assert line.startswith("plant/v1.2 21 ") and line.endswith(" unit:C")
        here.send_one("plant/line 2", "22")
        heard = client.next()
        assert (heard.subject, heard.payload) == ("plant.line%202", b"22")

        asker = here.spawn("mosquitto_rr", *here.flags("plant/ask"), "-e", "mine", "-m", "well?")
        asked = client.next()
        client.send(pub(asked.reply, b"yes"))
        assert asked.payload == b"well?" and asker.child.wait(30) == 0 and asker.log() == "yes\n"


def certificate(home, name, host="IP:127.0.0.1"):
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", f"/CN={name}", "-addext", f"subjectAltName={host}", "-keyout",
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


@pytest.mark.parametrize("version", ["tlsv1.2", "tlsv1.3"])
def test_client_certificates(loopback, site, subscribe, tmp_path, monkeypatch, version):
    node, = loopback.up(1)
    server, known, _ = (certificate(tmp_path, name) for name in ("server", "known", "unknown"))
    here = site(node, f"certfile {server}\nkeyfile {tmp_path}/server.key\ncafile {known}\n"
                      "require_certificate true\nuse_identity_as_username true")
    (tmp_path / "openssl.cnf").write_text(
        "openssl_conf=a\n[a]\nssl_conf=b\n[b]\nsystem_default=c\n[c]\n"
        f"MaxProtocol={version.replace('tls', 'TLS')}\n")
    monkeypatch.setenv("OPENSSL_CONF", str(tmp_path / "openssl.cnf"))

    def flags(cert, key):
        return f"--cert-file={tmp_path}/{cert}.pem", f"--key-file={tmp_path}/{key}.key"

    for own, cause in [(flags("unknown", "unknown"), "alert"), ((), "alert"),
                       (flags("known", "unknown"), "key")]:
        bridge = here.start_bridge("--both=t", "--ca-file", server, *own)
        assert bridge.child.wait(30) == 1 and cause in bridge.log()

    here.bridge("--both=t", "--ca-file", server, *flags("known", "known"))
    subscriber, = subscribe([node], "t")
    here.send("t", "in\n", "--cafile", server, "--cert", known, "--key", tmp_path / "known.key")
    subscriber.expect("in\n")


def test_a_broker_with_another_name_or_an_unknown_authority_is_refused(loopback, site, tmp_path):
    node, = loopback.up(1)
    server = certificate(tmp_path, "server", "DNS:localhost")
    here = site(node, f"allow_anonymous true\ncertfile {server}\nkeyfile {tmp_path}/server.key")
    by_name = f"--broker=localhost:{here.port}"
    for flags, cause in [(["--ca-file", server], "host name verification failed"),
                         (["--tls", by_name], "certificate verify failed")]:
        bridge = here.start_bridge("--both=t", *flags)
        assert bridge.child.wait(30) == 1 and cause in bridge.log()
    here.bridge("--both=t", "--ca-file", server, by_name)


@pytest.mark.parametrize("flags, cause", [
    ([], "give a pattern"), (["--both", "a/#/b"], '"a/#/b"'), (["--both=t", "--qos=3"], "--qos"),
    (["--both"], "needs a value"), (["--both=t", "--broker=a:b"], "--broker")])
def test_wrong_usage_names_its_cause(flags, cause):
    done = subprocess.run([which("vine-mqtt"), *flags], capture_output=True, text=True)
    assert done.returncode == 2 and cause in done.stderr
