# SPDX-License-Identifier: BSD-2-Clause
"""Requests and their replies, with real daemons."""

import os
import signal
import subprocess

import pytest

from harness import total
from test_reachability import two_groups
from test_upgrade import old_bin  # noqa: F401
from vinelab.clients import Subscriber
from vinelab.system import which


def vine(daemon, *args, stdin=b""):
    return subprocess.run([which("vine"), "--run-dir", daemon.run_dir, *args], input=stdin,
                          capture_output=True, timeout=60)


def ask(daemon, *args, stdin=b""):
    done = vine(daemon, "request", "--timeout=30s", *args, stdin=stdin)
    assert done.returncode == 0, done.stderr
    return done.stdout


def fails_for_nobody(daemon, topic):
    done = vine(daemon, "request", "--timeout=1h", topic)
    return (done.returncode, done.stdout) == (1, b"") and b"nobody subscribes" in done.stderr


@pytest.fixture
def reply(subscribe):
    return lambda daemon, *args: subscribe([daemon], *args, command="reply")[0]


@pytest.mark.parametrize("args", [["svc/time"], ["svc/+"], ["svc/#", "--queue", "clocks"]])
def test_a_request_is_answered_while_somebody_listens(loopback, reply, args):
    a, b, c = loopback.up(3)
    assert fails_for_nobody(a, "svc/time")
    reply(b, *args)
    for asker in a, b, c:
        for n in range(7):
            assert ask(asker, "svc/time", f"question {n}") == f"question {n}\n".encode()
    assert fails_for_nobody(c, "other")


def test_a_responder_that_answers_once_and_leaves_is_heard(loopback, reply):
    a, b = loopback.up(2)
    for n in range(10):
        responder = reply(b, f"once/{n}", "done", "--count", "1")
        assert ask(a, f"once/{n}") == b"done\n"
        assert responder.child.wait() == 0
    assert fails_for_nobody(a, "once/0")


def test_replies_add_no_routes_however_many_clients_ask(loopback, reply):
    a, b = loopback.up(2)
    reply(b, "echo")
    for _ in range(20):
        ask(a, "echo")
    internal = {route["topic"] for route in a.query("routes") if route["topic"]} - {"echo"}
    assert len([name for name in internal if not name.startswith("#catalog/")]) == 1


def test_the_largest_payload_goes_both_ways(loopback, reply):
    a, b = loopback.up(2)
    reply(b, "big", "--queue", "q")
    payload = os.urandom(16 << 20)
    assert ask(a, "big", "--file", "-", "--raw", stdin=payload) == payload


def test_a_subscriber_sees_a_request_as_an_event_and_the_asker_times_out(loopback, subscribe):
    a, b = loopback.up(2)
    plain, = subscribe([b], "quiet")
    filtered, = subscribe([b], "--where", "k=1")
    done = vine(a, "request", "quiet", "hello", "--attr", "k=1", "--timeout", "300ms")
    assert done.returncode == 1 and b"no reply" in done.stderr
    plain.expect("hello\n")
    filtered.expect("hello\n")


def test_a_client_of_the_first_release_sees_the_payload_alone(loopback, old_bin,  # noqa: F811
                                                              monkeypatch):
    a, = loopback.up(1)
    with monkeypatch.context() as patch:
        patch.setenv("VINE_BIN", str(old_bin))
        old = Subscriber(a, "asked")
    with old:
        old.wait_until_live()
        vine(a, "request", "asked", "hello", "--timeout", "10ms")
        old.expect("hello\n")


def test_replies_cross_a_firewall_in_the_kernel(lab, reply):
    asker, responder, between, _ = two_groups(lab)
    server = reply(responder, "far", "--queue", "q")
    ask(asker, "far")
    before = total(between, "forwarded", "kernel")
    for n in range(20):
        assert ask(asker, "far", str(n)) == b"%d\n" % n
    assert total(between, "forwarded", "kernel") >= before + 40
    server.stop(signal.SIGTERM)
    assert server.child.returncode == 0


@pytest.mark.parametrize("args, words", [
    (["request"], "name a topic"), (["request", "a/+"], "wildcards"),
    (["request", "a", "--timeout", "5"], "duration"), (["reply", "a", "b", "c"], "one message"),
    (["reply", "a", "--queue", ""], "name is empty"), (["sub", "@a", "--queue", "q"], "feed"),
    (["sub", "a", "--queue", "q" * 256], "255 bytes"),
    (["sub", "a", "--queue", "q", "--where", "k=1"], "no filter")])
def test_wrong_usage_is_named(args, words):
    done = subprocess.run([which("vine"), *args], capture_output=True, text=True)
    assert done.returncode == 2 and words in done.stderr
