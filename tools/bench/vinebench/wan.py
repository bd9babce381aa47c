# SPDX-License-Identifier: BSD-2-Clause
"""Congestion control beside TCP's: on a long, lossy path, and at a shared bottleneck."""

import itertools
import os
import signal
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from vinelab import faults, network
from vinelab.clients import Subscriber
from vinelab.plan import Plan
from vinelab.process import Process
from vinelab.system import LabError, say, wait_for, which

from .idle import MIB, rest
from .results import Case, Results
from .stage import inside, lab_name, running

LOSSY_RTT_MS = 150
LOSS_PERCENT = 1
BOTTLENECK_MBIT = 20
BOTTLENECK_RTTS_MS = [0, 40, 150]
LINE_BYTES = 1000
TCP_CONGESTION = 13

Progress = Callable[[], int]  # the bytes that have arrived
topics = (f"wan/{n}" for n in itertools.count())


@contextmanager
def by_tcp(plan: Plan, size: int, algorithm: str) -> Iterator[Callable[[], Progress]]:
    """Connects, and yields the function that starts to send."""
    sender, receiver = plan.nodes
    received = 0
    with network.inside(receiver.link.namespace):
        listener = socket.create_server((receiver.address, 0))
    with network.inside(sender.link.namespace):
        client = socket.socket()

    def send() -> None:
        with suppress(OSError):
            client.sendall(bytes(size))

    def receive() -> None:
        nonlocal received
        with suppress(OSError):
            while data := server.recv(MIB):
                received += len(data)

    def start() -> Progress:
        for work in send, receive:
            threading.Thread(target=work, daemon=True).start()
        return lambda: received

    with listener, client:
        try:
            client.setsockopt(socket.IPPROTO_TCP, TCP_CONGESTION, algorithm.encode())
        except OSError:
            raise LabError(f"this kernel has no TCP {algorithm}; load tcp_{algorithm}") from None
        client.connect(listener.getsockname())
        with listener.accept()[0] as server:
            yield start
            client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, b"\1" + bytes(7))
            for end in client, server:
                end.shutdown(socket.SHUT_RDWR)


@contextmanager
def by_vine(plan: Plan, size: int, event_bytes: int) -> Iterator[Callable[[], Progress]]:
    """Subscribes to a new topic, so that the stream starts as cold as a new connection."""
    sender, receiver = plan.nodes
    topic, lines, publisher = next(topics), plan.home / "lines", Process(plan.home / "publisher")
    sent = b"".join(os.urandom(event_bytes // 2).hex()[1:].encode() + b"\n"
                    for _ in range(size // event_bytes))
    lines.write_bytes(sent)

    def start() -> Progress:
        publisher.spawn(["sh", "-c", 'exec "$1" pub --run-dir "$2" "$3" <"$4"', "sh", which("vine"),
                         str(sender.run_dir), topic, str(lines)])
        return lambda: subscriber.events_file.stat().st_size

    with Subscriber(receiver, topic) as subscriber:
        subscriber.wait_until_live()
        yield start
        publisher.stop(signal.SIGKILL)
        if not sent.startswith(subscriber.output()):
            raise LabError(f"other bytes came than were sent\n{subscriber.log()}")
    subscriber.events_file.unlink()


def seconds_for(start: Callable[[], Progress], size: int) -> float:
    started, progress = time.monotonic(), start()
    wait_for(lambda: progress() == size, "the transfer", 300)
    return time.monotonic() - started


def lossy_path(results: Results, plan: Plan) -> None:
    faults.delay(plan, LOSSY_RTT_MS / 2, 0)
    faults.loss(plan, LOSS_PERCENT)
    rest(results, 3000)
    stream, event = results.ms(20_000) * LINE_BYTES, results.ms(16 * MIB // 2) * 2
    for _ in range(results.repeats):
        for name, size, event_bytes in ("stream", stream, LINE_BYTES), ("one event", event, event):
            with by_tcp(plan, size, "bbr") as start:
                theirs = seconds_for(start, size)
            with by_vine(plan, size, event_bytes) as start:
                ours = seconds_for(start, size)
            results.add(Case("wan loss", name), {"megabytes": size / 1e6, "seconds": ours,
                                                 "bbr_seconds": theirs, "ratio": ours / theirs})
    faults.heal(plan)


def bottleneck(results: Results, plan: Plan, rtt_ms: int, name: str, event_bytes: int) -> None:
    """Both start together, and have more to send than the link can take in the time."""
    size = 80 * MIB
    faults.delay(plan, rtt_ms / 2, 0)
    faults.rate(plan, plan.nodes[:1], BOTTLENECK_MBIT)
    with by_tcp(plan, size, "cubic") as start_tcp, by_vine(plan, size, event_bytes) as start_vine:
        started, flows = time.monotonic(), (start_vine(), start_tcp())
        rest(results, 30_000)
        ours, theirs = (8 * progress() / (time.monotonic() - started) / 1e6 for progress in flows)
    results.add(Case("wan bottleneck", f"{name}, {rtt_ms} ms"),
                {"share": ours / BOTTLENECK_MBIT, "cubic_share": theirs / BOTTLENECK_MBIT})


@contextmanager
def pair() -> Iterator[Plan]:
    """Without TSO and GSO, so that faults meet each frame by itself."""
    with running(Plan(lab_name("wan"), 2)) as plan:
        for node in plan.nodes:
            inside(node.link.namespace, "ethtool", "-K", "eth0", "tso", "off", "gso", "off",
                   "tx-udp-segmentation", "off")
        yield plan


def wan(results: Results) -> None:
    say("wan: a lossy path")
    with pair() as plan:
        lossy_path(results, plan)
    say("wan: a bottleneck")
    for rtt_ms in BOTTLENECK_RTTS_MS:
        for name, event_bytes in ("stream", LINE_BYTES), ("large events", MIB):
            with pair() as plan:
                bottleneck(results, plan, rtt_ms, name, event_bytes)
