# SPDX-License-Identifier: BSD-2-Clause
"""Debian's NATS client libraries, unchanged, on two leaves with a kernel relay between them."""

import shutil
import subprocess
from pathlib import Path

import pytest

from harness import inside, total
from vinelab.system import bin_dir, run

SOURCES = Path(__file__).parent / "nats"
GOPATH = Path("/usr/share/gocode")
TIMEOUT_S = 90


def build_c(program):
    if not Path("/usr/include/nats/nats.h").exists():
        pytest.skip("needs libnats-dev")
    run("cc", "-o", program, SOURCES / "client.c", "-lnats", "-pthread")


def build_go(program):
    if not shutil.which("go") or not (GOPATH / "src/github.com/nats-io/nats.go").exists():
        pytest.skip("needs golang-go and golang-github-nats-io-go-nats-dev")
    run("go", "build", "-o", program, SOURCES / "client.go", GO111MODULE="off", CGO_ENABLED="0",
        GOPATH=str(GOPATH), GOCACHE=str(bin_dir().parent / "go-cache"))


@pytest.mark.parametrize("build", [build_c, build_go], ids=["libnats", "go"])
def test_an_application_runs_unchanged(lab, tmp_path, build):
    build(tmp_path / "client")
    (tmp_path / "token").write_text("s3cret\n")
    flags = ["--", "--nats=0.0.0.0:4222", f"--nats-token-file={tmp_path}/token"]
    relay, near, far = lab.up(3, "--leaves", 2, "--datapath", "xdp", *flags)
    urls = [f"nats://s3cret@{node.address}:4222" for node in (near, far)]

    with inside(near.link.namespace):
        client = subprocess.Popen(["timeout", str(TIMEOUT_S), tmp_path / "client", *urls],
                                  stdout=subprocess.PIPE, text=True)
    with client:
        try:
            assert client.stdout.readline() == "restart\n"
            assert total([relay], "forwarded", "kernel") > 0
            assert relay.query("status")["delivered"] == 0
            lab("restart", far.name, *flags)
            assert (client.stdout.read(), client.wait()) == ("passed\n", 0)
        finally:
            client.terminate()
