# SPDX-License-Identifier: BSD-2-Clause
"""`make soak`: a long stream, and topics that come and go, under churn. Memory, descriptors and
maps are watched for growth.

SOAK_MINUTES sets the length. The first three nodes publish, subscribe and relay, and never die.
"""

import json
import os
import random
import re
import signal
import time
from contextlib import ExitStack
from pathlib import Path
from statistics import mean

from feeder import Feeder, numbers
from harness import FEW_LINKS
from library import publish_each
from vinelab.clients import Subscriber, publish
from vinelab.system import run

HISTORY_MIB = 32
NEW_TOPICS = 500  # in each round


def entries(node, name):
    dump = json.loads(run("bpftool", "-j", "map", "dump", "pinned", node.pin_dir / name))
    return sum(entry["formatted"]["value"].get("in_use", 1) for entry in dump)


def measure(node):
    status = Path(f"/proc/{node.pid}/status").read_text()
    history_kib = node.query("status")["history_bytes"] / 1024
    return {"history KiB": history_kib,
            "other KiB": int(re.search(r"RssAnon:\s*(\d+)", status)[1]) - history_kib,
            "descriptors": len(os.listdir(f"/proc/{node.pid}/fd")),
            **{name: entries(node, f"vine_{name}")
               for name in ("routes", "streams", "peers", "links")}}


def churn(lab, rng, steady, passing, topic):
    victim = rng.choice(passing)
    if rng.random() < 0.5:
        lab("kill", victim.name)
        lab("start", victim.name)
    else:
        lab("restart", victim.name, "--signal", rng.choice(["TERM", "KILL", "USR2"]))
    with ExitStack() as stack:
        visitors = [stack.enter_context(Subscriber(node, topic))
                    for node in (rng.choice(steady), rng.choice(passing))]
        for visitor in visitors:
            visitor.wait_until_live()
        lines = "small\n" + "large" * 20000 + "\n"
        publish(rng.choice(steady + passing), topic, lines)
        for visitor in visitors:
            visitor.expect(lines)
            visitor.stop(signal.SIGTERM)


def test_soak(lab, subscribe):
    seconds = 60 * float(os.environ.get("SOAK_MINUTES", 20))
    nodes = lab.up(12, *FEW_LINKS, "--history", f"{HISTORY_MIB}MiB")
    steady, passing = nodes[:3], nodes[3:]
    subscribers = subscribe(steady[1:2], "t")
    wildcard, = subscribe(steady[2:], "dev/#")
    lab("loss", 1)
    rng, samples, start = random.Random(1), [], time.monotonic()
    with Feeder(steady[0], "t") as feeder:
        while time.monotonic() < start + seconds:
            churn(lab, rng, steady, passing, f"side/{len(samples)}")
            first = len(samples) * NEW_TOPICS + 1
            publish_each(steady[1], [(f"dev/{n}", str(n), {})
                                     for n in range(first, first + NEW_TOPICS)])
            feeder.run_on(4000)
            samples.append([measure(node) for node in steady])
    feeder.check(subscribers)
    wildcard.expect(numbers(len(samples) * NEW_TOPICS))
    assert not any(node.query("status")["gaps"] for node in steady)

    # History takes the first minutes to fill, so the last two quarters are compared.
    quarter = len(samples) // 4
    print(f"\n{feeder.sent} events, {len(samples) * NEW_TOPICS} new topics and {len(samples)} "
          "restarts. Means by quarter:")
    grown = []
    for i, node in enumerate(steady):
        for name in samples[0][i]:
            means = [mean(sample[i][name] for sample in samples[q * quarter:(q + 1) * quarter])
                     for q in range(4)]
            print(f"{node.name} {name:12}", *(f"{value:9.1f}" for value in means))
            if name == "history KiB":
                assert max(means) <= 1.01 * HISTORY_MIB * 1024
            elif name == "other KiB":
                if means[3] > 1.05 * means[2] + 2048:
                    grown.append(f"memory on {node.name}")
            # Entries swing with the overlay, but a steady leak passes every earlier peak.
            elif means[3] > 1.05 * max(sample[i][name] for sample in samples[:3 * quarter]):
                grown.append(f"{name} on {node.name}")
    assert not grown
