# SPDX-License-Identifier: BSD-2-Clause
"""`vine sub` and `vine pub` as the demo and the tests use them."""

import signal
import tempfile
from pathlib import Path

from .daemon import Daemon
from .process import Process
from .system import LabError, run, wait_for, which


def publish(daemon: Daemon, topic: str, lines: str) -> None:
    run("vine", "pub", "--run-dir", daemon.run_dir, topic, stdin=lines)


class Subscriber(Process):
    """Writes events to a file, so that nobody has to keep reading."""

    def __init__(self, daemon: Daemon, *args: str, command: str = "sub") -> None:
        directory = Path(tempfile.mkdtemp(prefix="sub-", dir=daemon.run_dir.parent))
        super().__init__(directory / "sub")
        self.daemon = daemon
        self.events_file = directory / "events"
        with self.events_file.open("wb") as events:
            self.spawn([which("vine"), command, "--run-dir", str(daemon.run_dir), *args], events)

    def __enter__(self) -> "Subscriber":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)

    def is_live(self) -> bool:
        running = self.pid
        live = "subscribed" in self.log().splitlines()
        if not live and not running:
            raise LabError(f"vine sub on {self.daemon.name} exited: {self.log()}")
        return live

    def wait_until_live(self) -> None:
        wait_for(self.is_live, f"the subscription on {self.daemon.name}")

    def output(self) -> bytes:
        return self.events_file.read_bytes()

    def expect(self, text: str) -> None:
        """Waits until exactly this has come out."""
        wanted = text.encode()
        try:
            wait_for(lambda: len(self.output()) >= len(wanted), "events")
        except LabError as error:
            raise LabError(f"{error} on {self.daemon.name}: {len(self.output())} of {len(wanted)} "
                           f"bytes came\n{self.log()}") from None
        if self.output() != wanted:
            raise LabError(f"{self.daemon.name} received other bytes than were sent\n{self.log()}")
