# SPDX-License-Identifier: BSD-2-Clause
"""vine-sim's experiments with content filters."""

from math import log2

import pytest

from test_sim import KEYS, simulate, vine_sim

GOSSKIP = ["--overlay", "gosskip"]


@pytest.mark.long
def test_the_reports_set_up_meets_its_figures():
    result = simulate(*GOSSKIP)
    assert KEYS <= result.keys()
    assert (result["filters"], result["events"], result["matches_per_event"]) == (1000, 2500, 1)
    assert result["hit_ratio"] == 1
    assert result["mean_hops"] <= 6 and result["p99_hops"] <= 10
    assert result["max_degree"] <= 2 * log2(1000)
    assert result["max_noise"] <= 0.012


@pytest.mark.parametrize("flags", ["--nodes 1", "--nodes 2", "--nodes 60 --late 30",
                                   "--nodes 30 --per-node 10 --ranges --loss 5",
                                   "--nodes 100 --skip-k 3 --skip-p 0.5"])
def test_every_match_arrives(flags):
    result = simulate(*GOSSKIP, "--events", 200, *flags.split())
    assert (result["hit_ratio"], result["warnings_of_loss"]) == (1, 0)


def test_bad_rows_and_cells_are_named(tmp_path):
    path = tmp_path / "apps.csv"
    path.write_text("App,Kind,Stars,Bytes\n\"a, b\",x,NaN,100\nc,x,4,2000\nc,x,3,2000\n"
                    "shifted,4,3M\nd,y,5,NaN\ne,y,1,7\n")
    done = vine_sim(*GOSSKIP, "--records", path, "--nodes", 3, "--events", 20)
    assert done.returncode == 0
    for words in ("the size 'Bytes'", "'Stars' is NaN in 1", ":5: skipped 'shifted'",
                  ":6: skipped 'd'", "3 records, and 1 more"):
        assert words in done.stderr
    done = vine_sim(*GOSSKIP, "--records", path, "--nodes", 4)
    assert done.returncode == 1 and "too few for 4 filters" in done.stderr


@pytest.mark.parametrize("text", ["", "a,b,c\n", "a,b\nx,y\n", "a,b,c\nx,y,z\n"])
def test_records_need_a_column_of_numbers(tmp_path, text):
    path = tmp_path / "records.csv"
    path.write_text(text)
    done = vine_sim(*GOSSKIP, "--records", path)
    assert done.returncode == 1 and str(path) in done.stderr


@pytest.mark.parametrize("flags", ["--ranges", "--overlay gosskip --topics 5",
                                   "--overlay gosskip --late 1000",
                                   "--overlay gosskip --skip-p 0"])
def test_options_that_do_not_fit_are_refused(flags):
    done = vine_sim(*flags.split())
    assert done.returncode == 2 and flags.split()[-2:][0] in done.stderr


def test_an_event_costs_a_datagram_for_each_hop_and_an_ack():
    result = simulate("--overlay", "gosskip", "--nodes", 60, "--events", 500)
    assert 0.5 < result["datagrams_per_event"] - result["mean_hops"] < 1.5
