# SPDX-License-Identifier: BSD-2-Clause
"""Publishes events on a schedule through libvine, and times their arrival at many subscribers."""

import ctypes
import errno
import select
import struct
import time
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

from vinelab.plan import Node
from vinelab.system import LabError, bin_dir, check_signals

EVENT_BYTES = 1000  # so that each event takes a datagram of its own
STAMP = struct.Struct("dd")  # when the event's load began, and when the event was due
TIMEOUT_MS = 30_000
VINE_EVENT, VINE_NONBLOCK = 1, 0x02


class Event(ctypes.Structure):
    """The start of struct vine_event."""

    _fields_ = [("kind", ctypes.c_int), ("topic", ctypes.c_char_p), ("origin", ctypes.c_char_p),
                ("epoch", ctypes.c_uint64), ("seq", ctypes.c_uint64), ("attrs", ctypes.c_void_p),
                ("n_attrs", ctypes.c_size_t), ("payload", ctypes.c_void_p),
                ("len", ctypes.c_size_t)]


@cache
def libvine() -> ctypes.CDLL:
    try:
        lib = ctypes.CDLL(str(bin_dir().parent / "lib" / "libvine.so.0"))
    except OSError as error:
        raise LabError(f"cannot load the libvine of this build: {error}") from None
    lib.vine_new.restype, lib.vine_error.restype = ctypes.c_void_p, ctypes.c_char_p
    return lib


class Client:
    def __init__(self, node: Node) -> None:
        self.node, self.lib = node, libvine()
        self.handle = ctypes.c_void_p(self.lib.vine_new())
        self.event = ctypes.POINTER(Event)()
        self.check(self.lib.vine_connect(self.handle, bytes(node.run_dir), TIMEOUT_MS))

    def check(self, result: int) -> bool:
        if result:
            raise LabError(f"{self.node.name}: {self.lib.vine_error(self.handle).decode()}")
        return True

    def close(self) -> None:
        self.lib.vine_close(self.handle)

    def fileno(self) -> int:
        return int(self.lib.vine_fd(self.handle))

    def subscribe(self, patterns: Sequence[str]) -> None:
        for pattern in patterns:
            self.check(self.lib.vine_subscribe(self.handle, pattern.encode(), None))

    def flush(self) -> None:
        self.check(self.lib.vine_flush(self.handle, TIMEOUT_MS))

    def publish(self, topic: str, began: float, due: float) -> bool:
        """False if there is no room yet."""
        payload = STAMP.pack(began, due).ljust(EVENT_BYTES, b"x")
        result = self.lib.vine_publish(self.handle, topic.encode(), payload,
                                       ctypes.c_size_t(EVENT_BYTES), VINE_NONBLOCK)
        return result != -errno.EAGAIN and self.check(result)

    def receive(self, began: float, latencies: dict[float, float]) -> None:
        """Notes each waiting event of that load under the time at which it was due."""
        while not self.lib.vine_next(self.handle, ctypes.byref(self.event), 0):
            event = self.event.contents
            if event.kind == VINE_EVENT:
                load, due = STAMP.unpack(ctypes.string_at(event.payload, STAMP.size))
                if load == began:
                    latencies.setdefault(due, time.monotonic() - due)


class Source(NamedTuple):
    publisher: Client
    topic: str


class Load:
    """Events from the sources in turn. Latency counts from when each was due, sent or not."""

    def __init__(self, sources: Sequence[Source], subscribers: Sequence[Client], count: int,
                 per_s: float) -> None:
        self.sources, self.subscribers, self.count, self.per_s = sources, subscribers, count, per_s
        self.latencies: dict[Client, dict[float, float]] = {
            client: {} for client in [*subscribers, *(source.publisher for source in sources)]}
        self.sent = 0
        self.began = time.monotonic()

    def publish_due(self) -> float:
        """Returns how long there is nothing more to send."""
        while self.sent < self.count:
            due = self.began + self.sent / self.per_s
            if (wait_s := due - time.monotonic()) > 0:
                return wait_s
            publisher, topic = self.sources[self.sent % len(self.sources)]
            if not publisher.publish(topic, self.began, due):
                return 0.001
            self.sent += 1
        return 0.1

    def run(self, patience_s: float) -> "Load":
        """Until everything has arrived, or for so long nothing was sent and nothing came."""
        progress, since = 0, time.monotonic()
        while self.delivered(self.subscribers) < 1 and time.monotonic() - since < patience_s:
            check_signals()
            for client in select.select(list(self.latencies), [], [], self.publish_due())[0]:
                client.receive(self.began, self.latencies[client])
            if (done := self.sent + sum(map(len, self.latencies.values()))) > progress:
                progress, since = done, time.monotonic()
        return self

    def delivered(self, subscribers: Sequence[Client]) -> float:
        return sum(len(self.latencies[s]) for s in subscribers) / (self.count * len(subscribers))

    def figures(self, subscribers: Sequence[Client]) -> dict[str, float]:
        """The percentiles are of the events that came."""
        ordered = sorted(each for s in subscribers for each in self.latencies[s].values())
        if not ordered:
            raise LabError(f"no event came to {', '.join(s.node.name for s in subscribers)}")
        return {"p50_ms": 1000 * ordered[len(ordered) // 2],
                "p99_ms": 1000 * ordered[len(ordered) * 99 // 100],
                "delivered": self.delivered(subscribers)}
