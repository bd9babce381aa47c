# SPDX-License-Identifier: BSD-2-Clause
"""How often an event crosses between sites, and whom a slow subscriber holds up."""

import itertools
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass

from vinelab import crossings, faults, lab
from vinelab.plan import Node, Plan
from vinelab.system import say

from .idle import rest
from .results import Case, Results
from .stage import lab_name, running
from .stamps import EVENT_BYTES, Client, Load, Source

SCENES = ["shared", "local", "failover", "slow"]
KINDS = ["topics", "wildcard", "feeds"]
HOME = "s1"  # where the publishers are
DELAY_MS = 50
TOPICS = 36
PUBLISHERS = 3  # the first nodes of their site
SUBSCRIBERS = 3  # the last nodes of each site that wants the events
LONE_GAP_S = 1.2  # between two events on a topic
STREAM_PER_S = 500
RECOVERY_S = 5
PATIENCE_S = 10
SLOW_MBIT, OFFERED_MBIT, OFFERED_MS = 2, 8, 20_000

labels = (f"sites{n}" for n in itertools.count())


@dataclass
class Audience:
    """Some topics, with their publishers and the subscribers that want them all."""

    kind: str
    sites: Sequence[str]
    sources: list[Source]
    subscribers: list[Client]

    @property
    def title(self) -> str:
        return f"{self.kind}, {' '.join(self.sites)}"


@contextmanager
def clients(nodes: Sequence[Node], patterns: Sequence[str] = ()) -> Iterator[list[Client]]:
    with ExitStack() as stack:
        made = [stack.enter_context(closing(Client(node))) for node in nodes]
        for client in made:
            client.subscribe(patterns)
        for client in made:
            client.flush()
        yield made


@contextmanager
def audience(results: Results, plan: Plan, kind: str, sites: Sequence[str]) -> Iterator[Audience]:
    """Each topic has carried an event, and its routes have had time to settle."""
    label, owners = next(labels), plan.by_site[HOME][:PUBLISHERS]
    topics = ([f"@{node.name}" for node in owners] if kind == "feeds"
              else [f"{label}/{n}" for n in range(TOPICS)])
    members = [node for site in sites for node in plan.by_site[site][-SUBSCRIBERS:]]
    with clients(members, [f"{label}/#"] if kind == "wildcard" else topics) as subscribers, \
            clients(owners) as publishers:
        sources = [Source(*pair) for pair in zip(itertools.cycle(publishers), topics)]
        Load(sources, subscribers, len(sources), STREAM_PER_S).run(PATIENCE_S)
        rest(results, 3000)
        yield Audience(kind, sites, sources, subscribers)


def loads(results: Results, plan: Plan, who: Audience) -> Iterator[tuple[str, dict[str, float]]]:
    """Repairs are not data, so what else crosses is shown too, with all the gossip in it."""
    other_sites = len(set(who.sites) - {HOME})
    for name, per_s, ms in (("lone", len(who.sources) / LONE_GAP_S, 3600),
                            ("stream", STREAM_PER_S, 2000)):
        count = max(round(per_s * results.ms(ms) / 1000), 1)
        crossings.read(plan, reset=True)
        load = Load(who.sources, who.subscribers, count, per_s).run(PATIENCE_S)
        rest(results, 300)  # for copies that are still on their way to nodes that want none
        pairs, seconds = crossings.read(plan), time.monotonic() - load.began
        datagrams = sum(pair["data"]["packets"] for pair in pairs)
        yield name, {
            "crossings": datagrams / count / (other_sites or 1),
            **load.figures(who.subscribers), "events": count,
            "other_kb_per_s": sum(pair["other"]["bytes"] for pair in pairs) / seconds / 1000}


def shared(results: Results, plan: Plan) -> None:
    wanting = [["s2"], [HOME, "s2"], ["s2", "s3"], [HOME, "s2", "s3"]]
    for kind in KINDS:
        for sites in wanting if kind == "topics" else [wanting[0], wanting[-1]]:
            with audience(results, plan, kind, sites) as who:
                for name, figures in loads(results, plan, who):
                    results.add(Case("sites shared", f"{who.title}, {name}"), figures)


def local(results: Results, plan: Plan, delay_ms: int) -> None:
    for kind in KINDS:
        with audience(results, plan, kind, [HOME]) as who:
            for name, figures in loads(results, plan, who):
                results.add(Case("sites local", f"{kind}, {name}, {delay_ms} ms"), figures)


