# SPDX-License-Identifier: BSD-2-Clause
"""The clients of the cost benchmark. Each event is a line of text, on one topic."""

import selectors
import socket
import subprocess
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import IO, Protocol

from vinelab.clients import Subscriber
from vinelab.network import inside
from vinelab.plan import Node, Plan
from vinelab.process import Process
from vinelab.system import LabError, run, wait_for, which

TOPIC = "t"
NATS_PORT = 4222


class Clients(Protocol):
    """They are subscribed once made, and end with the stack."""

    def __init__(self, stack: ExitStack, plan: Plan, publishers: Sequence[Node],
                 subscribers: Sequence[Node]) -> None: ...

    def publish(self, node: Node, payload: bytes) -> None: ...

    def serve(self, seconds: float) -> None:
        """Lets at most that time pass."""

    def take(self, node: Node) -> bytes:
        """The lines that have arrived since the last call. The last may be unfinished."""


class Grapevine:
    """`vine pub` and `vine sub`, which come from the same build as the daemons."""

    def __init__(self, stack: ExitStack, plan: Plan, publishers: Sequence[Node],
                 subscribers: Sequence[Node]) -> None:
        self.outputs: dict[Node, IO[bytes]] = {}
        self.inputs: dict[Node, IO[bytes]] = {}
        started = [stack.enter_context(Subscriber(node, TOPIC)) for node in subscribers]
        for node, subscriber in zip(subscribers, started):
            subscriber.wait_until_live()
            self.outputs[node] = stack.enter_context(subscriber.events_file.open("rb"))
        for node in publishers:
            publisher = stack.enter_context(subprocess.Popen(
                [which("vine"), "pub", "--run-dir", node.run_dir, TOPIC], bufsize=0,
                stdin=subprocess.PIPE, start_new_session=True))
            stack.callback(publisher.kill)
            assert publisher.stdin
            self.inputs[node] = publisher.stdin

    def publish(self, node: Node, payload: bytes) -> None:
        try:
            self.inputs[node].write(payload + b"\n")
        except BrokenPipeError:
            raise LabError(f"vine pub on {node.name} exited") from None

    def serve(self, seconds: float) -> None:
        time.sleep(seconds)

    def take(self, node: Node) -> bytes:
        return self.outputs[node].read()


class NatsConnection:
    """Sends each event at once, as NATS's own clients do."""

    def __init__(self, node: Node, broker: Node, subscribes: bool) -> None:
        with inside(node.link.namespace):
            self.socket = socket.create_connection((broker.address, NATS_PORT), timeout=30)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.unread = b""
        self.events = bytearray()
        self.live = False
        self.socket.sendall(b'CONNECT {"verbose":false}\r\n' +
                            f"SUB {TOPIC} 1\r\n".encode() * subscribes + b"PING\r\n")
        while not self.live:
            self.receive()

    def receive(self) -> None:
        if not (data := self.socket.recv(1 << 16)):
            raise LabError("nats-server closed a connection")
        *lines, self.unread = (self.unread + data).split(b"\r\n")
        for line in lines:
            if line == b"PING":
                self.socket.sendall(b"PONG\r\n")
            elif line == b"PONG":
                self.live = True
            elif not line.startswith((b"MSG ", b"INFO ")):
                self.events += line + b"\n"


class Nats:
    """A broker with its defaults on the first node, and one connection for each node."""

    def __init__(self, stack: ExitStack, plan: Plan, publishers: Sequence[Node],
                 subscribers: Sequence[Node]) -> None:
        broker = plan.nodes[0]
        enter = ["ip", "netns", "exec", broker.link.namespace]
        Process(plan.home / "nats").spawn([*enter, which("nats-server"), "--addr", broker.address])
        wait_for(lambda: run(*enter, "ss", "-Htln", f"sport = {NATS_PORT}"), "nats-server")
        self.selector = stack.enter_context(selectors.DefaultSelector())
        self.connections: dict[Node, NatsConnection] = {}
        for node in plan.nodes:
            connection = self.connections[node] = NatsConnection(node, broker, node in subscribers)
            stack.enter_context(connection.socket)
            self.selector.register(connection.socket, selectors.EVENT_READ, connection)

    def publish(self, node: Node, payload: bytes) -> None:
        self.connections[node].socket.sendall(
            f"PUB {TOPIC} {len(payload)}\r\n".encode() + payload + b"\r\n")

    def serve(self, seconds: float) -> None:
        for key, _ in self.selector.select(seconds):
            key.data.receive()

    def take(self, node: Node) -> bytes:
        connection = self.connections[node]
        events, connection.events = connection.events, bytearray()
        return bytes(events)
