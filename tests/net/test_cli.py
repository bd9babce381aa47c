# SPDX-License-Identifier: BSD-2-Clause
"""The vine command, against one real daemon."""

import json
import signal
import subprocess
from pathlib import Path

import pytest

from vinelab.system import wait_for, which

MAX_PAYLOAD = 16 << 20


def vine(*args, stdin=b""):
    return subprocess.run([which("vine"), *map(str, args)], input=stdin, capture_output=True,
                          timeout=60)


@pytest.fixture
def node(loopback, monkeypatch):
    daemon, = loopback.up(1)
    monkeypatch.setenv("VINE_RUN_DIR", str(daemon.run_dir))
    return daemon


@pytest.fixture
def start():
    """Starts vine with pipes on all sides. A subscriber is live on return."""
    started = []

    def start_vine(*args):
        process = subprocess.Popen([which("vine"), *map(str, args)], stdin=subprocess.PIPE,
                                   stdout=subprocess.PIPE, stderr=subprocess.PIPE, bufsize=0)
        started.append(process)
        if args[0] == "sub":
            assert process.stderr.readline() == b"subscribed\n"
        return process

    yield start_vine
    for process in started:
        with process:
            process.kill()


@pytest.mark.parametrize("args, words", [
    (["pubb"], 'did you mean "pub"'),
    (["pub"], "name a topic"),
    (["pub", "a/+", "x"], "wildcards"),
    (["pub", "t" * 256, "x"], "255 bytes"),
    (["pub", "t", "two", "words"], "quotes"),
    (["pub", "t", "-5"], "put -- before"),
    (["pub", "t", "x", "--file", "f"], "not both"),
    (["pub", "t", "x", "--attr", "k"], "NAME=VALUE"),
    (["pub", "t", "x", "--attr", "k=" + "v" * 512], "512 bytes"),
    (["pub", "t", "x"] + [f"--attr=k{n}=v" for n in range(17)], "16 attributes"),
    (["sub"], "name a topic"),
    (["sub", "a#"], "whole levels"),
    (["sub", "a/+b"], "whole levels"),
    (["sub", "a/#/b"], "last level"),
    (["sub", "@alice/#"], "do not match feeds"),
    (["routes", "a/#"], "wildcards"),
    (["sub", "@"], "no name follows"),
    (["pub", "@alice/news", "x"], "holds no /"),
    (["sub", "--where", "a=1", "--where", "b=2"], "--where once"),
    (["sub", "t", "--timeout", "5"], "10s"),
    (["sub", "t", "--count"], "needs a value"),
    (["sub", "t", "--json", "--raw"], "not both"),
    (["status", "extra"], "unexpected"),
])
def test_wrong_usage_needs_no_daemon(tmp_path, args, words):
    result = vine("--run-dir", tmp_path, *args)
    assert (result.returncode, result.stdout) == (2, b"")
    assert words in result.stderr.decode()


@pytest.mark.parametrize("where, caret, words", [
    ("", "^", "name"),
    ("temp", "    ^", "needs one of"),
    ("a=1,temp>", "         ^", "lacks a value"),
    ("a==1", "  ^", "second operator"),
    ('größe="7', "      ^", "never closed"),
    ("a=" + "x" * 1023, " " * 1024 + "^", "1024 bytes"),
], ids=["empty", "no-operator", "no-value", "two-operators", "open-quote", "long"])
def test_a_malformed_filter_is_marked(tmp_path, where, caret, words):
    result = vine("--run-dir", tmp_path, "sub", "--where", where)
    assert (result.returncode, result.stdout) == (2, b"")
    message, *marked = result.stderr.decode().splitlines()
    assert words in message and f"column {len(caret)}:" in message
    assert marked == ["  " + where, "  " + caret]


@pytest.mark.parametrize("command", ["", "pub", "sub", "status", "peers", "routes", "keygen",
                                     "unload"])
def test_help_has_examples(command):
    result = vine(*command.split(), "--help")
    assert result.returncode == 0 and b"Example" in result.stdout
    assert vine(*command.split(), "--version").stdout.startswith(b"vine ")


def test_a_missing_daemon_is_named(tmp_path):
    result = vine("--run-dir", tmp_path)
    assert result.returncode == 1 and f"no daemon at {tmp_path}".encode() in result.stderr


def test_lines_keep_their_bytes(node, start):
    sub = start("sub", "t", "t", "--count", 5, "--timeout", "30s")
    lines = b"crlf\r\n\nnul\0byte\n\xff\nno newline"
    assert vine("pub", "t", "--wait", stdin=lines).returncode == 0
    assert sub.communicate() == (lines + b"\n", b"")
    assert sub.returncode == 0


