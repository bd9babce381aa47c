# SPDX-License-Identifier: BSD-2-Clause
"""What `make install` leaves, used as its users would."""

import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

from vinelab.system import bin_dir, run, which

ROOT = Path(__file__).parents[2]

# Where each program's flags are declared.
SOURCES = {"vined.8": ["user/config/config.c", "user/config/settings.c"],
           "vine.1": ["user/cli/*.[ch]"], "vine-mqtt.1": ["tools/mqtt/options.c"],
           "vine-sim.1": ["tools/sim/options.c"], "vine-lab.1": ["tools/lab/vinelab/arguments.py"]}
DECLARED = (r'\{ "([a-z-]+)", (?:\w+_argument|[01], NULL)|SETTING\("([a-z-]+)"|'
            r'\{ "([a-z-]+)", (?:"[A-Z]|NULL, ")|"--([a-z][a-z0-9-]+)"')


def install(stage, prefix="/opt/v"):
    run("make", "-C", ROOT, "install", f"BUILD={os.path.relpath(bin_dir().parent, ROOT)}",
        f"DESTDIR={stage}", f"PREFIX={prefix}", MAKEFLAGS="")


@pytest.fixture(scope="module")
def prefix(tmp_path_factory):
    stage = tmp_path_factory.mktemp("stage")
    install(stage)
    return stage / "opt/v"


def test_the_example_builds_against_the_installed_library(prefix, loopback, tmp_path):
    flags = run("pkg-config", "--cflags", "--libs", "vine",
                PKG_CONFIG_PATH=f"{prefix}/lib/pkgconfig",
                PKG_CONFIG_SYSROOT_DIR=str(prefix.parents[1])).split()
    run("cc", "-Wall", "-Werror", prefix / "share/doc/grapevine/docs/hello.c", *flags, "-o",
        tmp_path / "hello")
    assert "[libvine.so.0]" in run("readelf", "-d", tmp_path / "hello")
    node, = loopback.up(1)
    assert run(str(tmp_path / "hello"), LD_LIBRARY_PATH=f"{prefix}/lib",
               VINE_RUN_DIR=str(node.run_dir)) == "n1 says hello\n"


@pytest.mark.parametrize("library, flag", [("libvine.so", "-D"), ("libvine.a", "-g")])
def test_the_library_shows_its_interface_alone(prefix, library, flag):
    declared = re.findall(r"^\w.*?\b(vine_\w+)\(", (prefix / "include/vine.h").read_text(), re.M)
    symbols = run("nm", flag, "--defined-only", "-j", prefix / "lib" / library).split()
    assert sorted(symbols) == sorted(declared)


@pytest.mark.parametrize("page", SOURCES)
def test_every_flag_is_in_the_help_and_so_in_the_manual_page(prefix, page):
    source = "".join(file.read_text() for glob in SOURCES[page] for file in ROOT.glob(glob))
    flags = {"".join(match) for match in re.findall(DECLARED, source)}
    manual = (prefix / f"share/man/man{page[-1]}" / page).read_text().replace("\\-", "-")
    assert len(flags) > 10 and not flags - set(re.findall(r"--([a-z0-9-]+)", manual))


def test_the_configuration_shows_every_setting_and_survives_an_install(prefix, tmp_path):
    file = prefix.parents[1] / "etc/vine/vined.conf"
    run("vine", "keygen", tmp_path / "key")
    (tmp_path / "token").write_text("0123456789abcdef\n")
    all_set = re.sub(r"^#(?=[a-z-]+ = )(?!group)", "", file.read_text(), flags=re.M)
    file.write_text(all_set)
    listed = run("vined", "--config", file, "--key-file", tmp_path / "key", "--group=root",
                 "--nats-token-file", tmp_path / "token", "--check")
    assert set(re.findall(r"^[a-z-]+", listed, re.M)) == set(
        re.findall(r"^  --([a-z-]+)", run("vined", "--help"), re.M)) - {
            "config", "check", "reload"}
    install(prefix.parents[1])
    assert file.read_text() == all_set


@pytest.mark.parametrize("line, offered", [
    ("vine t", "top trace"), ("vine sub --w", "--where"), ("vined --datapath t", "tc"),
    ("vined --me", "--metrics"), ("vine-lab up --que", "--queues"), ("vine-lab par", "partition")])
def test_completion(prefix, line, offered):
    script = ('. "$1"; COMP_WORDS=($2); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _grapevine '
              '"$3/${COMP_WORDS[0]}" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"; echo ${COMPREPLY[*]}')
    assert run("bash", "-c", script, "bash", prefix / "share/bash-completion/completions/vine",
               line, prefix / "bin") == offered + "\n"


def test_the_daemon_says_when_it_is_ready(loopback, monkeypatch, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(tmp_path / "notify"))
        manager.settimeout(30)
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        daemon = loopback.add()
        assert manager.recv(100) == b"READY=1"
        subprocess.run([which("vine"), "status", "--run-dir", daemon.run_dir], check=True)
        daemon.child.terminate()
        assert manager.recv(100) == b"STOPPING=1"
