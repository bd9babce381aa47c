# SPDX-License-Identifier: BSD-2-Clause
"""A steady stream of numbered events, for as long as a `with` block runs."""

import subprocess
import threading
import time

from vinelab.system import wait_for, which


def numbers(last, first=1):
    return "".join(f"{n}\n" for n in range(first, last + 1))


class Feeder:
    def __init__(self, daemon, topic, per_second=1000):
        self.per_second = per_second
        self.sent = 0
        self.done = threading.Event()
        self.thread = threading.Thread(target=self.feed)
        self.process = subprocess.Popen([which("vine"), "pub", "--run-dir", daemon.run_dir, topic],
                                        stdin=subprocess.PIPE, bufsize=0)

    def feed(self):
        start = time.monotonic()
        while not self.done.wait(1 / self.per_second):
            due = int((time.monotonic() - start) * self.per_second)
            self.process.stdin.write(numbers(due, self.sent + 1).encode())
            self.sent = due

    def run_on(self, events):
        """Returns when that many more have been sent."""
        goal = self.sent + events
        wait_for(lambda: self.sent >= goal, "the stream to go on", 30 + events / self.per_second)

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, failure, *_):
        self.done.set()
        if failure:
            self.process.kill()
        self.thread.join()
        self.process.stdin.close()
        assert self.process.wait(30) == 0 or failure

    def check(self, subscribers):
        for subscriber in subscribers:
            subscriber.expect(numbers(self.sent))
