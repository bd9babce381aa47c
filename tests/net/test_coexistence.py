# SPDX-License-Identifier: BSD-2-Clause
"""The daemon shares its interface with other traffic and programs, and `auto` always delivers."""

import json
import os
import shutil
import signal
import socket

import pytest

from harness import carry, inside, text, total
from vinelab.daemon import Daemon, family, wait_until_ready
from vinelab.system import which

NOBODY = 65534


def relay_between_leaves(nodes, subscribe):
    """Returns the relay's status."""
    relay, publisher, member = nodes
    carry(publisher, "t", subscribe([member], "t"), text(500))
    status = relay.query("status")
    assert sum(status["forwarded"].values()) > 0
    return status


def open_socket(node, kind):
    with inside(node.link.namespace):
        sock = socket.socket(family(node.address), kind)
    sock.settimeout(10)
    return sock


@pytest.mark.parametrize("version", [[], ["--ipv6"]], ids=["ipv4", "ipv6"])
@pytest.mark.parametrize("datapath", ["xdp", "tc"])
def test_ping_tcp_and_other_udp_are_unaffected(lab, datapath, version):
    a, b = lab.up(2, "--datapath", datapath, "--arp", *version)
    for size in 56, 4000:
        assert " 0% packet loss" in lab("exec", 1, "ping", "-c5", "-i0.01", f"-s{size}", b.address)

    data = text(500).encode()
    with open_socket(b, socket.SOCK_STREAM) as server, open_socket(a, socket.SOCK_STREAM) as client:
        server.bind((b.address, b.port))
        server.listen()
        client.connect((b.address, b.port))
        client.sendall(data)
        with server.accept()[0] as accepted, accepted.makefile("rb") as stream:
            assert stream.read(len(data)) == data

    lookalike = b"\x01\x10" + bytes(100)
    with open_socket(b, socket.SOCK_DGRAM) as server, open_socket(a, socket.SOCK_DGRAM) as client:
        server.bind((b.address, b.port + 1))
        client.sendto(lookalike, (b.address, b.port + 1))
        assert server.recv(2000) == lookalike


def test_auto_takes_xdp_where_it_works(lab, subscribe):
    assert relay_between_leaves(lab.up(3, "--leaves", 2), subscribe)["datapath"] == "xdp"


def test_auto_delivers_when_the_veth_peer_has_no_xdp(lab, subscribe):
    status = relay_between_leaves(lab.up(3, "--leaves", 2, "--plain-switch"), subscribe)
    assert status["datapath"] == "tc" and status["forwarded"]["kernel"] > 0


@pytest.mark.parametrize("mode", ["xdpdrv", "xdpgeneric"])
def test_auto_delivers_beside_another_xdp_program(lab, subscribe, mode):
    def attached():
        return json.loads(lab("exec", 1, "ip", "-json", "link", "show", "eth0"))[0]["xdp"]

    nodes = lab.up(3, "--leaves", 2)
    lab("stop", "1-3")
    lab("exec", 1, "ip", "link", "set", "eth0", mode, "object", lab.plan.home / "pass.o",
        "section", "xdp.frags")
    foreign = attached()
    lab("start", "1-3")

    assert relay_between_leaves(nodes, subscribe)["datapath"] == "tc"
    lab("stop", 1)
    assert attached() == foreign


def test_auto_delivers_as_a_plain_user(lab, loopback, subscribe):
    """The daemon is copied to the loopback's directory, as the build may be closed to others."""
    first, publisher, member = lab.up(3, "--leaves", 2)
    lab("stop", "1-3")
    relay = Daemon(loopback.home, first.name, first.address)
    vined = shutil.copy(which("vined"), loopback.home)
    shutil.copy(first.key_file, relay.key_file)
    for path in loopback.home, relay.key_file:
        os.chown(path, NOBODY, NOBODY)
    relay.spawn(["ip", "netns", "exec", first.link.namespace, "setpriv", f"--reuid={NOBODY}",
                 f"--regid={NOBODY}", "--clear-groups", vined, *relay.command([])[1:]])
    loopback.daemons.append(relay)
    lab("start", "2-3")
    wait_until_ready([relay, publisher, member], needs_peer=True)

    assert relay_between_leaves([relay, publisher, member], subscribe)["datapath"] == "user"
    assert total([relay], "forwarded", "kernel") == 0
    relay.stop(signal.SIGTERM)
    assert relay.child.returncode == 0
