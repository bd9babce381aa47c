# SPDX-License-Identifier: BSD-2-Clause
"""The latency that a relay adds: from leaf to leaf through one relay, and through two."""

from contextlib import ExitStack

from vinelab.plan import QUEUES, Node, Plan
from vinelab.system import say

from .results import Case, Results, measure
from .stage import LOAD_CORE, lab_name, on_cores, running

DATAPATHS = ["xdp", "tc", "user"]
RATE = 5000


class Chain(Plan):
    """Leaves n3 and n4 are on the relay n1, and n5 is on the relay n2."""

    def joins(self, node: Node) -> list[Node]:
        first, second = self.nodes[:2]
        return [] if node is first else [second if node is self.nodes[-1] else first]


def one_way_us(results: Results, publisher: Node, subscriber: Node) -> float:
    return measure("vine-bench-events", publisher.run_dir, subscriber.run_dir, rate=RATE,
                   warm_up=results.ms(50), duration=results.ms(150))["p50_us"]


def relay_latency(results: Results) -> None:
    """Every switch runs XDP, so that a further crossing costs each contender the same.

    All share one core. Waking another varies by far more than a relay adds, although a relay in
    user space would have to pay for it.
    """
    say("latency in a chain")
    plans = [Chain(lab_name(kind), 5, kind, leaves=3, queues=QUEUES) for kind in DATAPATHS]
    with on_cores({LOAD_CORE}), ExitStack() as stack:
        for plan in plans:
            stack.enter_context(running(plan))
        for _ in range(3 * results.repeats):
            for plan in plans:
                publisher, near, far = plan.nodes[2:]
                one, two = (one_way_us(results, publisher, leaf) for leaf in (near, far))
                results.add(Case("chain", plan.datapath),
                            {"one_relay_us": one, "two_relays_us": two, "added_us": two - one})
