# SPDX-License-Identifier: BSD-2-Clause
"""Fixtures: a `guest` for each kernel, and in it a `relay` for the leaves of a lab."""

import os
import platform

import pytest

from guest import BUILD, Guest
from harness import Lab, clean_up_on_sigterm
from kernels import Kernel
from relay import Relay, watch_wire
from vinelab.system import batch

LEAVES = 33

# A guest takes one core, so each kernel's tests get a worker of their own.
KERNELS = [pytest.param(name, marks=pytest.mark.xdist_group(name)) for name in ("6.1", "6.12")]


def pytest_configure():
    clean_up_on_sigterm()
    if os.geteuid() or platform.machine() != "x86_64":
        pytest.exit("the guests need root, and run this host's programs as x86-64", 1)


@pytest.fixture(scope="session", params=KERNELS)
def world(request, tmp_path_factory):
    kernel = Kernel(request.param, BUILD / "vm")
    lab = Lab(f"vm-{os.getpid()}")
    try:
        first, *_ = lab.up(1 + LEAVES, "--leaves", LEAVES, "--plain-switch", "--datapath", "user")
        lab("kill", 1)
        batch("bridge", lab.plan.switch, [f"fdb del {first.link.mac} dev {first.name} master"])
        with Guest(kernel, lab.plan, tmp_path_factory.mktemp("guest")) as machine:
            watch_wire(lab.plan.switch)
            yield machine, lab
    finally:
        lab("down")


@pytest.fixture
def guest(world):
    machine, _ = world
    yield machine
    assert "Call Trace" not in machine.console.read_text()


@pytest.fixture
def relay(world, guest):
    instance = Relay(guest, world[1])
    yield instance
    print(instance.stop())
