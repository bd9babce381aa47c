# SPDX-License-Identifier: BSD-2-Clause
"""vine-sim's measurements of social feeds, on graphs whose answers can be worked out."""

import random

import pytest

from test_sim import KEYS, simulate, vine_sim

POST_MBIT = 9.6


@pytest.fixture
def graph(tmp_path):
    def write(follows):
        path = tmp_path / "follows.txt"
        path.write_text("".join(f"{a} {b}\n" for a, b in follows))
        return ["--graph", path, "--directed"]
    return write


def star(followers):
    return [(i, 0) for i in range(1, followers + 1)]


def communities(nodes=120, size=20):
    """Each follows the next, so all can be invited, and six of its community."""
    rng = random.Random(1)
    return [(a, b) for a in range(nodes)
            for b in [(a + 1) % nodes, *(a - a % size + i for i in rng.sample(range(size), 6))]]


@pytest.mark.parametrize("overlay", ["symphony", "bayeux", "omen", "gossipsub"])
@pytest.mark.parametrize("nodes", [2, 3, 500])
def test_a_baseline_reaches_every_subscriber(overlay, nodes):
    result = simulate("--overlay", overlay, "--nodes", nodes, "--topics", 20, "--per-node", 15,
                      "--events", 200)
    assert KEYS <= result.keys()
    assert (result["events"], result["hit_ratio"]) == (200, 1)


def test_symphony_takes_fewer_hops_with_more_links_and_bayeux_a_detour(graph):
    flags = graph(communities(1024, 16))
    few, usual, ten = (simulate(*flags, "--overlay", "symphony", *links)
                       for links in (["--links", 2], [], ["--links", 10]))
    bayeux = simulate(*flags, "--overlay", "bayeux")
    assert usual == ten
    assert (few["mean_degree"], usual["mean_degree"]) == (6, 22)
    assert usual["max_degree"] <= 32
    assert usual["hops_bound"] < usual["feed_hops"] <= usual["feed_route_hops"] < few["feed_hops"]

    # Base 8 gives as many links. Its 3.3 digits are put right twice: to the root, and from there.
    assert bayeux["mean_degree"] == pytest.approx(usual["mean_degree"], rel=0.1)
    assert bayeux["feed_route_hops"] == pytest.approx(2 * 3.3 * 7 / 8, abs=1)
    assert usual["follow_distance"] == pytest.approx(0.25, abs=0.02)
    assert sum(usual["nodes_by_position"]) == 1024


def test_symphonys_lookahead_finds_every_path_of_two_hops(graph):
    """Among 40 nodes with 22 links each, any two that are not linked share a neighbour."""
    everyone = [(a, b) for a in range(40) for b in range(40)]
    result = simulate(*graph(everyone), "--overlay", "symphony", "--links", 10)
    assert result["feed_route_hops"] == pytest.approx(2 - result["mean_degree"] / 39)


def test_omen_connects_each_topic_with_the_links_that_serve_most():
    """Nodes that all share their topics need one tree, however many topics those are."""
    result = simulate("--overlay", "omen", "--nodes", 50, "--topics", 10, "--per-node", 10)
    assert result["mean_degree"] == pytest.approx(2 * 49 / 50)
    assert (result["copies_per_event"], result["relays_per_event"]) == (49, 0)


@pytest.mark.parametrize("nodes, peers", [(4, 3), (7, 6), (2000, 6)])
def test_gossipsub_sends_a_copy_to_each_other_peer_of_a_mesh(nodes, peers):
    result = simulate("--overlay", "gossipsub", "--nodes", nodes, "--topics", 1, "--events", 10)
    assert result["max_degree"] == peers
    assert result["copies_per_event"] == pytest.approx(nodes * (peers - 1) + 1, rel=0.01)


def test_the_bound_on_hops_fills_the_nearest_places_first(graph):
    result = simulate(*graph(star(20)), "--overlay", "symphony")
    bounds = result["hops_bound_by_degree"]
    assert bounds[:2] == [None, None]
    assert bounds[2:5] == pytest.approx([5.5, (3 + 6 * 2 + 11 * 3) / 20, (4 + 12 * 2 + 4 * 3) / 20])
    assert bounds[20] == 1
    assert result["hops_bound"] == bounds[result["max_degree"]]


