# SPDX-License-Identifier: BSD-2-Clause
"""vine-sim as users run it, on clusters small enough to be quick."""

import gzip
import json
import subprocess

import pytest

from vinelab.system import which

SMALL = ["--nodes", "200", "--topics", "500", "--per-node", "10", "--events", "500"]
KEYS = {"nodes", "edges", "hit_ratio", "overhead", "relays_per_event", "mean_hops",
        "copies_per_node", "max_degree", "rounds_to_converge", "control_bytes_per_node_s"}


def vine_sim(*args):
    return subprocess.run([which("vine-sim"), *map(str, args)], capture_output=True, text=True)


def simulate(*args):
    done = vine_sim(*args, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_seed_alone_decides_the_output():
    first, again, other = (vine_sim(*SMALL, "--seed", seed).stdout for seed in (1, 1, 2))
    assert first == again != other
    assert KEYS <= {line.split()[0] for line in first.splitlines()}


def test_the_daemons_rules_beat_the_papers_which_beat_rvr():
    ours, paper, rvr, opt = (simulate(*SMALL, "--workload", "high", "--overlay", overlay)
                             for overlay in ("vitis", "vitis-paper", "rvr", "opt"))
    assert ours["hit_ratio"] == paper["hit_ratio"] == rvr["hit_ratio"] == 1
    assert ours["relays_per_event"] < paper["relays_per_event"] < rvr["relays_per_event"]
    assert opt["relays_per_event"] == 0
    assert ours["max_degree"] <= 45 and opt["max_degree"] <= 30
    assert 1 <= ours["copies_per_node"] <= 1.25 < paper["copies_per_node"]
    assert ours["mean_hops"] < rvr["mean_hops"]
    assert 1 <= ours["stream_copies_per_node"] <= 1.1
    assert ours["stream_mean_hops"] <= 1.25 * ours["stream_flood_hops"]


def test_t_man_finds_each_nodes_most_similar_friends(tmp_path):
    """Groups of four share a topic, and three friends are enough to link each group in full."""
    (tmp_path / "pairs").write_text("".join(f"n{n} t{n // 4}\n" for n in range(120)))
    result = simulate("--subscriptions", tmp_path / "pairs", "--overlay", "vitis-paper",
                      "--table-size", 6, "--rounds", 60)
    assert (result["hit_ratio"], result["mean_hops"]) == (1, 1)


def test_datagrams_include_what_it_takes_to_make_sure_of_an_event():
    calm, lossy = (simulate(*SMALL, "--loss", loss) for loss in (0, 10))
    assert calm["copies_per_event"] <= calm["datagrams_per_event"]
    assert lossy["datagrams_per_event"] > 1.5 * lossy["copies_per_event"]
    assert 1 <= calm["datagram_sample"] <= 50


def test_figures_of_a_cluster_that_reaches_nobody_come_with_a_warning():
    assert "not reached" in vine_sim("--nodes", 50, "--loss", 100).stderr
    assert not vine_sim("--nodes", 50).stderr


@pytest.mark.parametrize("flags, edges", [([], 3), (["--directed"], 4)])
def test_a_graph_is_counted_without_repeats_and_self_loops(tmp_path, flags, edges):
    path = tmp_path / "follows.csv.gz"
    path.write_bytes(gzip.compress(b"from,to\r\n1,2\r\n2,1\r\n2,3\r\n2,3\r\n3,3\r\n3,4\r\n"))
    result = simulate("--graph", path, *flags)
    assert (result["nodes"], result["edges"], result["hit_ratio"]) == (4, edges, 1)


def test_two_subscribers_are_one_hop_apart(tmp_path):
    (tmp_path / "pairs").write_text("alice prices/eur\nbob prices/eur\n")
    result = simulate("--subscriptions", tmp_path / "pairs")
    assert (result["mean_hops"], result["copies_per_node"], result["overhead"]) == (1, 1, 0)


def test_unbounded_opt_covers_each_topic_three_times(tmp_path):
    """Ten nodes share one topic. All pick the first three others, so three become hubs."""
    (tmp_path / "pairs").write_text("".join(f"n{n} t\n" for n in range(10)))
    result = simulate("--subscriptions", tmp_path / "pairs", "--overlay", "opt-unbounded")
    assert result["nodes_by_degree"] == [0, 0, 0, 7, 0, 0, 0, 0, 0, 3] and result["hit_ratio"] == 1


def test_unbounded_opt_takes_as_many_links_as_its_topics_need(tmp_path):
    """The hub shares each of ten topics with one node that has no other."""
    (tmp_path / "pairs").write_text("".join(f"hub t{n}\nn{n} t{n}\n" for n in range(10)))
    result = simulate("--subscriptions", tmp_path / "pairs", "--overlay", "opt-unbounded")
    assert result["nodes_by_degree"] == [0, 10] + [0] * 8 + [1] and result["hit_ratio"] == 1


@pytest.mark.parametrize("overlay", ["vitis", "symphony", "opt-unbounded"])
def test_there_is_no_hit_ratio_where_nothing_was_due(tmp_path, overlay):
    (tmp_path / "pairs").write_text("alice prices\nbob news\n")
    result = simulate("--subscriptions", tmp_path / "pairs", "--overlay", overlay)
    assert result["hit_ratio"] is None


def test_loss_shows_in_the_hit_ratio():
    assert 0.5 < simulate(*SMALL, "--loss", "10")["hit_ratio"] < 1


def test_deaths_show_in_their_window_only(tmp_path):
    """A third die after an hour and come back after two. The last second is no window."""
    (tmp_path / "trace.avt").write_text("".join(
        f"n{n} 1 0 10800\n" if n % 3 else f"n{n} 2 0 3600 7200 10799\n" for n in range(150)))
    result = simulate("--churn", tmp_path / "trace.avt", "--topics", 50, "--per-node", 10)
    windows = result["windows"]
    assert [window["online"] for window in windows] == [150, 100, 150]
    assert windows[0]["hit_ratio"] == 1 and 0.9 < windows[1]["hit_ratio"] < 1
    assert result["churn_posts_due"] > 1000 and result["churn_posts_missed"] == 0
    assert result["churn_repaired_hit_ratio"] == 1
    assert result["churn_datagrams_per_post"] > result["copies_per_event"]


@pytest.mark.long
def test_a_flash_crowd_is_served():
    result = simulate(*SMALL, "--flash-crowd", 200)
    assert result["nodes"] == 400 and result["min_window_hit_ratio"] >= 0.99


@pytest.fixture
def pair(tmp_path):
    (tmp_path / "pair").write_text("alice prices\nbob prices\n")
    return "--subscriptions", tmp_path / "pair"


def test_two_sites_are_the_mean_delay_apart(pair):
    result = simulate(*pair, "--sites", 2, "--site-delay", "30ms")
    assert 30.1 <= result["mean_latency_ms"] == result["direct_latency_ms"] <= 30.2
    assert (result["crossings_per_site"], result["home_crossings"]) == (1, None)
    assert result["stream_crossings_per_site"] == pytest.approx(1, abs=0.01)


def test_loss_between_sites_spares_the_lan(pair):
    assert 0.85 < simulate(*pair, "--sites", 2, "--site-loss", "10%")["hit_ratio"] < 0.95
    result = simulate(*pair, "--sites", 1, "--site-loss", 100)
    assert result["hit_ratio"] == 1 and 0.1 <= result["mean_latency_ms"] <= 0.2
    assert (result["crossings_per_site"], result["home_crossings"]) == (None, 0)


def test_a_slow_link_between_sites_adds_to_the_latency(pair):
    result = simulate(*pair, "--sites", 2, "--site-rate", 1)
    assert result["mean_latency_ms"] > result["direct_latency_ms"] + 0.4


@pytest.mark.parametrize("flags", [[], ["--unnamed-sites"],
                                   ["--unnamed-sites", "--ignore-round-trips"]])
def test_no_event_beats_the_direct_paths(flags):
    """Three in four pairs are in different sites."""
    result = simulate(*SMALL, "--sites", 4, *flags)
    assert result["hit_ratio"] == 1 and result["crossings_per_site"] >= 1
    assert result["mean_latency_ms"] >= result["direct_latency_ms"] == pytest.approx(37.5, rel=0.1)


@pytest.mark.parametrize("args, status, words", [
    (["--overlay", "vitus"], 2, "the nearest is vitis"),
    (["--table-size", "3"], 2, "from 4 to 64"),
    (["--directed"], 2, "needs --graph"),
    (["--graph", "x", "--nodes", "5"], 2, "does not go with"),
    (["--loss", "nan"], 2, "'nan'"),
    (["--sites", "0"], 2, "from 1 to 256"),
    (["--sites", "3", "--site-delay", "50"], 2, "a duration such as"),
    (["--sites", "3", "--site-delay", "2s"], 2, "from 1ms to 1s"),
    (["--sites", "3", "--overlay", "gosskip"], 2, "does not go with"),
    (["--sites", "3", "--nodes", "2"], 1, "too few for --sites 3"),
    *(([flag], 2, "needs --sites") for flag in (
        "--site-delay=5ms", "--site-loss=1", "--site-rate=1", "--unnamed-sites",
        "--ignore-round-trips")),
    (["--graph", "/nonexistent"], 1, "/nonexistent"),
])
def test_mistakes_are_named(args, status, words):
    done = vine_sim(*args)
    assert (done.returncode, done.stdout) == (status, "") and words in done.stderr
