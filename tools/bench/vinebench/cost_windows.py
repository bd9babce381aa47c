# SPDX-License-Identifier: BSD-2-Clause
"""Separates the cost of events from idle traffic, in windows that are idle and loaded by turns."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import hypot, sqrt
from statistics import mean, stdev
from typing import NamedTuple

# By node and name. The names are packets, bytes, and for a daemon kernel, user and own: the
# copies that it forwarded in either place, and those that it sent of its own events.
Counts = Counter[tuple[str, str]]


@dataclass
class Window:
    seconds: float
    counts: Counts
    deliveries: int

    def total(self, name: str, nodes: Sequence[str]) -> int:
        return sum(self.counts[node, name] for node in nodes)

    def rate(self, name: str, nodes: Sequence[str]) -> float:
        return self.total(name, nodes) / self.seconds


class Estimate(NamedTuple):
    value: float
    error: float  # the standard error

    def over(self, other: "Estimate") -> "Estimate":
        ratio = self.value / other.value
        return Estimate(ratio, hypot(self.error, ratio * other.error) / abs(other.value))


def estimate(samples: Sequence[float]) -> Estimate:
    """Neighbouring rounds share an idle window, which at most doubles the variance of the mean."""
    return Estimate(mean(samples), stdev(samples) * sqrt(2 / len(samples)))


def rounds(windows: Sequence[Window], nodes: Sequence[str]) -> list[dict[str, float]]:
    """Each loaded window is set against the idle ones on both sides, so a steady drift cancels."""
    loaded = windows[1::2]
    relays = [node for node in nodes
              if any(w.counts[node, "kernel"] or w.counts[node, "user"] for w in loaded)]

    def figures(before: Window, load: Window, after: Window) -> dict[str, float]:
        def idle(name: str, among: Sequence[str]) -> float:
            return (before.rate(name, among) + after.rate(name, among)) / 2

        def cost(name: str, among: Sequence[str]) -> float:
            return (load.total(name, among) - idle(name, among) * load.seconds) / load.deliveries

        result = {name: cost(name, nodes) for name in ("packets", "bytes")}
        result |= {f"idle_{name}": idle(name, nodes) / len(nodes) for name in ("packets", "bytes")}
        if relays:
            result["relay_packets"] = cost("packets", relays) - cost("own", relays)
            result["kernel_packets"] = cost("kernel", relays)
        return result

    return list(map(figures, windows[::2], loaded, windows[2::2]))
