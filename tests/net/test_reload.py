# SPDX-License-Identifier: BSD-2-Clause
"""A reload takes effect whole, or changes nothing and says so."""

import base64
import os
import re
import signal
import subprocess

import pytest

from vinelab.daemon import wait_until_ready
from vinelab.system import run, wait_for, which

ANYONE = "anyone who can reach this port"


@pytest.fixture
def node(loopback):
    """Its run directory and its keys are named in the configuration file alone."""
    (node,) = loopback.up(1)
    node.stop(signal.SIGTERM)
    node.config_file = loopback.home / "vined.conf"
    return node


def configure(node, *lines):
    node.config_file.write_text("\n".join([f"run-dir = {node.run_dir}", *lines, ""]))


def start(node, *lines):
    configure(node, *lines)
    node.spawn(["vined", "--config", str(node.config_file), "--listen", node.endpoint,
                "--datapath=user"])
    wait_until_ready([node], needs_peer=False)


def reload(node):
    return subprocess.run([which("vined"), "--config", node.config_file, "--reload"],
                          capture_output=True, text=True)


def test_the_command_waits_for_the_daemon_and_fails_with_it(node):
    start(node, "key-file = cluster.key")
    node.key_file.write_text(node.key_file.read_text() + run("vine", "keygen"))
    assert reload(node).returncode == 0 and node.status()["keys"] == 2

    node.key_file.write_text("no key\n")
    done = reload(node)
    assert done.returncode == 1 and "not reloaded" in done.stderr
    assert "cluster.key:1: not a key" in node.log() and node.status()["keys"] == 2

    node.stop(signal.SIGTERM)
    assert reload(node).returncode == 1


def test_a_reload_may_bring_a_key_but_not_take_it_away(loopback, node):
    start(node, "insecure = yes")
    assert reload(node).returncode == 0 and node.log().count(ANYONE) == 2
    for step, setting in enumerate(["key-file = cluster.key", "insecure = yes"], 2):
        configure(node, setting)
        node.signal(signal.SIGHUP)
        wait_for(lambda: node.log().count("reloaded") == step, "the reload")
    assert "now says insecure" in node.log()
    wait_until_ready([loopback.add("--join", node.endpoint)], needs_peer=True)


def test_a_reload_names_each_change_that_needs_a_restart(node):
    def named():
        assert reload(node).returncode == 0
        return re.findall("the setting '(.*)' has changed; restart", node.log())

    start(node, "key-file = cluster.key", "site = oslo", "history = 8MiB", "bandwidth = 10")
    configure(node, "key-file = cluster.key", "site = oslo", "history = 8192k", "bandwidth = 10",
              f"join = {node.endpoint}", "datapath = tc")  # which a flag overrides
    assert named() == []
    configure(node, "key-file = cluster.key", "site = bern", "history = 8MiB", "table-size = 9")
    assert named() == ["site", "table-size", "bandwidth"] and node.status()["site"] == "oslo"


def test_the_zero_key_in_a_key_file_gets_a_warning(node):
    start(node, "key-file = cluster.key")
    assert ANYONE not in node.log()
    node.key_file.write_bytes(node.key_file.read_bytes() + base64.b64encode(bytes(32)))
    assert reload(node).returncode == 0 and ANYONE in node.log()


def test_a_leaf_is_not_left_without_join_nodes(node):
    start(node, "key-file = cluster.key", "leaf = yes", f"join = {node.endpoint}")
    configure(node, "key-file = cluster.key")
    assert reload(node).returncode == 1 and "runs as a leaf" in node.log()


def test_a_member_of_the_group_may_not_reload(loopback, node):
    if os.geteuid():
        pytest.skip("another user needs root")
    loopback.home.chmod(0o755)
    start(node, "key-file = cluster.key", "group = nogroup")
    with open(which("vined"), "rb") as program:
        done = subprocess.run([f"/dev/fd/{program.fileno()}", "--config=/dev/null", "--reload",
                               "--run-dir", node.run_dir], pass_fds=[program.fileno()],
                              user="nobody", group="nogroup", capture_output=True, text=True)
    assert done.returncode == 1 and "only root and" in done.stderr
    assert "reloaded" not in node.log()
