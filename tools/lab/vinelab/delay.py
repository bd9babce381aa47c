# SPDX-License-Identifier: BSD-2-Clause
"""Delay lines for kernels without netem: one for all frames, and one for those between sites."""

import fcntl
import heapq
import os
import random
import select
import socket
import struct
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress

from .daemon import family
from .plan import Plan, port_of

TUNSETIFF = 0x400454CA
IFF_TAP_NO_PI = 0x1002
MAX_HELD = 65536  # frames; more are dropped, as by any full queue
BATCH = 64
QUEUE_MS = 100  # of a link whose rate is limited
DETOUR = 1  # in bytes 2 and 3 of a MAC address, which are otherwise 0


def detour_mac(mac: str) -> str:
    return f"{mac[:6]}{DETOUR.to_bytes(2, 'big').hex(':')}{mac[11:]}"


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


def hold(names: list[str], due_of: Callable[[bytes], float | None],
         release: Callable[[int, bytes], object]) -> None:
    """Keeps each frame until it is due, or drops it for None. Release is told the frame's tap."""
    taps = [open_tap(name) for name in names]
    held: list[tuple[float, int, bytes]] = []
    while True:
        timeout_s = max(held[0][0] - time.monotonic(), 0) if held else None
        for tap in select.select(taps, [], [], timeout_s)[0]:
            for frame in read_frames(tap)[:MAX_HELD - len(held)]:
                if (due := due_of(frame)) is not None:
                    heapq.heappush(held, (due, tap, frame))
        while held and held[0][0] <= time.monotonic():
            with suppress(OSError):  # the port is down or its queue is full
                release(*heapq.heappop(held)[1:])


def serve(names: list[str], mean_s: float, jitter_s: float) -> None:
    """Frames leave by their node's port. Each draws its own delay, so jitter reorders them."""
    out = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK)
    hold(names, lambda _: time.monotonic() + mean_s + random.uniform(-jitter_s, jitter_s),
         lambda _, frame: out.sendto(frame, (port_of(frame), int.from_bytes(frame[12:14], "big"))))


def serve_sites(names: list[str], lab: str, delay_s: float, bits_per_s: float) -> None:
    """Each ordered pair of sites has a queue. Frames go back to the bridge, for other faults."""
    plan = Plan.load(lab)
    sites = {socket.inet_pton(family(node.address), node.address): node.site for node in plan.nodes}
    source, target = (slice(22, 38), slice(38, 54)) if plan.ipv6 else (slice(26, 30), slice(30, 34))
    busy_until: dict[tuple[str | None, str | None], float] = defaultdict(float)

    def due_of(frame: bytes) -> float | None:
        now = time.monotonic()
        if not bits_per_s:
            return now + delay_s
        pair = sites.get(frame[source]), sites.get(frame[target])
        if busy_until[pair] > now + QUEUE_MS / 1000:
            return None
        busy_until[pair] = max(busy_until[pair], now) + 8 * len(frame) / bits_per_s
        return busy_until[pair] + delay_s

    hold(names, due_of, lambda tap, frame: os.write(tap, frame[:2] + bytes(2) + frame[4:]))
