# SPDX-License-Identifier: BSD-2-Clause
"""The relay alone: real leaves subscribe, and a wire that feeds itself stands in for them."""

from contextlib import ExitStack

from vinelab.clients import Subscriber
from vinelab.daemon import Daemon, wait_until_ready
from vinelab.plan import QUEUES, Plan
from vinelab.system import LabError, batch, say, wait_for

from .results import Case, Results, measure
from .stage import LOAD_CORE, RELAY_CORE, inside, lab_name, on_cores, pin, running

FAN_OUTS = [1, 4, 8, 32]
SIZES = [128, 1232]
WIRE_ADDRESS = "192.0.2.100"
QUIET = "--gossip-interval=5s"  # or the heartbeats of 300 leaves would be part of the load

# A leaf takes 10,000 subscriptions and a relay 200 leaves, so the topics come in groups, each with
# leaves of its own, and the widest fan-out has one group only.
GROUPS = 10
MANY = 100000

# The relay's datapath and the wire's mode.
CONTENDERS = {"bare": ("user", "bare"), "xdp": ("xdp", "kernel"), "tc": ("tc", "kernel"),
              "user": ("user", "socket"), "user-gso": ("user", "whole")}


class Relay:
    def __init__(self, name: str, most_routes: int, stack: ExitStack) -> None:
        datapath, self.mode = CONTENDERS[name]
        self.name = name
        self.stack = stack
        self.most_routes = 1 if self.mode in ("bare", "whole") else most_routes
        self.plan = stack.enter_context(running(
            Plan(lab_name(name), 1, datapath, plain_switch=self.mode == "whole", queues=QUEUES,
                 flags=[QUIET])))
        self.node = self.plan.nodes[0]
        self.leaves: list[Daemon] = []
        self.widths = [0] * GROUPS
        self.pin_dir = self.plan.home / "bpf" / "feeder"
        self.equip(datapath)
        pin([self.node.pid], {RELAY_CORE})
        wait_until_ready([self.start_leaf("--datapath=tc", f"--pin-dir={self.pin_dir}")], True)

    def equip(self, datapath: str) -> None:
        """A veth takes what the wire sends by XDP only if it has a program of its own."""
        plan, namespace = self.plan, self.node.link.namespace
        batch("ip", plan.switch, [f"address add {WIRE_ADDRESS}/24 dev net0", "link set lo up"])
        if self.mode == "whole":
            batch("tc", plan.switch, ["qdisc add dev n1 clsact"])
        elif datapath != "xdp":
            batch("ip", namespace,
                  [f"link set eth0 xdpdrv object {plan.home}/pass.o section xdp.frags"],
                  TC_BPF_MNT=str(plan.home / "bpf"))
        if self.mode == "socket":
            inside(namespace, "ethtool", "-K", "eth0", "gro", "on")

    def start_leaf(self, *flags: str) -> Daemon:
        leaf = Daemon(self.plan.home, f"leaf{len(self.leaves)}", WIRE_ADDRESS,
                      9000 + len(self.leaves))
        leaf.spawn(["ip", "netns", "exec", self.plan.switch, *leaf.command(
            ["--leaf", f"--join={self.node.endpoint}", "--datapath=user", QUIET,
             f"--pin-dir={self.plan.home}/bpf/{leaf.name}", *flags])])
        self.leaves.append(leaf)
        return leaf

    def routes_at(self, fan_out: int) -> int:
        return self.most_routes if fan_out < FAN_OUTS[-1] else max(self.most_routes // GROUPS, 1)

    def widen(self, fan_out: int) -> None:
        groups = min(GROUPS, self.routes_at(fan_out)) if fan_out < FAN_OUTS[-1] else 1
        for group in range(groups if self.mode != "bare" else 0):
            leaves = [self.start_leaf() for _ in range(fan_out - self.widths[group])]
            self.widths[group] = fan_out
            wait_until_ready(leaves, needs_peer=False)
            topics = [str(topic) for topic in range(group, self.most_routes, GROUPS)]
            for subscriber in [self.stack.enter_context(Subscriber(leaf, *topics))
                               for leaf in leaves]:
                subscriber.wait_until_live()
            wait_for(lambda: len(self.node.route(topics[-1])["next_hops"]) == fan_out, "routes")

    def load(self, results: Results, fan_out: int, size: int, routes: int) -> None:
        results.add(Case("relay", self.name, fan_out, size, routes), measure(
            "vine-bench-wire", self.plan.switch, self.node.link.namespace, self.pin_dir,
            mode=self.mode, fan_out=fan_out, size=size, routes=routes, core=RELAY_CORE,
            stride=GROUPS if fan_out == FAN_OUTS[-1] else 1, duration=results.ms(150)))

    def check(self) -> None:
        """The leaves got a sample of the copies. Its payloads are noise, but its tags must hold."""
        forwarded = self.node.status()["forwarded"]
        drops = [leaf.status()["dropped"] for leaf in self.leaves]
        if any(dropped["bad_tag"] for dropped in drops):
            raise LabError(f"the {self.name} relay made copies with bad tags")
        if self.mode == "kernel" and forwarded["user"] > forwarded["kernel"] / 100:
            raise LabError(f"the {self.name} relay did not forward in the kernel")
        if self.mode in ("kernel", "socket") and not any(d["bad_payload"] for d in drops):
            raise LabError(f"no copy from the {self.name} relay passed a leaf's checks")


def relay_alone(results: Results) -> None:
    most_routes = max(round(MANY * min(results.pace, 1) ** 3), 2 * GROUPS)
    with ExitStack() as stack:
        relays = [Relay(name, most_routes, stack) for name in CONTENDERS]
        for fan_out in FAN_OUTS:
            say(f"the relay alone: fan-out {fan_out}")
            for relay in relays:
                relay.widen(fan_out)
            pin([leaf.pid for relay in relays for leaf in relay.leaves], {LOAD_CORE})
            with on_cores({LOAD_CORE}):
                for size in SIZES:
                    for _ in results.rounds(fan_out, size):
                        for relay in relays:
                            for routes in sorted({1, relay.routes_at(fan_out)}):
                                relay.load(results, fan_out, size, routes)
        for relay in relays:
            relay.check()
