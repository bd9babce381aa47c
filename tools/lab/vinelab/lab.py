# SPDX-License-Identifier: BSD-2-Clause
"""The life of a lab and of its nodes."""

import os
import shutil
import signal
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NoReturn

from . import crossings, network
from .daemon import wait_until_ready
from .plan import ROOT, Node, Plan, home_of
from .process import Process, end
from .system import LabError, check_signals, run, search_path, shielded, which


def vined_command(plan: Plan, node: Node, flags: Sequence[str]) -> list[str]:
    return node.command([
        "--datapath", plan.datapath, "--pin-dir", str(node.pin_dir),
        *(f"--join={other.endpoint}" for other in plan.joins(node)),
        *(["--site", node.site] if node.site and not plan.unnamed_sites else []),
        *(["--leaf"] if node.leaf else []), *plan.flags, *flags])


def launch(plan: Plan, nodes: Sequence[Node], flags: Sequence[str] = ()) -> None:
    for node in nodes:
        check_signals()
        node.spawn(["ip", "netns", "exec", node.link.namespace, *vined_command(plan, node, flags)])


def build(plan: Plan) -> None:
    first = plan.nodes[0]
    run("vine", "keygen", first.key_file)
    run(*vined_command(plan, first, ["--check"]))
    # `ip netns exec` mounts a new /sys, which would hide pins under /sys/fs/bpf.
    (plan.home / "bpf").mkdir()
    run("mount", "-n", "-t", "bpf", "-o", "mode=700", "vine-lab", plan.home / "bpf")
    network.build(plan)
    if plan.sites:
        crossings.count(plan)
    plan.save()


def populate(plan: Plan) -> None:
    first = plan.nodes[0]
    launch(plan, [first])
    wait_until_ready([first], needs_peer=False)
    launch(plan, plan.nodes[1:])
    wait_until_ready(plan.nodes, needs_peer=plan.size > 1)


def up(plan: Plan, daemons: bool = True) -> None:
    """Returns when every node has joined, or leaves nothing."""
    try:
        plan.home.mkdir(parents=True)
    except FileExistsError:
        raise LabError(f"the lab '{plan.name}' is already up; 'vine-lab down' removes it, and "
                       "--lab NAME starts another") from None
    try:
        build(plan)
        if daemons:
            populate(plan)
    except BaseException:
        down(plan.name)
        raise


def down(lab: str) -> bool:
    """Returns whether there was anything to remove."""
    home = home_of(lab)
    existed = home.exists() or bool(network.namespaces(lab))
    with shielded():
        # A dying process leaves its namespace before it has closed its files, and is then no longer
        # found there. So all are listed before any is signalled.
        started = {pid for file in home.glob("*.pid") if (pid := Process(file).pid)}
        end([*started.union(network.inhabitants(network.namespaces(lab)))])
        network.remove(lab)
        if (home / "bpf").is_mount():
            run("umount", "-n", "--lazy", home / "bpf")
        if home.exists():
            shutil.rmtree(home)
        with suppress(OSError):  # another lab is up
            ROOT.rmdir()
    return existed


def kill(plan: Plan, nodes: Sequence[Node]) -> None:
    """The link goes first, so that peers hear nothing. Pins do not outlive a host."""
    for node in nodes:
        network.set_link(plan, node.link, "down")
    for node in nodes:
        node.stop(signal.SIGKILL)
        if any(node.pin_dir.glob("*")):
            run("ip", "netns", "exec", node.link.namespace, which("vine"), "unload",
                "--pin-dir", node.pin_dir)


def start(plan: Plan, nodes: Sequence[Node], flags: Sequence[str], wait: bool) -> None:
    if running := [node.name for node in nodes if node.pid]:
        raise LabError(f"{running[0]} is running; 'vine-lab restart' stops it first")
    for node in nodes:
        network.set_link(plan, node.link, "up")
    launch(plan, nodes, flags)
    for node in nodes:
        wait_until_ready([node], needs_peer=wait and any(other.pid for other in plan.joins(node)))


def execute(plan: Plan, node: Node, command: Sequence[str]) -> NoReturn:
    """Becomes the command. It sees the node's name and pins where a real host has them."""
    environment = dict(os.environ, PATH=search_path(), VINE_LAB=plan.name, VINE_NODE=node.name,
                       VINE_RUN_DIR=str(node.run_dir), VINE_PIN_DIR=str(node.pin_dir))
    for number in signal.SIGPIPE, signal.SIGXFSZ:  # Python ignores these, and exec would keep that
        signal.signal(number, signal.SIG_DFL)
    enter = ('echo "$VINE_NODE" >/proc/sys/kernel/hostname && '
             'mount -n --bind "$1" /sys/fs/bpf && shift && exec "$@"')
    os.execve(which("ip"), ["ip", "netns", "exec", node.link.namespace, "unshare", "--uts", "sh",
                            "-c", enter, "vine-lab", str(plan.home / "bpf"), *command], environment)


def describe(plan: Plan) -> dict[str, Any]:
    is_up = network.switch_devices(plan)
    nodes = []
    for node in plan.nodes:
        state = node.state() if is_up[node.link.port] else "dead"
        nodes.append({
            "name": node.name, "address": node.address, "port": node.port, "leaf": node.leaf,
            "site": node.site, "state": state, "pid": node.pid, "namespace": node.link.namespace,
            "run_dir": str(node.run_dir), "pin_dir": str(node.pin_dir), "log": str(node.log_file),
            "status": (node.status() or None) if state == "running" else None})
    return {"lab": plan.name, "switch": plan.switch, "key_file": str(plan.nodes[0].key_file),
            "nodes": nodes}
