# SPDX-License-Identifier: BSD-2-Clause
"""A NATS client that shows a test every byte, and daemons that serve it."""

import json
import socket
from collections import namedtuple

from vinelab.daemon import wait_until_ready
from vinelab.loopback import free_port

PATIENCE_S = 20
CLOSED = b""

Message = namedtuple("Message", "subject sid reply headers payload")


def serve_nats(loopback, count, *flags):
    """Joined daemons, each with a nats_port."""
    daemons = []
    for _ in range(count):
        port = free_port("127.0.0.1", socket.SOCK_STREAM)
        joins = [f"--join={daemon.endpoint}" for daemon in daemons]
        daemons.append(loopback.add(f"--nats=127.0.0.1:{port}", *joins, *flags))
        daemons[-1].nats_port = port
        wait_until_ready(daemons[:1], needs_peer=False)
    wait_until_ready(daemons, needs_peer=count > 1)
    return daemons


def pub(subject, payload=b"", reply="", headers=b""):
    verb, sizes = ("HPUB", f"{len(headers)} ") if headers else ("PUB", "")
    line = f"{verb} {subject} {reply} {sizes}{len(headers) + len(payload)}\r\n"
    return line.encode() + headers + payload + b"\r\n"


class Wire:
    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE_S)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.file = self.socket.makefile("rb")
        self.info = json.loads(self.file.readline().removeprefix(b"INFO "))

    def close(self):
        self.file.close()
        self.socket.close()

    def send(self, data):
        self.socket.sendall(data)

    def connect(self, **options):
        options = {"verbose": False, "headers": True, "no_responders": True} | options
        assert self.ask(f"CONNECT {json.dumps(options)}\r\n".encode()) == []
        return self

    def next(self):
        """A message, any other line, or CLOSED."""
        try:
            line = self.file.readline()
        except ConnectionResetError:
            return CLOSED
        if not line.startswith((b"MSG ", b"HMSG ")):
            return line
        verb, subject, sid, *rest = line.decode().removesuffix("\r\n").split(" ")
        body = self.file.read(int(rest.pop()))
        split = int(rest.pop()) if verb == "HMSG" else 0
        if not (end := self.file.read(2)).endswith(b"\n"):
            return CLOSED
        assert end == b"\r\n"
        return Message(subject, sid, "".join(rest), body[:split], body[split:])

    def ask(self, data=b""):
        """Sends the data and a PING. Returns all that comes before the PONG, or up to CLOSED."""
        self.send(data + b"PING\r\n")
        answers = []
        while CLOSED not in answers[-1:] and (answer := self.next()) != b"PONG\r\n":
            answers.append(answer)
        return answers

    def subscribe(self, *arguments):
        assert self.ask("".join(f"SUB {each}\r\n" for each in arguments).encode()) == []
        return self
