# SPDX-License-Identifier: BSD-2-Clause
"""The benchmark counts what arrives and what is sent, and nothing else. No test judges speed."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from vinebench import brokerless
from vinebench.contenders import Contender
from vinebench.cost import SIZE, check_arrivals
from vinebench.cost_windows import Counts, Window, estimate, rounds
from vinelab.system import LabError, bin_dir, which

TOOLS = Path(__file__).resolve().parents[2] / "tools"


def generate(*args):
    return subprocess.run([which("vine-bench-events"), "--warm-up=20", "--duration=100",
                           *map(str, args)], capture_output=True, text=True, timeout=60)


def python(*args, **env):
    """With the lab as it is built, which holds its BPF programs."""
    modules = f"{TOOLS}/bench:{which('vine-lab')}:{TOOLS}/sim/evaluate"
    return subprocess.run([sys.executable, "-B", *args], text=True, stdout=subprocess.PIPE,
                          env=dict(os.environ, PYTHONPATH=modules, **env), check=True, timeout=120)


def bench(out, *args):
    return python("-m", "vinebench", *args, "--quick", "--bin", bin_dir(), "--out", out,
                  VINE_BIN="/nowhere")


@pytest.mark.parametrize("size", [16, 100000])
def test_it_counts_what_its_subscribers_got(loopback, size):
    a, b = loopback.up(2)
    done = generate(f"--size={size}", "--window=4", "--rate=100", a.run_dir, b.run_dir)
    assert done.returncode == 0, done.stderr
    figures = json.loads(done.stdout)
    assert figures["deliveries_per_s"] > 0 and 0 < figures["p50_us"] <= figures["p99_us"]
    assert b.status()["delivered"] == a.status()["published"] > 0


def test_it_reports_no_figures_when_nothing_arrives(loopback):
    a, b = loopback.up(2)
    done = generate(a.run_dir, b.run_dir / "elsewhere")
    assert (done.returncode, done.stdout) == (1, "") and "elsewhere" in done.stderr


def test_events_of_other_runs_under_the_wildcard_are_passed_over(loopback):
    a, b = loopback.up(2)
    with subprocess.Popen([which("vine-bench-topics"), "--latency", b.run_dir, a.run_dir],
                          stdout=subprocess.PIPE) as bench_topics:
        while bench_topics.poll() is None:
            subprocess.run([which("vine"), "pub", "--run-dir", a.run_dir, "dev/other", "x"],
                           check=True)
            time.sleep(0.2)
        assert json.load(bench_topics.stdout)["first_event_us"] > 0


def test_the_brokerless_rivals_deliver_to_a_thread_and_to_processes(lab, tmp_path):
    nodes = lab.up(3, "--plain-switch")
    places = [node.link.namespace for node in nodes]
    for name, flags in brokerless.configure_all(tmp_path, nodes[0]).items():
        for processes in False, True:
            figures = Contender(name, flags, places).load(2, 1024, processes, window=16,
                                                          warm_up=10, duration=20)
            assert figures["deliveries_per_s"] > 0, name


RELAY_ALONE = """
import contextlib, json, sys
from vinebench.relay import Relay
from vinebench.results import Results
results = Results(1, 1)
with contextlib.ExitStack() as stack:
    relay = Relay(sys.argv[1], 1, stack)
    relay.widen(2)
    relay.load(results, 2, 128, 1)
print(json.dumps(results.as_json()))
"""


@pytest.mark.parametrize("name", ["bare", "xdp"])
def test_the_wire_feeds_a_relay_with_its_own_copies(lab, name):
    """The fixture is here to ask for root."""
    (case,) = json.loads(python("-c", RELAY_ALONE, name, VINE_BIN=bin_dir()).stdout)
    assert case["copies_per_s"]["median"] > 0


def test_the_cost_of_a_delivery_is_counted_for_both_contenders(lab, tmp_path):
    """The fixture is here to ask for root."""
    done = bench(tmp_path, "cost", "--case", "all-to-all")
    ((name, figures),) = json.loads((tmp_path / "bench.json").read_text())["cost"].items()
    assert name == "all-to-all" and "| all-to-all |" in done.stdout
    value = {name: figure["value"] for name, figure in figures.items()}
    # So short a run shows only NATS's cost through the noise. Of six nodes, five are across a link
    # from the broker, as publishers and as subscribers.
    assert value["idle_packets"] > 0 and value["unused_packets"] > 0
    assert SIZE * 35 / 36 < value["nats_bytes"] < 2.5 * SIZE
    assert value["bytes_ratio"] == pytest.approx(value["bytes"] / value["nats_bytes"])


@pytest.mark.long
def test_crossings_are_counted_after_the_death_of_a_way_in(lab, tmp_path):
    """The fixture is here to ask for root."""
    bench(tmp_path, "sites", "--scene", "failover")
    results = json.loads((tmp_path / "bench.json").read_text())["results"]
    cases = {case["contender"]: case for case in results}
    assert len(cases) == 4 and all(case["p50_ms"]["median"] > 0 for case in results)
    assert cases["topics, s1 s2 s3, stream"]["crossings"]["median"] > 0


@pytest.mark.long
def test_nats_clients_are_timed_on_both_servers(lab, tmp_path):
    """The fixture is here to ask for root."""
    done = bench(tmp_path, "nats")
    found = json.loads((tmp_path / "bench.json").read_text())
    assert len(found["ratios"]) == 8 and all(ratio > 0 for ratio in found["ratios"].values())
    assert len(found["results"]) == 12 and done.stdout.count("| vined | nats-tls |") == 6
    trips = [case for case in found["results"] if case["fan_out"] == 1]
    assert len(trips) == 4
    assert all(0 < case["p50_us"]["median"] <= case["p99_us"]["median"] for case in trips)


def test_idle_traffic_that_drifts_is_taken_out_of_the_cost():
    """For 10 deliveries the relay sends 30 packets: 5 of its own events, and 20 by the kernel."""
    load = Counts({("relay", "packets"): 30, ("relay", "own"): 5, ("relay", "kernel"): 20,
                   ("end", "packets"): 10})
    windows = []
    for n, seconds in enumerate([2, 3, 2, 3, 2]):
        idle = Counts({(node, "packets"): (100 - 10 * n) * seconds for node in ("relay", "end")})
        windows.append(Window(seconds, idle + load, 10) if n % 2 else Window(seconds, idle, 0))
    assert [(r["packets"], r["relay_packets"], r["kernel_packets"], r["idle_packets"])
            for r in rounds(windows, ["relay", "end"])] == [(4, 2.5, 2, 90), (4, 2.5, 2, 70)]


def test_a_ratio_carries_the_errors_of_both_sides():
    ratio = estimate([7, 13]).over(estimate([3, 7]))
    assert ratio == pytest.approx((2, 2 ** 0.5))


@pytest.mark.parametrize("arrived", [b"a\n", b"a\na\n", b"a\nb\nb\n", b"a\nc\n"])
def test_an_event_that_is_lost_doubled_or_altered_fails_the_cost(arrived):
    check_arrivals("n1", [b"a", b"b"], b"b\na\n")
    with pytest.raises(LabError, match="n1 received"):
        check_arrivals("n1", [b"a", b"b"], arrived)
