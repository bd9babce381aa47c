# SPDX-License-Identifier: BSD-2-Clause
"""The guest's daemon, which has taken the place of a lab's first node and relays for its leaves."""

import collections
import itertools
import json
import re
from contextlib import ExitStack

from guest import NICS, mac_of
from vinelab.clients import Subscriber, publish
from vinelab.network import nft
from vinelab.system import run, wait_for

topics = (f"t{n}" for n in itertools.count())

# What the guest puts on the wire. The second byte of a datagram is its type.
WATCHES = {"data": "udp sport 8463 @th,72,8 { 16, 17 }", "probes": "udp sport 8463 @th,72,8 18",
           "plain": "udp sport 8463"}


def watch_wire(switch):
    nft(switch, "table netdev guest {\n" + "".join(f"counter {name} {{}}\n" for name in WATCHES) +
        "".join(f'chain c{i} {{ type filter hook ingress device "{nic}" priority 0\n' +
                "".join(f"{match} counter name {name}\n" for name, match in WATCHES.items()) + "}\n"
                for i, nic in enumerate(NICS) if nic != "second") + "}\n")


class Relay:
    def __init__(self, guest, lab):
        self.guest = guest
        self.switch = lab.plan.switch
        first, self.publisher, *self.members = lab.nodes
        self.address, self.mac = first.address, first.link.mac

    def use(self, nic):
        """Gives it the first node's MAC, which the leaves know, and returns once it is up."""
        self.guest(f"ip link set {nic} address {self.mac} up")
        self.guest.wait_until(f"ip link show {nic} | grep -q LOWER_UP")

    def start(self, *flags):
        self.guest(f"vined --config /dev/null --name n1 --key-file /lab/cluster.key "
                   f"{' '.join(flags)} >/tmp/log 2>&1 & echo $! >/tmp/pid")
        self.guest.wait_until("vine status")
        self.await_leaves()

    def await_leaves(self):
        wait_for(lambda: self.status()["peers"] > len(self.members), "the leaves", 120)

    def stop(self):
        """Leaves the guest's NICs as they were at its start. Returns the daemon's log."""
        log = self.guest("""if [ -e /tmp/pid ]; then
                                pid=$(cat /tmp/pid); rm /tmp/pid; kill $pid || true
                                while [ -e /proc/$pid/exe ]; do sleep 0.1; done; cat /tmp/log
                            fi
                            ip xfrm policy flush; ip xfrm state flush; ip link del group 7 2>&- || :
                            [ ! -e /run/netns/gateway ] ||
                                { ip -n gateway link set second netns 1; ip netns del gateway; }""")
        self.guest("\n".join(f"ip link set {nic} down address {mac_of(nic)}; "
                             f"ip address flush dev {nic}" for nic in NICS))
        return log

    def status(self):
        return self.guest.json("vine status --json")

    def report(self, interface):
        found, = (each for each in self.status()["interfaces"] if each["name"] == interface)
        return found["datapath"], found["reason"]

    def wire(self):
        found = json.loads(run("ip", "netns", "exec", self.switch, "nft", "-j", "list", "counters"))
        return {f"wire.{each['counter']['name']}": each["counter"]["packets"]
                for each in found["nftables"] if "counter" in each}

    def counts(self, nic):
        """Ours as "group.name", the driver's summed over queues, and those of the wire."""
        counts = collections.Counter()
        status = self.status()
        for group in "forwarded", "xdp", "dropped", "handed_up":
            counts.update({f"{group}.{name}": n for name, n in status[group].items()})
        for name, n in re.findall(r"tx(?:_queue_)?\d+_(xdp\w+): (\d+)",
                                  self.guest(f"ethtool -S {nic}")):
            counts[f"driver.{name}"] += int(n)
        counts["driver.tx_dropped"] = int(
            self.guest(f"cat /sys/class/net/{nic}/statistics/tx_dropped"))
        counts["qdisc.drops"] = self.guest.json(f"tc -s -j qdisc show dev {nic} root")[0]["drops"]
        counts.update(self.wire())
        counts["repaired"] = sum(member.query("status")["repaired"] for member in self.members)
        return counts

    def steady_counts(self, nic):
        """They are read one after the other, and the daemon reads the driver's once a second."""
        readings = [None]

        def steady():
            second = self.status()["uptime_s"]
            wait_for(lambda: self.status()["uptime_s"] > second, "a tick")
            readings.append(self.counts(nic))
            return readings[-2] and all(readings[-2][name] == n for name, n in readings[-1].items()
                                        if name != "wire.plain")

        wait_for(steady, "the counters to stand still", 120)
        return readings[-1]

    def carry(self, nic, fan_out, events=1000, burst=1000):
        """Carries events of a datagram each to so many leaves. Returns how the counts grew."""
        topic = next(topics)
        lines = [f"{n:0999}\n" for n in range(events)]
        with ExitStack() as stack:
            subscribers = [stack.enter_context(Subscriber(member, topic))
                           for member in self.members[:fan_out]]
            for subscriber in subscribers:
                subscriber.wait_until_live()
            before = self.steady_counts(nic)
            for end in range(burst, events + 1, burst):
                publish(self.publisher, topic, "".join(lines[end - burst:end]))
                for subscriber in subscribers:
                    subscriber.expect("".join(lines[:end]))
            grown = self.steady_counts(nic) - before
        print(f"{self.guest.release}, {nic}, fan-out {fan_out}:", dict(grown))
        assert grown["forwarded.kernel"] + grown["forwarded.user"] >= 0.9 * fan_out * events
        return grown


def kernel_share(grown):
    return grown["forwarded.kernel"] / (grown["forwarded.kernel"] + grown["forwarded.user"])
