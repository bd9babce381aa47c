# SPDX-License-Identifier: BSD-2-Clause
"""A cluster of release 0.1.0, which speaks protocol version 1, is upgraded host by host."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from signal import SIGTERM, SIGUSR2

import pytest

from harness import carry, inside, text, total
from library import publish_events
from test_restarts import map_id
from test_watch import ask, http, series
from vinelab.daemon import wait_until_ready
from vinelab.system import bin_dir, run, wait_for

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "fbcd438"
TARGETS = ["bin/vined", "bin/vine", "lib/libvine.so.0"]
METRICS_PORT = 9463
ADVICE = ("speaks protocol version 1 and this host version 2, so no events pass between them; "
          "upgrade Grapevine on that host")


@pytest.fixture
def old_bin():
    """The release's programs, built once from the history. Unoptimised, that is quickest."""
    home = bin_dir().parent / f"release-{RELEASE}"
    git = ["git", "-c", f"safe.directory={ROOT}", "-C", ROOT]
    if not all((home / "build" / target).exists() for target in TARGETS):
        if not shutil.which("git") or subprocess.run([*git, "cat-file", "-e", RELEASE]).returncode:
            pytest.skip(f"building the old release needs git, and {RELEASE} in the history")
        home.mkdir(exist_ok=True)
        archive = subprocess.check_output([*git, "archive", RELEASE])
        subprocess.run(["tar", "-x", "-C", home], input=archive, check=True)
        subprocess.run(["make", "-s", "-C", home, f"-j{os.cpu_count()}", "CFLAGS=-O0", "WARNINGS=",
                        *(f"build/{target}" for target in TARGETS)],
                       env={"PATH": os.environ["PATH"]}, check=True)
    return home / "build" / "bin"


def configure(node, join):
    """Both releases start from this file alone."""
    node.config_file = node.run_dir.with_suffix(".conf")
    settings = {"name": node.name, "listen": node.endpoint, "key-file": node.key_file,
                "run-dir": node.run_dir, "pin-dir": node.pin_dir,
                "metrics": f"127.0.0.1:{METRICS_PORT}", "leaf": "yes" if node.leaf else "no"}
    node.config_file.write_text("".join(f"{name} = {value}\n" for name, value in [
        *settings.items(), *(("join", other.endpoint) for other in join)]))


def start(node, programs):
    node.log_file.write_text("")
    node.spawn(["ip", "netns", "exec", node.link.namespace, str(programs / "vined"),
                "--config", str(node.config_file)])
    wait_until_ready([node], needs_peer=False)


def key_paths(value, path):
    if isinstance(value, dict):
        return {path}.union(*(key_paths(item, f"{path}.{key}") for key, item in value.items()))
    if isinstance(value, list):
        return {path}.union(*(key_paths(item, f"{path}[]") for item in value))
    return {path}


def metrics_of(node):
    with inside(node.link.namespace):
        return series(http.open(f"http://127.0.0.1:{METRICS_PORT}/metrics").read().decode())


def reported_names(relay, publisher, subscriber):
    """Every JSON key and every metric, with its labels but for those that hold versions."""
    answers = {command: relay.query(command) for command in ("status", "peers", "routes")}
    answers["trace"] = publisher.query("trace", "t")
    answers["top"] = json.loads(ask(relay, "top", "--json", "--count=1", "--interval=1ms")[1])
    answers["sub"] = json.loads(wait_for(subscriber.output, "an event").splitlines()[0])
    assert all(answers.values())
    return key_paths(answers, "") | {name.split(",version=")[0] for name in metrics_of(relay)}


def exchange_events(relay, publisher, member, subscribe):
    """Two leaves have no way to each other but a relay's kernel. Returns the reported names."""
    (plain,) = subscribe([member], "t")
    (as_json,) = subscribe([member], "t", "--json")
    (filtered,) = subscribe([member], "k", "--where", "n=1")
    carry(publisher, "t", [plain], text(100))
    publish_events(publisher, "k", [("no", {"n": 2}), ("yes", {"n": 1})])
    filtered.expect("yes\n")
    assert total([relay], "forwarded", "kernel") > 0
    return reported_names(relay, publisher, as_json)


def incompatible(node):
    return {peer["name"]: peer["address"] for peer in node.query("status")["incompatible"]}


def assert_names(new, old_nodes, vine):
    expected = {old.name: old.endpoint for old in old_nodes}
    wait_for(lambda: incompatible(new) == expected, f"{new.name} to name {list(expected)}")
    assert metrics_of(new)["vine_incompatible_peers"] == str(len(expected))
    status = run(vine, "status", "--run-dir", new.run_dir)
    doctor = subprocess.run(["ip", "netns", "exec", new.link.namespace, vine, "doctor", "--run-dir",
                             new.run_dir], capture_output=True, text=True)
    assert doctor.returncode == 1
    for old in old_nodes:
        line = f"{old.name} at {old.endpoint} {ADVICE}\n"
        assert [output.count(line) for output in (new.log(), status, doctor.stdout)] == [1] * 3
    return doctor.stdout


def test_a_cluster_of_the_last_release_is_upgraded_host_by_host(lab, old_bin, subscribe,
                                                                monkeypatch):
    new_bin = bin_dir()
    vine = str(new_bin / "vine")

    def upgrade(node):
        node.stop(SIGUSR2)
        left_behind = map_id(node)
        start(node, new_bin)
        if node.leaf:
            assert not (node.pin_dir / "vine_routes").exists()
        else:
            assert map_id(node) != left_behind and "replaced the datapath" in node.log()

    # From here on the key, `vine` and libvine are the old release's, unless a path says otherwise.
    monkeypatch.setenv("PATH", f"{new_bin}:{os.environ['PATH']}")
    monkeypatch.setenv("VINE_BIN", str(old_bin))
    nodes = relay, other, publisher, member = lab.up(4, "--leaves", 2)
    for node in nodes:
        node.stop(SIGTERM)
    for node in nodes:
        configure(node, [] if node is relay else [relay])
        start(node, old_bin)
    wait_until_ready(nodes, needs_peer=True)
    old_names = exchange_events(relay, publisher, member, subscribe)

    # The old join node does not dial a leaf that has left, so the leaf has to ask who is there.
    member.stop(SIGTERM)
    doctor = subprocess.run(["ip", "netns", "exec", member.link.namespace, vine, "doctor", "--",
                             "--config", member.config_file], capture_output=True, text=True)
    assert doctor.returncode == 1 and f"{relay.name} {ADVICE}" in doctor.stdout
    start(member, new_bin)
    assert "another version of the protocol" in assert_names(member, [relay], vine)
    assert not member.query("status")["joined"]

    # The first node joins nobody, so it learns of the old hosts only as they dial it.
    upgrade(relay)
    assert_names(relay, [other, publisher], vine)
    wait_until_ready([member], needs_peer=True)
    carry(relay, "mixed", subscribe([member], "mixed"), "among new hosts\n")

    upgrade(other)
    upgrade(publisher)
    wait_until_ready(nodes, needs_peer=True)
    assert old_names - exchange_events(relay, publisher, member, subscribe) == set()
    wait_for(lambda: not any(map(incompatible, nodes)), "the old hosts to be forgotten")
    assert {peer["protocol"] for peer in relay.query("peers")} == {2}
    assert [total(nodes, "dropped", reason) for reason in ("malformed", "bad_tag")] == [0, 0]
    assert relay.log().count(ADVICE) == 2
