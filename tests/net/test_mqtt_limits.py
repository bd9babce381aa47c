# SPDX-License-Identifier: BSD-2-Clause
"""vine-mqtt against a scripted broker, for what Mosquitto cannot be made to say or to show."""

import signal
import socket
import struct
import threading

import pytest

from test_mqtt import request
from vinelab.clients import publish
from vinelab.process import Process
from vinelab.system import wait_for

CONNECT, CONNACK, PUBLISH, SUBSCRIBE, SUBACK, UNSUBSCRIBE, PINGREQ = 1, 2, 3, 8, 9, 10, 12
NO_WILDCARDS, NO_IDENTIFIERS, NO_SHARED = b"\x28\0", b"\x29\0", b"\x2a\0"
KEEPALIVE_2_S, MAX_QOS_0 = b"\x13\0\2", b"\x24\0"
NOT_AUTHORIZED, SERVER_BUSY = 0x87, 0x89
NO_LOCAL = 4


def sized(data):
    """Puts a variable byte integer in front."""
    n, length = len(data), b""
    while n > 127:
        n, length = n >> 7, length + bytes([n & 127 | 128])
    return length + bytes([n]) + data


def string(data):
    return struct.pack("!H", len(data)) + data


class Broker:
    """Serves one connection at a time, and only when the test asks."""

    def __init__(self, home, daemon):
        self.daemon, self.bridge = daemon, Process(home / "bridge")
        self.listener = socket.create_server(("127.0.0.1", 0))
        self.listener.settimeout(20)
        self.peer = self.listener

    def start_bridge(self, *flags):
        self.bridge.spawn(["vine-mqtt", f"--run-dir={self.daemon.run_dir}",
                           f"--broker=127.0.0.1:{self.listener.getsockname()[1]}", *flags])

    def accept(self, properties=b"", reason=0):
        self.peer, _ = self.listener.accept()
        self.peer.settimeout(20)
        self.expect(CONNECT)
        self.send(CONNACK, bytes([0, reason]) + sized(properties))

    def read(self, n):
        data = b""
        while len(data) < n:
            data += (more := self.peer.recv(n - len(data)))
            assert more, "the bridge hung up"
        return data

    def receive(self):
        first, length, shift, byte = self.read(1)[0], 0, 0, 128
        while byte & 128:
            byte = self.read(1)[0]
            length, shift = length | (byte & 127) << shift, shift + 7
        return first >> 4, first & 15, self.read(length)

    def expect(self, kind):
        got, flags, body = self.receive()
        assert got == kind
        return flags, body

    def send(self, kind, body):
        self.peer.sendall(bytes([kind << 4]) + sized(body))

    def publish(self, topic, payload, properties=b""):
        self.send(PUBLISH, string(topic) + sized(properties) + payload)

    def grant(self, reason=0):
        """Answers a SUBSCRIBE, and returns its properties, pattern and options."""
        _, body = self.expect(SUBSCRIBE)
        self.send(SUBACK, body[:2] + bytes([0, reason]))
        end = 3 + body[2]
        return body[3:end], body[end + 2:-1].decode(), body[-1]

    def wait_for_log(self, text):
        wait_for(lambda: text in self.bridge.log(), text)


@pytest.fixture
def broker(tmp_path, loopback):
    instance = Broker(tmp_path, *loopback.up(1))
    yield instance
    instance.bridge.stop(signal.SIGKILL)
    instance.peer.close()
    instance.listener.close()
    print(instance.bridge.log()[-2000:])


def test_without_identifiers_it_sends_none_and_asks_for_nothing_twice(broker, subscribe):
    patterns = ["a/+", "a", "a/#", "a/b/#", "b/+", "b/c", "b/c/d", "+/e", "$f/e"]
    broker.start_bridge(*(f"--from-mqtt={pattern}" for pattern in patterns))
    broker.accept(NO_IDENTIFIERS)
    assert [broker.grant()[:2] for _ in range(5)] == [
        (b"", pattern) for pattern in ("a/#", "b/+", "b/c/d", "+/e", "$f/e")]
    broker.wait_for_log("bridging")
    subscriber, = subscribe([broker.daemon], "a/b")
    broker.publish(b"a/b", b"heard")
    subscriber.expect("heard\n")


@pytest.mark.parametrize("lack, pattern", [(NO_WILDCARDS, "a/#"), (NO_SHARED, "$share/g/a")])
def test_a_pattern_that_the_broker_cannot_serve_ends_the_bridge(broker, lack, pattern):
    broker.start_bridge("--from-mqtt", pattern)
    broker.accept(lack)
    assert broker.bridge.child.wait(20) == 1
    assert pattern in broker.bridge.log() and "bridging" not in broker.bridge.log()


