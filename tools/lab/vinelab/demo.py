# SPDX-License-Identifier: BSD-2-Clause
"""Streams a file through a small cluster and shows the way it took."""

import os
import time
from collections.abc import Sequence
from contextlib import ExitStack
from hashlib import sha256
from pathlib import Path

from . import lab, views
from .clients import Subscriber, publish
from .daemon import Daemon
from .loopback import Loopback
from .plan import Node, Plan
from .system import LabError, run

NODES = 24
FLAGS = ["--table-size", "4"]  # so few links that events must cross other nodes
TOPIC = "demo/file"
DUMP_LINES = 40


def heading(text: str) -> None:
    print(f"\n== {text}", flush=True)


def read_text(path: Path | None) -> str:
    if not path:
        return "".join(f"{n:5} I heard it through the grapevine\n" for n in range(1, 10_001))
    try:
        return path.read_bytes().decode().removesuffix("\n") + "\n"
    except UnicodeDecodeError as error:
        raise LabError(f"{path} is not UTF-8 text: see byte {error.start}") from None


def start_cluster(stack: ExitStack) -> Sequence[Daemon]:
    if os.geteuid():
        heading(f"Not root: starting {NODES} daemons on loopback, with the user-space forwarder")
        print("Run 'sudo make demo' to see the kernel forward.", flush=True)
        return stack.enter_context(Loopback()).up(NODES, *FLAGS)
    heading(f"Starting {NODES} daemons, each in a network namespace of its own")
    plan = Plan(f"demo-{os.getpid()}", NODES, flags=FLAGS)
    lab.up(plan)
    stack.callback(lab.down, plan.name)
    return plan.nodes


def stream(text: str, publisher: Daemon, subscribers: Sequence[Subscriber]) -> None:
    lines = text.count("\n")
    heading(f"{publisher.name} pipes {lines:,} lines into 'vine pub {TOPIC}'")
    began = time.monotonic()
    publish(publisher, TOPIC, text)
    for subscriber in subscribers:
        subscriber.expect(text)
    took_s = time.monotonic() - began
    copies = [(f"{publisher.name} sent", text.encode())]
    copies += [(f"{each.daemon.name} received", each.output()) for each in subscribers]
    print(views.table([(who, f"{len(data):,} bytes", f"sha256 {sha256(data).hexdigest():.16}")
                       for who, data in copies]))
    print(f"All copies were whole after {took_s:.2f} s.")


def show_map(relay: Node) -> None:
    heading(f"{relay.name}'s routes in the kernel, from 'bpftool map dump pinned vine_routes'")
    lines = run("bpftool", "map", "dump", "pinned", relay.pin_dir / "vine_routes").splitlines()
    for line in lines[:DUMP_LINES]:
        print(line if len(line) <= 100 else line[:96] + " ...")
    if len(lines) > DUMP_LINES:
        print(f"... and {len(lines) - DUMP_LINES} more lines")


def show_relays(daemons: Sequence[Daemon]) -> None:
    statuses = {daemon: daemon.query("status") for daemon in daemons}
    relays = {daemon: status for daemon, status in statuses.items()
              if any(status["forwarded"].values())}
    in_kernel = [daemon for daemon, status in relays.items() if status["forwarded"]["kernel"]]
    if in_kernel and isinstance(in_kernel[0], Node):
        show_map(in_kernel[0])
    heading("Copies of datagrams made for other nodes, from 'vine status'")
    print(views.table([("NODE", "DATAPATH", "IN THE KERNEL", "IN USER SPACE")] + [
        (daemon.name, status["datapath"], status["forwarded"]["kernel"],
         status["forwarded"]["user"]) for daemon, status in relays.items()]))


def demo(path: Path | None) -> None:
    text = read_text(path)
    with ExitStack() as stack:
        daemons = start_cluster(stack)
        publisher, chosen = daemons[-1], daemons[3:-1:5]
        heading(f"{', '.join(daemon.name for daemon in chosen)} run 'vine sub {TOPIC}'")
        subscribers = [stack.enter_context(Subscriber(daemon, TOPIC)) for daemon in chosen]
        for subscriber in subscribers:
            subscriber.wait_until_live()
        stream(text, publisher, subscribers)
        heading("The relay path, from 'vine routes'")
        print(views.tree(views.routes_of(daemons, TOPIC), publisher.name))
        show_relays(daemons)
    heading("Cleaned up. For a cluster that stays: sudo build/bin/vine-lab up 8")
