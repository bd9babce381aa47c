# SPDX-License-Identifier: BSD-2-Clause
"""One vined, and what `vine` says about it."""

import json
import socket
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .process import Process
from .system import LabError, run, wait_for, which

JOIN_TIMEOUT_S = 60


def endpoint(address: str, port: int) -> str:
    return f"[{address}]:{port}" if ":" in address else f"{address}:{port}"


def family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


class Daemon(Process):
    def __init__(self, home: Path, name: str, address: str, port: int = 8463) -> None:
        super().__init__(home / name)
        self.name = name
        self.address = address
        self.port = port
        self.endpoint = endpoint(address, port)
        self.run_dir = home / name
        self.key_file = home / "cluster.key"

    def command(self, flags: Sequence[str]) -> list[str]:
        """The host's own configuration file has no say in a lab."""
        key = [] if "--insecure" in flags else ["--key-file", str(self.key_file)]
        return [which("vined"), "--config", "/dev/null", "--name", self.name, "--listen",
                self.endpoint, "--run-dir", str(self.run_dir), *key, *flags]

    def query(self, command: str, *args: str) -> Any:
        return json.loads(run("vine", command, "--run-dir", self.run_dir, "--json", "--", *args))

    def status(self) -> dict[str, Any]:
        """Empty while the daemon does not answer."""
        try:
            return dict(self.query("status"))
        except LabError:
            return {}

    def peers(self) -> list[str]:
        return [peer["name"] for peer in self.query("peers")]

    def route(self, topic: str) -> dict[str, Any]:
        """The topic's own route, not that of one of its streams. Empty if there is none."""
        return next((route for route in self.query("routes", topic) if not route["stream"]), {})

    def is_ready(self, needs_peer: bool) -> bool:
        if not self.pid:
            last_words = "\n".join(self.log().splitlines()[-10:])
            raise LabError(f"the daemon of {self.name} exited:\n{last_words}")
        status = self.status()
        return bool(status and (not needs_peer or status["joined"] and status["peers"]))


def wait_until_ready(daemons: Sequence[Daemon], needs_peer: bool) -> None:
    for daemon in daemons:
        wait_for(lambda: daemon.is_ready(needs_peer), f"{daemon.name} to join", JOIN_TIMEOUT_S)
