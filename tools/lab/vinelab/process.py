# SPDX-License-Identifier: BSD-2-Clause
"""Background processes that a later run of the lab can find again."""

import os
import signal
import subprocess
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from .system import LabError, wait_for, which

STOP_TIMEOUT_S = 70  # a daemon may go on sending jobs for a minute


def stat(pid: int) -> list[str]:
    """The fields of /proc/PID/stat from the state on, which is X for a process that has gone."""
    try:
        return Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except OSError:
        return ["X"]


def birth(pid: int) -> str | None:
    """When a live process started, which tells it from a later one with the same number."""
    fields = stat(pid)
    return None if fields[0] in "ZX" else fields[19]


def send(pids: Iterable[int], number: int) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def end(pids: Sequence[int], number: int = signal.SIGKILL) -> None:
    """Signals processes, also stopped ones, and waits until they have gone."""
    send(pids, number)
    send(pids, signal.SIGCONT)
    wait_for(lambda: not any(map(birth, pids)), f"processes {pids} to exit", STOP_TIMEOUT_S)


class Process:
    """Its files are the stem with .pid and .log."""

    def __init__(self, stem: Path) -> None:
        self.pid_file = stem.with_suffix(".pid")
        self.log_file = stem.with_suffix(".log")
        self.child: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        if self.child:
            self.child.poll()
        try:
            pid, born = self.pid_file.read_text().split()
        except (FileNotFoundError, ValueError):
            return None
        return int(pid) if birth(int(pid)) == born else None

    def state(self) -> str:
        if not (pid := self.pid):
            return "stopped"
        return "held" if stat(pid)[0] in "Tt" else "running"

    def spawn(self, command: Sequence[str], stdout: BinaryIO | None = None) -> None:
        with self.log_file.open("ab") as log:
            self.child = subprocess.Popen([which(command[0]), *command[1:]], start_new_session=True,
                                          stdin=subprocess.DEVNULL, stdout=stdout or log,
                                          stderr=log)
        self.pid_file.write_text(f"{self.child.pid} {birth(self.child.pid)}\n")

    def log(self) -> str:
        return self.log_file.read_text(errors="replace") if self.log_file.exists() else ""

    def signal(self, number: int) -> None:
        if not (pid := self.pid):
            raise LabError(f"{self.pid_file.stem} is not running")
        send([pid], number)

    def stop(self, number: int) -> None:
        if pid := self.pid:
            end([pid], number)
        if self.child:
            self.child.wait()
