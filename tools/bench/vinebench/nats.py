# SPDX-License-Identifier: BSD-2-Clause
"""The same NATS clients, on the daemon of their own host and on nats-server with TLS."""

from contextlib import ExitStack
from dataclasses import replace

from vinelab.system import say

from . import brokers
from .contenders import Contender, make_plan
from .ends import choose_window
from .results import Case, Results
from .stage import running

PAIR = "vined", "nats-tls"
LISTEN = "127.0.0.1:4222"  # in each node's namespace
FAN_OUT = 8
SIZES = [128, 1024]
REQUEST_SIZE = 128

# By part: whether each client is a process, and the load generator's flags.
THROUGHPUT = {"nats thread": False, "nats processes": True}
REQUESTS = {"nats plain": ["--requests"], "nats queue": ["--requests", "--queue"]}


def set_up(stack: ExitStack) -> list[Contender]:
    """The rival has links of its own, with no daemons and none of their programs."""
    ours = stack.enter_context(running(replace(make_plan("auto"), flags=[f"--nats={LISTEN}"])))
    theirs = stack.enter_context(running(make_plan("user"), daemons=False))
    server = brokers.start_all(theirs, [PAIR[1]])[PAIR[1]]
    return [Contender(name, flags, [node.link.namespace for node in plan.nodes[1:]])
            for name, flags, plan in [(PAIR[0], ["--protocol=nats", f"--server={LISTEN}"], ours),
                                      (PAIR[1], server.flags, theirs)]]


def rounds(results: Results, contenders: list[Contender]) -> list[list[Contender]]:
    """They take turns at going first, too."""
    return [contenders[::-1] if n % 2 else contenders for n in range(2 * results.repeats - 1)]


def throughput(results: Results, contenders: list[Contender]) -> None:
    for part, processes in THROUGHPUT.items():
        for size in SIZES:
            for c in contenders:
                choose_window(results, c, processes, size)
            for order in rounds(results, contenders):
                for c in order:
                    results.add(Case(part, c.name, FAN_OUT, size), c.load(
                        FAN_OUT, size, processes, warm_up=results.ms(50), duration=results.ms(250)))


def round_trips(results: Results, contenders: list[Contender]) -> None:
    for order in rounds(results, contenders):
        for part, flags in REQUESTS.items():
            for c in order:
                results.add(Case(part, c.name, 1, REQUEST_SIZE), replace(
                    c, flags=c.flags + flags).load(1, REQUEST_SIZE, processes=True, window=1,
                                                   warm_up=results.ms(50),
                                                   duration=results.ms(500)))


def nats_clients(results: Results) -> None:
    with ExitStack() as stack:
        contenders = set_up(stack)
        say("NATS clients: throughput")
        throughput(results, contenders)
        say("NATS clients: requests")
        round_trips(results, contenders)