def test_a_busy_broker_is_tried_again_and_a_shared_subscription_is_not_no_local(broker):
    broker.start_bridge("--from-mqtt=$share/g/a", "--from-mqtt=b")
    broker.accept(reason=SERVER_BUSY)
    broker.accept()
    assert [broker.grant()[2] & NO_LOCAL for _ in range(2)] == [0, NO_LOCAL]
    broker.wait_for_log("bridging")


def test_an_event_in_flight_does_not_outlive_the_qos_that_it_was_sent_with(broker):
    broker.start_bridge("--to-mqtt=t")
    broker.accept()
    broker.grant()
    broker.wait_for_log("bridging")
    publish(broker.daemon, "t", "never acknowledged\n")
    assert broker.expect(PUBLISH)[0] == 2
    broker.peer.close()
    broker.accept(MAX_QOS_0)
    broker.accept(MAX_QOS_0)
    broker.grant()
    publish(broker.daemon, "t", "next\n")
    flags, body = broker.expect(PUBLISH)
    assert flags == 0 and body.endswith(b"next")
    assert "without 1 events" in broker.bridge.log()


def test_the_maximum_packet_size_is_kept_to_the_byte(broker):
    broker.start_bridge("--to-mqtt=t")
    broker.accept(b"\x27" + struct.pack("!I", 200))
    broker.grant()
    broker.wait_for_log("bridging")
    publish(broker.daemon, "t", "".join("x" * n + "\n" for n in range(180, 150, -1)))
    assert len(sized(broker.expect(PUBLISH)[1])) + 1 == 200
    assert "Maximum Packet Size" in broker.bridge.log()


def test_it_keeps_the_connection_alive_while_the_daemon_is_away(broker, subscribe):
    node = broker.daemon
    broker.start_bridge("--from-mqtt=#", "--qos=0")
    broker.accept(KEEPALIVE_2_S)
    broker.grant()
    broker.wait_for_log("bridging")
    node.stop(signal.SIGTERM)
    broker.wait_for_log("reconnecting")

    def flood():
        for _ in range(100):
            broker.publish(b"filler", bytes(60000))

    sender = threading.Thread(target=flood)
    sender.start()
    # Eight span two periods, after which the library would have missed a PINGRESP.
    assert {broker.receive()[0] for _ in range(8)} <= {UNSUBSCRIBE, PINGREQ}
    node.spawn(node.command(["--datapath=user"]))
    sender.join()
    subscriber, = subscribe([node], "t")
    broker.publish(b"t", b"on the same connection")
    subscriber.expect("on the same connection\n")
    assert "trying on" not in broker.bridge.log()


def test_a_refused_reply_topic_leaves_the_bridge_working(broker):
    broker.start_bridge("--to-mqtt=t")
    broker.accept()
    assert broker.grant(NOT_AUTHORIZED)[1].startswith("vine-mqtt/reply/")
    broker.wait_for_log("bridging")
    request(broker.daemon, "t", "plain")
    _, body = broker.expect(PUBLISH)
    assert body.endswith(b"plain") and b"vine-mqtt/reply/" not in body


@pytest.mark.parametrize("count, correlation_bytes", [(16384, 4), (279, 60000)])
def test_at_a_bound_the_oldest_request_is_forgotten(broker, count, correlation_bytes):
    """The bridge remembers so many. The responder is held until it has made one more."""
    responder = Process(broker.bridge.log_file.with_name("responder"))
    responder.spawn(["vine", "reply", f"--run-dir={broker.daemon.run_dir}", "ask"])
    try:
        broker.start_bridge("--from-mqtt=#", "--qos=0")
        broker.accept()
        broker.grant()
        wait_for(lambda: request(broker.daemon, "ask", "up"), "the responder")
        before = broker.daemon.status()["published"]
        responder.signal(signal.SIGSTOP)
        for n in range(count + 1):
            broker.publish(b"ask" if n < 2 else b"other", b"request %d" % n,
                           b"\x08" + string(b"r") + b"\x09" + string(bytes(correlation_bytes)))
        broker.publish(b"ask", b"no request")
        wait_for(lambda: broker.daemon.status()["published"] >= before + count + 2, "the requests")
        responder.signal(signal.SIGCONT)
        assert broker.expect(PUBLISH)[1].endswith(b"request 1")
        assert broker.bridge.log().count("no longer among the latest") == 1
    finally:
        responder.stop(signal.SIGKILL)