def way_in(plan: Plan, site: str, who: Audience) -> tuple[Node, list[Source]]:
    """The node that joins the site to others for the most topics, and those. It is no publisher."""
    insiders = {node.name for node in plan.by_site[site]}
    publishers = {source.publisher.node for source in who.sources}
    carried = {node: [source for source in who.sources
                      if set(node.route(source.topic).get("next_hops", [])) - insiders]
               for node in plan.by_site[site] if node not in publishers}
    return max(carried.items(), key=lambda item: len(item[1]))


def after_death(results: Results, plan: Plan, victim: Node, who: Audience) -> None:
    """A subscriber on the dead node is left out."""
    who.subscribers = [client for client in who.subscribers if client.node is not victim]
    died = time.monotonic()
    lab.kill(plan, [victim])
    time.sleep(max(died + RECOVERY_S - time.monotonic(), 0))
    for name, figures in loads(results, plan, who):
        results.add(Case("sites failover", f"{who.title}, {name}"), figures)


def failover(results: Results, plan: Plan) -> None:
    """First another site's way in dies, and only the topics that it carried are measured.

    Then that of the publishers' site dies. Topics that stay at home need have none, so it is found
    by those that leave.
    """
    with audience(results, plan, "topics", list(plan.by_site)) as who:
        (home_victim, _), (victim, carried) = way_in(plan, HOME, who), way_in(plan, "s2", who)
        say(f"sites: {victim.name} is the way into s2 for {len(carried)} of {TOPICS} topics")
        who.sources = carried or who.sources
        after_death(results, plan, victim, who)
    with audience(results, plan, "topics", [HOME]) as who:
        victim, carried = way_in(plan, HOME, who)
        after_death(results, plan, victim if carried else home_victim, who)


@contextmanager
def three_sites(results: Results, delay_ms: int, unnamed: bool) -> Iterator[Plan]:
    with running(Plan(lab_name("sites"), 24, sites=3, unnamed_sites=unnamed)) as plan:
        faults.wan(plan, delay_ms, 0, 0)
        rest(results, 8000)
        yield plan


def slow_subscriber(results: Results, declared: bool) -> None:
    """One node publishes, six on the LAN and the slow one subscribe, and four stand by."""
    with running(Plan(lab_name(f"slow{declared:d}"), 12)) as plan:
        slow_node = plan.nodes[-1]
        if declared:
            lab.kill(plan, [slow_node])
            lab.start(plan, [slow_node], ["--bandwidth", str(SLOW_MBIT)], wait=True)
        faults.rate(plan, [slow_node], SLOW_MBIT)
        with clients(plan.nodes[5:], ["slow"]) as subscribers, \
                clients(plan.nodes[1:2]) as (publisher,):
            rest(results, 5000)
            per_s = OFFERED_MBIT * 1e6 / 8 / EVENT_BYTES
            load = Load([Source(publisher, "slow")], subscribers,
                        round(per_s * results.ms(OFFERED_MS) / 1000), per_s).run(2 * PATIENCE_S)
            *lan, behind = subscribers
            title = f"--bandwidth {SLOW_MBIT}" if declared else "defaults"
            results.add(Case("sites slow", title), {
                **{f"lan_{name}": value for name, value in load.figures(lan).items()},
                "slow_missing_events": load.count - len(load.latencies[behind]),
                "slow_behind_s": max(load.latencies[behind].values(), default=0)})


def slow(results: Results) -> None:
    """A run is mostly catching up, so the second starts as soon as the first has published."""
    with ThreadPoolExecutor() as pool:
        first = pool.submit(slow_subscriber, results, True)
        rest(results, OFFERED_MS + 10_000)
        slow_subscriber(results, False)
        first.result()


def sites(results: Results, scenes: Sequence[str], unnamed: bool) -> None:
    if set(scenes) - {"slow"}:
        with three_sites(results, DELAY_MS, unnamed) as plan:
            if "shared" in scenes:
                say("sites: events that other sites want")
                shared(results, plan)
            if "local" in scenes:
                say("sites: events that stay at home")
                local(results, plan, DELAY_MS)
            if "failover" in scenes:
                say("sites: the death of a way in")
                failover(results, plan)
    if "local" in scenes:
        say("sites: events that stay at home, with no delay")
        with three_sites(results, 0, unnamed) as plan:
            local(results, plan, 0)
    if "slow" in scenes:
        say("sites: a slow subscriber")
        slow(results)
