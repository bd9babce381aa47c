# SPDX-License-Identifier: BSD-2-Clause
"""The benchmark's clients and brokers bear with each other on a machine that stalls."""

import json
import signal
import socket
import ssl
import struct
import subprocess
import time
from contextlib import contextmanager

import pytest

from vinebench import brokers
from vinelab.loopback import free_port
from vinelab.process import Process
from vinelab.system import wait_for, which


@contextmanager
def generator():
    """The load generator with one subscriber, and the listener that it takes for nats-server."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        with subprocess.Popen([which("vine-bench-events"), "--protocol=nats", "--window=1",
                               f"--server=127.0.0.1:{listener.getsockname()[1]}", "--warm-up=1",
                               "--duration=1", "-", "-"], text=True, stdout=subprocess.PIPE,
                              stderr=subprocess.PIPE) as process:
            try:
                yield process, listener
            finally:
                process.kill()


def welcome(listener):
    peer = listener.accept()[0]
    peer.settimeout(30)
    lines = peer.makefile("rb")
    peer.sendall(b"INFO {}\r\n")
    assert lines.readline().startswith(b"CONNECT") and lines.readline() == b"PING\r\n"
    return peer, lines


def test_a_ping_may_come_before_any_answer():
    with generator() as (process, listener):
        publisher, events = welcome(listener)
        publisher.sendall(b"PING\r\nPONG\r\n")
        subscriber, _ = welcome(listener)
        subscriber.sendall(b"PING\r\nPONG\r\n" * 2)
        while line := events.readline():
            _, topic, size = line.split()
            subscriber.sendall(b"MSG %s 1 %s\r\n" % (topic, size) + events.read(int(size) + 2))
        output, errors = process.communicate(timeout=30)
        assert process.returncode == 0 and json.loads(output)["deliveries_per_s"] > 0, errors


def test_a_broker_that_hangs_up_is_named():
    """A reset after a close makes the next write fail with EPIPE."""
    with generator() as (process, listener):
        publisher, _ = welcome(listener)
        publisher.sendall(b"PONG\r\n")
        subscriber, lines = welcome(listener)
        process.send_signal(signal.SIGSTOP)
        subscriber.sendall(b"PONG\r\n")
        subscriber.shutdown(socket.SHUT_WR)
        subscriber.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        lines.close()
        subscriber.close()
        process.send_signal(signal.SIGCONT)
        assert "the broker closed the connection" in process.communicate(timeout=30)[1]


@pytest.fixture
def nats_with_tls(tmp_path):
    port, server = free_port("127.0.0.1", socket.SOCK_STREAM), Process(tmp_path / "nats")
    cert, key = brokers.make_certificate(tmp_path)
    (tmp_path / "conf").write_text((brokers.NATS + brokers.NATS_TLS).format(
        address="127.0.0.1", port=port, cert=cert, key=key))
    server.spawn([which("nats-server"), "-c", str(tmp_path / "conf")])
    try:
        wait_for(lambda: "Server is ready" in server.log(), "nats-server")
        yield port, cert
    finally:
        server.stop(signal.SIGKILL)


def test_nats_server_waits_for_a_late_handshake(nats_with_tls):
    port, cert = nats_with_tls
    context = ssl.create_default_context(cafile=cert)
    with socket.create_connection(("127.0.0.1", port), timeout=30) as plain:
        assert plain.makefile("rb").readline().startswith(b"INFO")
        time.sleep(3)
        with context.wrap_socket(plain, server_hostname="bench") as secure:
            secure.sendall(b'CONNECT {"verbose":false}\r\nPING\r\n')
            assert b"PONG\r\n" in secure.makefile("rb")
