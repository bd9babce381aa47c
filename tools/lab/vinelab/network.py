# SPDX-License-Identifier: BSD-2-Clause
"""Builds and removes a lab's namespaces: a switch, a host for each node, and perhaps a router."""

import ctypes
import json
import os
import pkgutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .plan import FAR, IPV6_MIN_MTU, NEAR, Link, Plan, namespace_of
from .process import end
from .system import batch, run

CLONE_NEWNET = 0x40000000


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Moves this thread for a while. Sockets made meanwhile stay in the namespace."""
    def enter(descriptor: int) -> None:
        if ctypes.CDLL(None, use_errno=True).setns(descriptor, CLONE_NEWNET):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))

    with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{namespace}") as target:
        enter(target.fileno())
        try:
            yield
        finally:
            enter(home.fileno())


def nft(namespace: str, script: str) -> None:
    run("ip", "netns", "exec", namespace, "nft", "-f", "-", stdin=script)


def sysctl(namespace: str, pattern: str, value: int) -> None:
    """Everything under /proc/sys/net that a namespace can write is its own."""
    run("ip", "netns", "exec", namespace, "sh", "-ec",
        f'for f in /proc/sys/net/{pattern}; do [ ! -e "$f" ] || echo {value} >"$f"; done')


def switch_commands(plan: Plan) -> Iterator[str]:
    program = plan.home / "pass.o"
    program.write_bytes(pkgutil.get_data("vinelab", "pass.o") or b"")
    shape = f"mtu {plan.mtu} numtxqueues {plan.queues} numrxqueues {plan.queues}"
    for network in plan.networks:
        yield f"link add net{network} up type bridge mcast_snooping 0"
    for link in plan.links:
        yield (f"link add {link.port} {shape} master net{link.network} type veth peer "
               f"name {link.device} {shape} address {link.mac} netns {link.namespace}")
        yield f"link set {link.port} type bridge_slave learning off"
        if not plan.plain_switch:
            yield f"link set {link.port} xdpdrv object {program} section xdp.frags"
        yield f"link set {link.port} up"


def steer(plan: Plan, port_prefix: str = "") -> None:
    """Sends each node's frames to its port, or to the port that has this prefix on its network.

    The entries are static, so that frames for a dead host are not flooded to the living.
    """
    batch("bridge", plan.switch, (
        f"fdb replace {link.mac} master static dev " +
        (f"{port_prefix}{link.network}" if port_prefix and link not in plan.router_links
         else link.port) for link in plan.links))


def host_commands(plan: Plan, link: Link) -> Iterator[str]:
    device = f"dev {link.device}"
    yield "link set lo up"
    if Path("/proc/sys/net/ipv6").exists() and plan.mtu >= IPV6_MIN_MTU:
        yield f"link set {device} addrgenmode none"
    yield f"link set {device} up"
    if plan.ipv6:
        yield f"address add fe80::{link.number}/64 {device} nodad"
        yield f"address add {link.address}/64 {device} nodad"
    else:
        yield f"address add {link.address}/24 {device}"
    if plan.router_links and link.namespace != plan.router and (link.network or not plan.nat):
        yield f"route add default via {plan.router_links[link.network].address}"
    # All namespaces share one neighbour table, which by default 32 hosts fill. It does not count
    # permanent entries.
    for other in [] if plan.arp else plan.links:
        if other.network == link.network and other != link:
            yield f"neighbour add {other.address} lladdr {other.mac} {device} nud permanent"


def spread_queues(plan: Plan, namespace: str) -> None:
    """A core sends by the queue of its own number, as XDP does, so cores share no ring."""
    cores = min(os.cpu_count() or 1, 32)
    run("ip", "netns", "exec", namespace, "sh", "-ec", "".join(
        f"for f in /sys/class/net/*/queues/tx-{queue}/xps_cpus; do [ ! -e ${{f%/*/*}}/tx-1 ] || "
        f"echo {sum(1 << core for core in range(queue, cores, plan.queues)):x} >$f; done\n"
        for queue in range(plan.queues)))


def start_router(plan: Plan) -> None:
    sysctl(plan.router, "ipv[46]/conf/all/forwarding", 1)
    if plan.nat:
        outside, inside = plan.router_links[NEAR].device, plan.router_links[FAR].device
        nft(plan.router, f"""table inet nat {{
            chain out {{
                type nat hook postrouting priority srcnat
                oifname {outside} masquerade random
            }}
            chain in {{
                type filter hook forward priority filter
                oifname {inside} ct state new drop
            }}
        }}\n""")


def build(plan: Plan) -> None:
    names = {plan.switch} | {link.namespace for link in plan.links}
    run("ip", "-batch", "-", stdin="".join(f"netns add {name}\n" for name in names))
    sysctl(plan.switch, "ipv6/conf/default/disable_ipv6", 1)
    sysctl(plan.switch, "bridge/bridge-nf-call-*", 0)
    # Left to itself, ip makes directories in the first bpffs that it finds, whoever owns it.
    batch("ip", plan.switch, switch_commands(plan), TC_BPF_MNT=str(plan.home / "bpf"))
    steer(plan)
    for link in plan.links:
        batch("ip", link.namespace, host_commands(plan, link))
    for name in names if plan.queues > 1 else []:
        spread_queues(plan, name)
    if plan.router_links:
        start_router(plan)


def set_link(plan: Plan, link: Link, state: str) -> None:
    batch("ip", plan.switch, [f"link set {link.port} {state}"])


def switch_devices(plan: Plan) -> dict[str, bool]:
    """Whether each is up."""
    devices = json.loads(run("ip", "-n", plan.switch, "-json", "link"))
    return {device["ifname"]: "UP" in device["flags"] for device in devices}


def namespaces(lab: str) -> list[Path]:
    """Found by name, so that even a lab whose building was cut short can be removed."""
    return list(Path("/run/netns").glob(namespace_of(lab, "*")))


def inhabitants(paths: list[Path]) -> list[int]:
    wanted = {(stat.st_dev, stat.st_ino) for stat in map(os.stat, paths)}
    found = []
    for pid in map(int, filter(str.isdigit, os.listdir("/proc"))):
        with suppress(OSError):
            stat = os.stat(f"/proc/{pid}/ns/net")
            if (stat.st_dev, stat.st_ino) in wanted and pid != os.getpid():
                found.append(pid)
    return found


def remove(lab: str) -> None:
    """Ends what runs in the lab's namespaces, as it would keep them alive."""
    paths = namespaces(lab)
    while pids := inhabitants(paths):
        end(pids)
    if paths:
        run("ip", "-force", "-batch", "-", stdin="".join(f"netns del {p.name}\n" for p in paths))
