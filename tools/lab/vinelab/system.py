# SPDX-License-Identifier: BSD-2-Clause
"""Runs programs, waits for conditions, and lets signals interrupt only where that is safe."""

import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
COMMAND_TIMEOUT_S = 60

_caught: list[int] = []
_shields = 0


class LabError(Exception):
    """A failure whose message is for the user."""


class UsageError(LabError):
    """The command line asks for something impossible."""


class Interrupted(BaseException):
    """A signal, whose number is the argument, asked to stop."""


def defer_signals() -> None:
    """From now on signals raise Interrupted in run() and wait_for(), never between two steps."""
    for number in signal.SIGINT, signal.SIGTERM, signal.SIGHUP:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda caught, _: _caught.append(caught))


def check_signals() -> None:
    if _caught and not _shields:
        raise Interrupted(_caught[0])


@contextmanager
def shielded() -> Iterator[None]:
    """Cleaning up goes on to its end, however often the user presses Ctrl-C."""
    global _shields
    _shields += 1
    try:
        yield
    finally:
        _shields -= 1


def bin_dir() -> Path:
    return Path(os.environ.get("VINE_BIN") or Path(sys.argv[0]).resolve().parent)


def search_path() -> str:
    """Our own programs come first. A plain user's PATH lacks the directories of ip and nft."""
    return os.pathsep.join([str(bin_dir()), *os.get_exec_path(), "/usr/sbin", "/sbin"])


def which(program: str) -> str:
    path = shutil.which(program, path=search_path())
    if not path:
        raise LabError(f"cannot find {program}; 'make demo' builds and installs what a lab needs")
    return path


def run(program: str, *args: object, stdin: str = "", **environment: str) -> str:
    """Returns the output. In a session of its own, the command outlives a Ctrl-C."""
    check_signals()
    command = [program, *map(str, args)]
    try:
        done = subprocess.run(command, executable=which(program), input=stdin, text=True,
                              capture_output=True, start_new_session=True,
                              env=os.environ | environment, timeout=COMMAND_TIMEOUT_S)
    except subprocess.TimeoutExpired:
        raise LabError(f"'{' '.join(command)}' hung for {COMMAND_TIMEOUT_S} s") from None
    if done.returncode:
        raise LabError(f"'{' '.join(command)}' failed: {done.stderr.strip()}")
    return done.stdout


def batch(program: str, namespace: str, lines: Iterable[str], **environment: str) -> None:
    """Runs many commands of ip, tc or bridge in one process."""
    run(program, "-n", namespace, "-batch", "-", stdin="".join(f"{line}\n" for line in lines),
        **environment)


def wait_for(condition: Callable[[], T], what: str, timeout_s: float = 30) -> T:
    """Returns the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    pause_s = 0.005
    while not (value := condition()):
        check_signals()
        if time.monotonic() > deadline:
            raise LabError(f"waited {timeout_s:g} s for {what}")
        time.sleep(pause_s)
        pause_s = min(2 * pause_s, 0.1)
    return value


def say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
