# SPDX-License-Identifier: BSD-2-Clause
"""Daemons on loopback addresses with the user-space forwarder, which needs no privileges."""

import shutil
import signal
import socket
import tempfile
from pathlib import Path

from .daemon import Daemon, family, wait_until_ready
from .system import run, shielded


def free_port(address: str, kind: socket.SocketKind = socket.SOCK_DGRAM) -> int:
    with socket.socket(family(address), kind) as probe:
        probe.bind((address, 0))
        return int(probe.getsockname()[1])


class Loopback:
    """A context manager: leaving it ends the daemons and removes their files."""

    def __init__(self) -> None:
        self.home = Path(tempfile.mkdtemp(prefix="vine-"))
        self.daemons: list[Daemon] = []

    def __enter__(self) -> "Loopback":
        return self

    def __exit__(self, *_: object) -> None:
        with shielded():
            for daemon in self.daemons:
                daemon.stop(signal.SIGKILL)
            shutil.rmtree(self.home)

    def add(self, *flags: str) -> Daemon:
        """Starts the next daemon, without waiting for it. It joins whom the flags name."""
        number = len(self.daemons) + 1
        address = f"127.0.0.{number}"
        daemon = Daemon(self.home, f"n{number}", address, free_port(address))
        if not daemon.key_file.exists():
            run("vine", "keygen", daemon.key_file)
        self.daemons.append(daemon)
        daemon.spawn(daemon.command(["--datapath", "user", *flags]))
        return daemon

    def up(self, count: int, *flags: str) -> list[Daemon]:
        """Starts daemons that join the first three, and returns them once they have."""
        started = []
        for _ in range(count):
            started.append(self.add(*(f"--join={d.endpoint}" for d in self.daemons[:3]), *flags))
            wait_until_ready(self.daemons[:1], needs_peer=False)
        wait_until_ready(started, needs_peer=len(self.daemons) > 1)
        return started
