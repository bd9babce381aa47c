# SPDX-License-Identifier: BSD-2-Clause
"""A delay line for kernels without netem: frames come in by tap and leave by their node's port."""

import fcntl
import heapq
import os
import random
import select
import socket
import struct
import time
from contextlib import suppress

from .plan import port_of

TUNSETIFF = 0x400454CA
IFF_TAP_NO_PI = 0x1002
MAX_HELD = 65536  # frames; more are dropped, as by any full queue
BATCH = 64


def open_tap(name: str) -> int:
    """The device lasts as long as its descriptor."""
    tap = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
    fcntl.ioctl(tap, TUNSETIFF, struct.pack("16sH22x", name.encode(), IFF_TAP_NO_PI))
    return tap


def read_frames(tap: int) -> list[bytes]:
    """The switch floods broadcasts to their ports itself, so they are left out."""
    frames = []
    with suppress(BlockingIOError):
        for _ in range(BATCH):
            frames.append(os.read(tap, 65536))
    return [frame for frame in frames if not frame[0] & 1]


def serve(names: list[str], mean_s: float, jitter_s: float) -> None:
    """Each frame draws its own delay, so jitter reorders them."""
    taps = [open_tap(name) for name in names]
    out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    held: list[tuple[float, bytes]] = []
    while True:
        timeout_s = max(held[0][0] - time.monotonic(), 0) if held else None
        for tap in select.select(taps, [], [], timeout_s)[0]:
            for frame in read_frames(tap)[:MAX_HELD - len(held)]:
                due = time.monotonic() + mean_s + random.uniform(-jitter_s, jitter_s)
                heapq.heappush(held, (due, frame))
        while held and held[0][0] <= time.monotonic():
            frame = heapq.heappop(held)[1]
            with suppress(OSError):  # the port is down or its queue is full
                out.sendto(frame, (port_of(frame), int.from_bytes(frame[12:14], "big")))