def test_copies_share_their_senders_uplink(graph):
    result = simulate(*graph(star(2)), "--overlay", "symphony")
    assert (result["feed_hops"], result["feed_relays"], result["max_load_share"]) == (1, 0, 1)
    assert result["latency_s"] == result["last_latency_s"] == pytest.approx(2 * POST_MBIT / 1000)
    assert result["load_by_followers"] == [
        {"followers": 0, "nodes": 2, "share": 0, "copies_per_node": 0},
        {"followers": 2, "nodes": 1, "share": 1, "copies_per_node": 2}]


def test_latency_falls_with_the_bandwidth(graph):
    slow, fast = (simulate(*graph(communities()), "--overlay", "symphony", "--bandwidth", mbit)
                  for mbit in (1000, 10000))
    assert slow["latency_s"] == pytest.approx(10 * fast["latency_s"], rel=0.01)


def test_a_node_has_the_same_bandwidth_under_every_overlay(graph):
    latencies = {simulate(*graph(star(1)), "--overlay", overlay, "--bandwidth", 10)["latency_s"]
                 for overlay in ("symphony", "vitis", "select")}
    assert len(latencies) == 1


def test_select_beats_symphony_and_not_the_bound(graph):
    ours, rival = (simulate(*graph(communities()), "--overlay", overlay)
                   for overlay in ("select", "symphony"))
    assert ours["feed_hit_ratio"] == 1
    assert 1 <= ours["copies_per_node"] <= 1.05
    assert ours["hops_bound"] <= ours["feed_hops"] < rival["feed_hops"]
    assert ours["feed_relays"] < 0.11 * rival["feed_relays"]


def test_friends_move_together_only_by_the_papers_rules(graph):
    paper, ours = (simulate(*graph(communities()), "--overlay", overlay)["follow_distance"]
                   for overlay in ("select-paper", "select"))
    assert paper < 0.2
    assert ours == pytest.approx(0.25, abs=0.03)


def test_one_post_on_each_feed_agrees_with_the_drawn_events(graph):
    result = simulate(*graph(communities()), "--table-size", 5)
    assert result["feed_hit_ratio"] == result["hit_ratio"] == 1
    assert result["feed_hops"] == pytest.approx(result["mean_hops"], rel=0.05)
    assert result["feed_relays"] == pytest.approx(result["relays_per_event"], rel=0.1)


def test_those_whom_nobody_can_invite_come_by_themselves(graph):
    result = simulate(*graph([*star(20), *((a + 100, b + 100) for a, b in star(20))]), "--invite")
    assert (result["nodes"], result["feed_hit_ratio"]) == (42, 1)
    assert 20 <= result["invited"] <= 40


@pytest.mark.parametrize("overlay", ["vitis", "select"])
def test_delivery_repairs_what_churn_takes_from_followers_that_stay(graph, overlay):
    result = simulate(*graph(communities()), "--overlay", overlay, "--invite", "--away", "50%",
                      "--session", "10s", "--loss", 2)
    assert result["away_max_share"] == 0.5
    assert min(window["online"] for window in result["away_windows"]) >= 60
    assert result["invited"] > 110
    assert result["away_hit_ratio"] < 1
    assert result["away_posts_due"] > 500
    assert result["away_posts_missed"] == result["away_unrouted"] == 0


def test_the_audit_notices_followers_that_are_cut_off(graph):
    """OPT has no relays, so a feed's followers fall apart."""
    result = simulate(*graph(communities()), "--overlay", "opt", "--table-size", 4, "--away", 20,
                      "--session", "5s")
    assert result["away_max_share"] == 0.2
    assert result["away_posts_missed"] > 0


@pytest.mark.parametrize("flags, cause", [
    ("--away 51", "from 0 to 50"),
    ("--session 5s", "needs --away"),
    ("--away 10 --session 5ms", "from 1s"),
    ("--away 10 --flash-crowd 1", "does not go with"),
    ("--overlay symphony --away 10", "static model"),
    ("--overlay bayeux --invite", "static model"),
    ("--overlay bayeux --links 3", "--links does not go with"),
])
def test_a_flag_that_would_do_nothing_is_refused(graph, flags, cause):
    done = vine_sim(*graph(star(2)), *flags.split())
    assert done.returncode == 2 and cause in done.stderr
