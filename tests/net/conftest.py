# SPDX-License-Identifier: BSD-2-Clause
"""Fixtures: `loopback` runs daemons without root, and `lab` runs vine-lab."""

import os
import signal
from pathlib import Path

import pytest

from harness import Lab, clean_up_on_sigterm
from vinelab.clients import Subscriber
from vinelab.loopback import Loopback

os.environ.setdefault("VINE_BIN", str(Path(__file__).resolve().parents[2] / "build" / "bin"))


def pytest_configure():
    clean_up_on_sigterm()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    report = (yield).get_result()
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI does not allow: {report.longrepr}"


def show_logs(daemons):
    """pytest prints this for failed tests only. A sanitizer's report fails the test."""
    logs = "".join(f"{d.name}: {line}\n" for d in daemons for line in d.log().splitlines())
    print(logs)
    assert "Sanitizer" not in logs and "runtime error" not in logs


@pytest.fixture
def loopback():
    """`a, b = loopback.up(2)` gives joined daemons, each with a name and a run_dir."""
    with Loopback() as cluster:
        yield cluster
        show_logs(cluster.daemons)


@pytest.fixture
def lab():
    """`lab.up(3, "--ipv6")` gives the nodes, and `lab("kill", 2)` runs any other command."""
    if os.geteuid():
        pytest.skip("network namespaces need root")
    instance = Lab(f"test-{os.getpid()}")
    try:
        yield instance
        show_logs(instance.nodes)
    finally:
        instance("down")


@pytest.fixture
def subscribe():
    """`subscribe(daemons, "topic")` gives a live `vine sub` on each."""
    started = []

    def start(daemons, *args, command="sub"):
        subscribers = [Subscriber(daemon, *args, command=command) for daemon in daemons]
        started.extend(subscribers)
        for subscriber in subscribers:
            subscriber.wait_until_live()
        return subscribers

    yield start
    for subscriber in started:
        subscriber.stop(signal.SIGKILL)
