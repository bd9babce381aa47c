# SPDX-License-Identifier: BSD-2-Clause
"""The command line's grammar."""

import argparse
import os
import re
import signal
from collections.abc import Callable
from pathlib import Path

from .plan import MAX_NODES, MAX_SITES, QUEUES

DESCRIPTION = "Runs a cluster of real Grapevine daemons in network namespaces on this machine."
EPILOG = """\
NODE is 3 or n3. NODES may also be a list with ranges and sites, as 1-4,9,s3.

examples:
  vine-lab up 24 --datapath xdp -- --table-size 4
  vine-lab exec 5 vine sub news &
  vine-lab exec 9 vine pub news hello
  vine-lab graph news | dot -Tsvg >news.svg
  vine-lab partition 1-12 13-24
  vine-lab down

  vine-lab up 24 --sites 3
  vine-lab wan 50ms --loss 1 --rate 20
  vine-lab crossings"""


def whole(low: int, high: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not re.fullmatch(r"\d{1,9}", text) or not low <= int(text) <= high:
            raise argparse.ArgumentTypeError(f"'{text}': expected a whole number, {low} to {high}")
        return int(text)
    return parse


def quantity(high: int, units: dict[str, int]) -> Callable[[str], float]:
    """A number in the first unit, which may be left out."""
    def parse(text: str) -> float:
        match = re.fullmatch(rf"(\d*\.?\d+) ?({'|'.join(units)})?", text.lower())
        if not match or (value := float(match[1]) * units.get(match[2], 1)) > high:
            raise argparse.ArgumentTypeError(f"'{text}': expected 0 to {high}{next(iter(units))}")
        return value
    return parse


def exit_signal(text: str) -> int:
    name = text.upper().removeprefix("SIG")
    if name not in ("TERM", "KILL", "USR2"):
        raise argparse.ArgumentTypeError(f"'{text}': expected TERM, KILL or USR2")
    return signal.Signals[f"SIG{name}"]


def add_up(up: argparse.ArgumentParser) -> None:
    up.add_argument("size", metavar="N", type=whole(1, MAX_NODES), help="nodes, named n1 to nN")
    up.add_argument("--datapath", default="auto", type=str.lower,
                    choices=["auto", "xdp", "tc", "user"], help="of every daemon (auto)")
    up.add_argument("--ipv6", action="store_true", help="use IPv6 in place of IPv4")
    up.add_argument("--leaves", metavar="N", type=whole(0, MAX_NODES), default=0,
                    help="make the last N nodes leaves; sites share them")
    up.add_argument("--sites", metavar="K", type=whole(2, MAX_SITES), default=0,
                    help="split the nodes into the sites s1 to sK")
    up.add_argument("--unnamed-sites", action="store_true",
                    help="do not tell the daemons their sites")
    up.add_argument("--mtu", metavar="N", type=whole(576, 9000), default=1500,
                    help="of every link (1500)")
    up.add_argument("--queues", metavar="N", type=whole(1, 32), default=QUEUES,
                    help="queues of every link, each way (one for each core, up to 8)")
    up.add_argument("--routed", metavar="N", type=whole(0, MAX_NODES), default=0,
                    help="put the last N nodes behind a router")
    up.add_argument("--nat", action="store_true", help="put the leaves behind a NAT router")
    up.add_argument("--arp", action="store_true",
                    help="resolve neighbours by ARP or NDP; a default kernel fits 32 nodes")
    up.add_argument("--plain-switch", action="store_true",
                    help="run no XDP on the switch, so that nodes cannot transmit by XDP")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="vine-lab", description=DESCRIPTION, epilog=EPILOG,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--lab", metavar="NAME", default=os.environ.get("VINE_LAB") or "default",
                        help="which of several labs ($VINE_LAB, or 'default')")
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    parser.set_defaults(json=False)
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def add(name: str, text: str, *operands: str) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=text, description=text)
        command.add_argument("--lab", metavar="NAME", default=argparse.SUPPRESS, help="which lab")
        for operand in operands:
            command.add_argument(operand, metavar=operand.upper())
        return command

    add_up(add("up", "start a lab and wait until it has joined; flags after -- go to vined"))
    add("down", "remove the lab and end all that runs in it")
    add("status", "list the nodes").add_argument("--json", action="store_true", help="as JSON")
    add("exec", "run a command on a node", "node").add_argument(
        "rest", metavar="COMMAND", nargs=argparse.REMAINDER)
    add("logs", "show what daemons logged").add_argument("nodes", metavar="NODES", nargs="?")
    add("graph", "write the links, or a topic's routes, for Graphviz").add_argument(
        "topic", metavar="TOPIC", nargs="?")
    crossings = add("crossings", "count the packets and bytes that have passed between sites")
    crossings.add_argument("--json", action="store_true", help="as JSON")
    crossings.add_argument("--reset", action="store_true", help="then count from zero again")
    add("kill", "let hosts die: daemon and link", "nodes")
    start = add("start", "bring hosts or daemons back; flags after -- go to vined", "nodes")
    stop = add("stop", "end daemons, and leave their hosts up", "nodes")
    restart = add("restart", "stop and start daemons; flags after -- go to vined", "nodes")
    for command in stop, restart:
        command.add_argument("--signal", type=exit_signal, default=signal.SIGTERM,
                             help="TERM leaves (the default), KILL crashes, USR2 upgrades")
    for command in start, restart:
        command.add_argument("--no-wait", action="store_true", help="return before they join")
    add("partition", "part groups from each other, or one from the rest").add_argument(
        "groups", metavar="NODES", nargs="+")
    add("cut", "drop what some nodes send to others, one way", "senders", "receivers")
    percent, mbit = quantity(100, {"%": 1}), quantity(100_000, {"mbit": 1, "gbit": 1000})
    add("loss", "drop frames at random").add_argument("percent", metavar="PERCENT", type=percent)
    delay, duration = add("delay", "delay every frame"), quantity(10_000, {"ms": 1, "s": 1000})
    delay.add_argument("mean_ms", metavar="DELAY", type=duration, help="one way, as 20ms")
    delay.add_argument("jitter_ms", metavar="JITTER", type=duration, nargs="?", default=0)
    add("rate", "limit links in both directions; 0 lifts the limit", "nodes").add_argument(
        "mbit", metavar="MBIT", type=mbit)
    wan = add("wan", "set delay, loss and rate between sites, in place of earlier ones")
    wan.add_argument("delay_ms", metavar="DELAY", type=duration, help="one way, as 50ms")
    wan.add_argument("--loss", metavar="PERCENT", type=percent, default=0, help="of frames (0)")
    wan.add_argument("--rate", metavar="MBIT", type=mbit, default=0,
                     help="from each site to each other site (no limit)")
    add("heal", "undo partition, cut, loss, delay, rate and wan")
    add("demo", "stream a text file through a lab of its own").add_argument(
        "file", metavar="FILE", type=Path, nargs="?")
    return parser


def parse(argv: list[str]) -> argparse.Namespace:
    """What follows -- is split off first: argparse would take it for operands of its own."""
    parser = make_parser()
    split = argv.index("--") if "--" in argv else len(argv)
    args = parser.parse_args(argv[:split])
    args.flags = argv[split + 1:]
    if args.command == "exec":
        args.rest = args.rest + argv[split:] if args.rest else args.flags
        if not args.rest:
            parser.error("exec needs a command, as in 'vine-lab exec 3 vine status'")
    elif args.flags and args.command not in ("up", "start", "restart"):
        parser.error("only up, start and restart take flags for vined after --")
    return args
