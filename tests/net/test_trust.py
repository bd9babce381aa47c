# SPDX-License-Identifier: BSD-2-Clause
"""Real datagrams, recorded at the switch and sent again whole, cut or altered, get nowhere."""

import socket
from contextlib import ExitStack

import pytest

from harness import DATAPATHS, carry, inside, text
from vinelab.clients import publish
from vinelab.system import run, wait_for

ETH_P_ALL = 3
HEADERS = 14 + 20 + 8  # Ethernet, IPv4, UDP
DATA = b"\x02\x10"  # version and type, as in shared/vine_wire.h
DATA_HEADER = 44
SECRET = "a secret that nobody on the wire may read"


class Wire:
    """Records what the publisher sends to the relay, and sends from the publisher's host."""

    def __init__(self, lab, stack):
        self.relay, self.publisher, self.member = lab.nodes
        with inside(lab.plan.switch):
            self.tap = stack.enter_context(socket.socket(socket.AF_PACKET, socket.SOCK_RAW))
        self.tap.bind((self.publisher.link.port, ETH_P_ALL))
        self.tap.settimeout(10)
        with inside(self.publisher.link.namespace):
            self.out = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))

    def record(self, line):
        """Publishes a line, and returns the datagram that carries it."""
        publish(self.publisher, "t", line)
        for _ in range(1000):
            datagram = self.tap.recv(2000)[HEADERS:]
            assert SECRET.encode() not in datagram
            if datagram.startswith(DATA) and len(datagram) > DATA_HEADER + len(line):
                return datagram
        raise AssertionError("the event did not leave as a data datagram")

    def send(self, datagram):
        self.out.sendto(datagram, (self.relay.address, self.relay.port))

    def expect_drops(self, datagrams, reason=None):
        def dropped():
            counts = self.relay.query("status")["dropped"]
            return counts[reason] if reason else sum(counts.values())

        before = dropped()
        for datagram in datagrams:
            self.send(datagram)
        wait_for(lambda: dropped() >= before + len(datagrams), f"drops for {reason}", 10)


@pytest.fixture(params=DATAPATHS)
def wire(request, lab):
    lab.up(3, "--leaves", 2, "--datapath", request.param)
    with ExitStack() as stack:
        yield Wire(lab, stack)


def flipped(datagram, offset):
    return datagram[:offset] + bytes([datagram[offset] ^ 0x40]) + datagram[offset + 1:]


def copies(daemon):
    return sum(daemon.query("status")["forwarded"].values())


def test_replayed_truncated_and_altered_datagrams_are_counted_and_dropped(wire, subscribe):
    (subscriber,) = subscribe([wire.member], "t")
    line = SECRET * 10 + "\n"
    genuine = wire.record(line)
    subscriber.expect(line)
    before = copies(wire.relay)
    assert before > 0

    wire.expect_drops([genuine] * 20, "duplicate")
    wire.expect_drops([genuine[:n] for n in (2, 20, DATA_HEADER, len(genuine) - 1)], "malformed")
    wire.expect_drops([flipped(genuine, at) for at in range(DATA_HEADER - 8, DATA_HEADER)],
                      "bad_tag")
    wire.expect_drops([flipped(genuine, at) for at in range(DATA_HEADER)])

    assert copies(wire.relay) == before
    carry(wire.publisher, "t", [subscriber], text(10))
    assert subscriber.output().decode() == line + text(10)


def test_an_altered_payload_is_never_delivered(lab, wire, subscribe):
    """The genuine datagram is lost in the switch, so that the altered one is no duplicate."""
    (subscriber,) = subscribe([wire.member], "t")
    carry(wire.publisher, "t", [subscriber], "before\n")
    line = SECRET * 10 + "\n"
    before = copies(wire.relay)
    rule = f"ip saddr {wire.publisher.address} udp sport {wire.publisher.port} udp length > 400"
    run("ip", "netns", "exec", lab.plan.switch, "nft", "add table bridge faults; add chain bridge "
        f"faults big {{ type filter hook forward priority 0; {rule} drop; }}")
    genuine = wire.record(line)

    # Swapping two words keeps the checksum, so only the seal can tell.
    wire.send(genuine[:100] + genuine[104:108] + genuine[100:104] + genuine[108:])
    wait_for(lambda: copies(wire.relay) > before, "the relay to pass it on")
    assert subscriber.output() == b"before\n"
    lab("heal")

    publish(wire.publisher, "t", "after\n")
    subscriber.expect("before\n" + line + "after\n")


def test_a_daemon_with_another_key_is_shut_out(loopback, subscribe, tmp_path):
    a, b = loopback.up(2)
    (subscriber,) = subscribe([b], "t")
    before = sum(a.query("status")["dropped"].values())
    run("vine", "keygen", tmp_path / "other.key")
    outsider = loopback.add("--key-file", str(tmp_path / "other.key"), "--join", a.endpoint)

    wait_for(lambda: sum(a.query("status")["dropped"].values()) >= before + 2, "its greetings")

    assert a.peers() == [b.name] and outsider.peers() == []
    assert not outsider.query("status")["joined"]
    carry(a, "t", [subscriber], "members only\n")
