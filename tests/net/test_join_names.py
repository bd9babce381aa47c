# SPDX-License-Identifier: BSD-2-Clause
"""Nodes join by a name, which a name server of the test's own resolves."""

import signal
import socket
import struct
import subprocess
import threading
from contextlib import suppress

import pytest

from harness import inside
from vinelab.daemon import wait_until_ready
from vinelab.system import wait_for, which

NAME = "join.test."
TYPE_A = 1
HEADER = 12

# Fills all that is freed, so that a later use of it crashes.
POISON = "glibc.malloc.perturb=165:glibc.malloc.tcache_count=0"


class Resolver:
    """A name server on a node's own loopback, and the files that send the node's programs to it."""

    def __init__(self, node, files):
        self.node, self.files = node, files
        self.leads_to = []
        self.ignores_ipv6 = False
        self.answers = 0
        self.serving = True
        files.mkdir()
        (files / "resolv.conf").write_text("nameserver 127.0.0.1\noptions timeout:3 attempts:1\n")
        (files / "nsswitch.conf").write_text("hosts: dns\n")
        (files / "hosts").write_text("")
        self.config_file = files.with_suffix(".conf")
        self.config_file.write_text(f"join = {NAME}\n")
        self.flags = node.command(["--datapath=user", f"--config={self.config_file}"])[1:]
        with inside(node.link.namespace):
            self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 53))
        self.socket.settimeout(0.1)
        self.thread = threading.Thread(target=self.serve)
        self.thread.start()

    def serve(self):
        with self.socket:
            while self.serving:
                with suppress(TimeoutError):
                    self.answer(*self.socket.recvfrom(512))

    def answer(self, query, client):
        question = query[HEADER:query.index(b"\0", HEADER) + 5]
        wants_ipv4 = question[-3] == TYPE_A
        if self.ignores_ipv6 and not wants_ipv4:
            return
        records = [struct.pack(">HHHIH", 0xc000 | HEADER, TYPE_A, 1, 0, 4)
                   + socket.inet_aton(node.address) for node in self.leads_to if wants_ipv4]
        header = query[:2] + struct.pack(">5H", 0x8180, 1, len(records), 0, 0)
        self.socket.sendto(header + question + b"".join(records), client)
        self.answers += wants_ipv4

    def command(self, *command):
        script = 'for file in "$0"/*; do mount --bind "$file" "/etc/${file##*/}"; done; exec "$@"'
        return ["ip", "netns", "exec", self.node.link.namespace, "unshare", "--mount", "sh", "-ec",
                script, str(self.files), "env", f"GLIBC_TUNABLES={POISON}", *command]

    def start_daemon(self, *leads_to):
        self.leads_to = leads_to
        self.node.spawn(self.command(which("vined"), *self.flags))
        wait_until_ready([self.node], needs_peer=False)


@pytest.fixture
def resolvers(lab, tmp_path):
    """One for each of three nodes, which are stopped."""
    nodes = lab.up(3, "--datapath", "user")
    lab("stop", "1-3")
    started = []
    try:
        started.extend(Resolver(node, tmp_path / node.name) for node in nodes)
        yield started
    finally:
        for resolver in started:
            resolver.serving = False
            resolver.thread.join()


def test_a_name_that_led_to_the_node_itself_is_resolved_again(resolvers):
    a, b, _ = resolvers
    for each in a, b:
        each.start_daemon(each.node)
        wait_for(lambda: each.node.status()["joined"], "a cluster of one")
    a.leads_to = [b.node]
    wait_until_ready([a.node, b.node], needs_peer=True)


def test_a_name_that_led_to_one_cluster_is_resolved_again(resolvers):
    a, b, c = resolvers
    for each, first in (a, a), (b, a), (c, c):
        each.start_daemon(first.node)
    wait_until_ready([b.node], needs_peer=True)
    b.leads_to = [c.node]
    wait_for(lambda: len(c.node.peers()) == 2, "the clusters to merge", 90)


def test_a_reload_cancels_a_lookup_that_has_half_of_its_answer(resolvers):
    a, b, _ = resolvers
    a.start_daemon(a.node)
    b.ignores_ipv6 = True
    b.start_daemon(a.node)
    wait_for(lambda: b.answers, "the answer for IPv4")
    b.config_file.write_text("")
    b.node.signal(signal.SIGHUP)
    wait_for(lambda: b.node.query("status")["uptime_s"] > 5, "the resolver to give up on IPv6")
    assert "join nodes 0" in b.node.log()
    b.node.stop(signal.SIGTERM)
    assert b.node.child.returncode == 0


def test_the_daemon_and_doctor_both_obey_nsswitch(resolvers):
    a, b, stopped = resolvers
    a.start_daemon(a.node)
    (b.files / "hosts").write_text(f"{stopped.node.address} {NAME}\n")
    b.leads_to = [a.node]
    doctor = subprocess.run(b.command(which("vine"), "doctor", "--run-dir", b.node.run_dir, "--",
                                      *b.flags), capture_output=True, text=True)
    assert f"answers as {a.node.name}" in doctor.stdout
    b.start_daemon(a.node)
    wait_until_ready([b.node], needs_peer=True)