def test_json_has_attributes_and_base64(node, start):
    sub = start("sub", "t", "--json", "--count", 2, "--timeout", "30s")
    vine("pub", "t", 'grüße "x"', "--attr", "k=a=b")
    vine("pub", "t", "--file", "-", stdin=b"\xff\n")
    text, binary = map(json.loads, sub.communicate()[0].splitlines())
    source = {"topic": "t", "origin": node.name, "epoch": text["epoch"]}
    assert text == {**source, "seq": 1, "attrs": {"k": "a=b"}, "payload": 'grüße "x"'}
    assert binary == {**source, "seq": 2, "attrs": {}, "payload_base64": "/wo="}


def test_the_payload_limit_is_exact(node, start):
    sub = start("sub", "t", "--raw", "--count", 2, "--timeout", "30s")
    largest = b"x" * MAX_PAYLOAD
    refused = vine("pub", "t", "--file", "-", stdin=largest + b"x")
    assert refused.returncode == 1 and b"16 MiB" in refused.stderr
    refused = vine("pub", "t", stdin=b"a\n" + largest + b"\n" + largest + b"x\nnever\n")
    assert refused.returncode == 1 and b"line 3" in refused.stderr
    assert sub.communicate()[0] == b"a" + largest


@pytest.mark.parametrize("end", [signal.SIGINT, signal.SIGTERM, None])
def test_an_idle_pipe_holds_nothing_back(node, start, end):
    sub, pub = start("sub", "t", "--timeout", "30s"), start("pub", "t")
    pub.stdin.write(b"at once\n")
    assert sub.stdout.readline() == b"at once\n"
    if end:
        sub.send_signal(end)
    else:
        sub.stdout.close()
    assert sub.wait(10) == 0 and sub.stderr.read() == b""


def test_a_timeout_fails_only_short_of_a_count(node):
    assert vine("sub", "t", "--timeout", "1s").returncode == 0
    assert vine("sub", "t", "--timeout", "100ms", "--count", 1).returncode == 1


def test_a_stopped_subscriber_is_told_what_it_lost(node, subscribe):
    sub, = subscribe([node], "t", "--json")
    sent = 600
    sub.signal(signal.SIGSTOP)
    assert vine("pub", "t", "--wait", stdin=(b"x" * 100000 + b"\n") * sent).returncode == 0
    sub.signal(signal.SIGCONT)
    wait_for(lambda: "lost" in sub.log(), "the gap")
    lines = [json.loads(line) for line in sub.output().splitlines()]
    assert sum(line.get("lost", 1) for line in lines) == sent > len(lines)


def test_clients_outlive_their_daemon(node, start):
    sub, pub = start("sub", "t", "--json", "--count", 1, "--timeout", "30s"), start("pub", "u")
    pub.stdin.write(b"before\n")
    wait_for(lambda: node.query("status")["published"], "the first event")
    command = Path(f"/proc/{node.pid}/cmdline").read_text().split("\0")[:-1]
    node.stop(signal.SIGKILL)
    node.spawn(command)
    assert b"resubscribed\n" in iter(sub.stderr.readline, b"")
    assert b"reconnected" in pub.communicate(b"after\n")[1] and pub.returncode == 0
    vine("pub", "t", "again")
    gap, event = map(json.loads, sub.communicate()[0].splitlines())
    assert gap == {"topic": "t", "origin": None, "epoch": None, "lost": None}
    assert event["payload"] == "again" and sub.returncode == 1


def test_unacknowledged_events_fail_the_publisher(node, start):
    sub, pub = start("sub", "t", "--timeout", "30s"), start("pub", "t")
    pub.stdin.write(b"first\n")
    assert sub.stdout.readline() == b"first\n"
    node.signal(signal.SIGSTOP)
    # More than a pipe holds, so that the write returns only once some of it has been sent on.
    pub.stdin.write((b"x" * 99 + b"\n") * 3000)
    node.stop(signal.SIGKILL)
    assert pub.wait(10) == 1 and b"may or may not be published" in pub.stderr.read()


def test_tables_are_plain_text(node, start):
    start("sub", "evil\x1b[2J")
    assert f"name {node.name}" in " ".join(vine().stdout.decode().split())
    wait_for(lambda: b"evil?[2J" in vine("routes").stdout, "the route")
    assert json.loads(vine("peers", "--json").stdout) == []
