# SPDX-License-Identifier: BSD-2-Clause
"""NATS clients on real daemons: what they share with native ones, and the bounds on them."""

import json
import resource
import signal
import socket
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from nats_wire import CLOSED, Message, Wire, pub, serve_nats
from vinelab.system import LabError, run, wait_for, which

MIB = 1 << 20
NO_RESPONDERS = b"NATS/1.0 503\r\n\r\n"


@pytest.fixture
def wire():
    """`wire(daemon)` gives a connection that has read the INFO."""
    wires = []

    def open_one(daemon):
        wires.append(Wire(daemon.nats_port))
        return wires[-1]

    yield open_one
    for each in wires:
        each.close()


def vine(daemon, command, *args):
    return run("vine", command, "--run-dir", daemon.run_dir, *args)


def error(text):
    return f"-ERR '{text}'\r\n".encode()


def test_nats_and_native_clients_hear_one_another(loopback, subscribe, wire):
    a, b = serve_nats(loopback, 2)
    native, = subscribe([b], "shop/+", "--where", "size>10", "--json")
    listener = wire(b).connect().subscribe("shop.* 1", "%40n1 2")
    talker = wire(a).connect()
    headers = b"NATS/1.0\r\nsize: 11\r\nsize:2\r\n" + b"x=y:  \xff\r\n" * 500 + b"\r\n"

    talker.send(pub("shop.a/b", b"small", headers=b"NATS/1.0\r\nsize: 9\r\n\r\n") +
                pub("shop.a/b", b"large", headers=headers))
    assert listener.next().payload == b"small"
    assert listener.next() == Message("shop.a/b", "1", "", headers, b"large")
    event = json.loads(wait_for(native.output, "the event"))
    assert (event["topic"], event["payload"]) == ("shop/a%2Fb", "large")
    assert event["attrs"] == {"size": "11"}

    vine(a, "pub", "shop/v1.2", "hello", "--attr", "size=3")
    assert listener.next() == Message("shop.v1%2E2", "1", "", b"NATS/1.0\r\nsize: 3\r\n\r\n",
                                      b"hello")
    assert talker.ask(pub("%40n1", b"post") + pub("%40n2")) == [
        error('Permissions Violation for Publish to "%40n2"')]
    assert listener.next() == Message("%40n1", "2", "", b"", b"post")


def test_nats_and_native_clients_answer_one_another(loopback, wire):
    a, b = serve_nats(loopback, 2)
    service = wire(b).connect().subscribe("time 1")
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(vine, a, "request", "time", "now?", "--timeout", "20s")
        request = service.next()
        service.send(pub(request.reply, b"noon"))
        assert (request.payload, answer.result()) == (b"now?", "noon\n")

    command = [which("vine"), "reply", "--run-dir", a.run_dir, "echo"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as native:
        try:
            assert native.stderr.readline()
            service.subscribe("_INBOX.x 2", "answers 3")
            for reply, sid in ("_INBOX.x", "2"), ("answers", "3"):
                service.send(pub("echo", b"hi", reply))
                assert service.next() == Message(reply, sid, "", b"", b"hi")
        finally:
            native.kill()


@pytest.mark.parametrize("inbox", ["_INBOX.a.*", "answers.*"])
def test_a_reply_follows_a_subscription_made_in_the_same_breath(loopback, wire, inbox):
    a, b, c = serve_nats(loopback, 3)
    proxy, service = wire(b).connect().subscribe("front 1"), wire(c).connect().subscribe("back 1")
    asker, reply = wire(a).connect(), inbox.replace("*", "1")

    asker.send(f"SUB {inbox} 9\r\n".encode() + pub("front", b"?", reply))
    proxy.send(pub("back", b"?", proxy.next().reply))
    assert service.next().reply == reply
    service.send(pub(reply, b"!"))
    assert asker.next() == Message(reply, "9", "", b"", b"!")
    asker.send(pub("nobody", b"?", reply))
    assert asker.next() == Message(reply, "9", "", NO_RESPONDERS, b"")


def test_a_member_with_a_count_leaves_the_other_jobs_to_the_group(loopback, wire):
    a, b = serve_nats(loopback, 2)
    brief, steady = wire(b).connect(), wire(b).connect().subscribe("jobs q 1")
    assert brief.ask(b"SUB jobs q 1\r\nUNSUB 1 3\r\n") == []
    wire(a).connect().send(b"".join(pub("jobs", b"%d" % n) for n in range(500)))

    done = [brief.next() for _ in range(3)] + [steady.next() for _ in range(497)]
    assert sorted(int(job.payload) for job in done) == list(range(500))
    assert brief.ask() == steady.ask() == []


def test_jobs_that_were_not_written_to_a_dead_member_go_to_another(loopback, wire):
    a, b = serve_nats(loopback, 2)
    dying, heir = (wire(b).connect().subscribe("jobs q 1") for _ in range(2))
    talker = wire(a).connect()
    jobs = [b"%04d" % n * 16384 for n in range(600)]
    with ThreadPoolExecutor() as pool:
        talking = pool.submit(talker.ask, b"".join(pub("jobs", job) for job in jobs))
        wait_for(lambda: b.query("status")["nats_queued_bytes"] > MIB, "the sockets to be full")
        dying.socket.shutdown(socket.SHUT_WR)
        done = [job.payload for job in iter(dying.next, CLOSED)]
        done += [heir.next().payload for _ in jobs[len(done):]]
        assert talking.result() == []
    assert sorted(done) == jobs


def test_what_a_client_sent_before_it_closed_arrives(loopback, wire):
    a, b = serve_nats(loopback, 2, "--history=1MiB")
    listener, talker = wire(b).connect().subscribe("t 1"), wire(a).connect()
    payloads = [b"%d" % n * 200 for n in range(20000)]

    def talk():
        talker.send(b"".join(pub("t", payload) for payload in payloads))
        talker.close()

    with ThreadPoolExecutor() as pool:
        talking = pool.submit(talk)
        assert [listener.next().payload for _ in payloads] == payloads
        talking.result()
    wait_for(lambda: not a.query("status")["nats_connections"], "the connection to go")


def test_the_largest_messages_share_the_room_for_input(loopback, wire):
    a, = serve_nats(loopback, 1)
    listener, headers = wire(a).connect().subscribe("t 1"), b"NATS/1.0\r\nk: v\r\n\r\n"
    payload = b"x" * (listener.info["max_payload"] - len(headers))
    largest = pub("t", payload, headers=headers)
    talkers = [wire(a).connect() for _ in range(5)]
    for talker in talkers:
        assert talker.ask() == []
        talker.send(largest[:1000])
    for talker in talkers:
        talker.send(largest[1000:])
        assert listener.next() == Message("t", "1", "", headers, payload)


def test_a_gap_closes_the_connection(loopback, wire):
    a, b = serve_nats(loopback, 2, "--history=1MiB")
    listener, talker = wire(b).connect().subscribe("t 1"), wire(a).connect()
    talker.send(pub("t", b"first"))
    assert listener.next().payload == b"first"
    b.signal(signal.SIGSTOP)
    assert talker.ask(pub("t", b"x" * 1000) * 30000) == []
    b.signal(signal.SIGCONT)
    assert talker.ask(pub("t", b"last")) == []

    assert all(message.payload == b"x" * 1000 for message in iter(listener.next, CLOSED))
    assert b.query("status")["nats_closed"] == {"slow_consumer": 0, "gap": 1}


def test_a_stopped_reader_is_dropped_and_holds_up_nobody(loopback, wire):
    a, = serve_nats(loopback, 1)
    wire(a).connect().subscribe("t 1")
    reader, talker = wire(a).connect().subscribe("t 1"), wire(a).connect()
    for _ in range(90):
        talker.send(pub("t", b"x" * MIB))
        assert len(reader.next().payload) == MIB
    status = a.query("status")
    assert status["nats_closed"] == {"slow_consumer": 1, "gap": 0}
    assert (status["nats_queued_bytes"], status["nats_subscriptions"]) == (0, 1)
    assert a.log().count("Slow Consumer") == 1


def test_stopped_readers_are_bounded_together(loopback, wire):
    a, = serve_nats(loopback, 1)
    for _ in range(8):
        wire(a).connect().subscribe("t 1")
    assert wire(a).connect().ask(pub("t", b"x" * MIB) * 50) == []
    status = a.query("status")
    assert 128 * MIB < status["nats_queued_bytes"] <= 256 * MIB
    assert 0 < status["nats_closed"]["slow_consumer"] < 8


def test_connections_and_subscriptions_are_bounded(loopback, wire):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    a, = serve_nats(loopback, 1)
    first, *_, last = [wire(a) for _ in range(1025)]
    assert [last.next(), last.next()] == [error("maximum connections exceeded"), CLOSED]

    too_many = [error("maximum subscriptions exceeded")]
    first.connect()
    assert first.ask(b"".join(b"SUB t%d %d\r\n" % (n, n) for n in range(10001))) == too_many
    assert first.ask(b"".join(b"SUB t0 s%d\r\n" % n for n in range(55537))) == too_many
    first.close()
    wait_for(lambda: not a.query("status")["nats_subscriptions"], "the subscriptions to go")


def test_only_the_token_lets_a_client_in(loopback, wire, tmp_path):
    (tmp_path / "token").write_bytes(b"\xef\xbb\xbfs3cret \r\n")
    a, = serve_nats(loopback, 1, f"--nats-token-file={tmp_path}/token")
    silent = wire(a)
    assert silent.info["auth_required"]
    for attempt in b"", b"SUB a 1\r\n", b"CONNECT {}\r\n", b'CONNECT {"auth_token":"s3cre"}\r\n':
        assert wire(a).ask(attempt) == [error("Authorization Violation"), CLOSED]
    welcome = wire(a).connect(auth_token="s3cret")
    assert [silent.next(), silent.next()] == [error("Authentication Timeout"), CLOSED]
    wait_for(lambda: a.query("status")["nats_connections"] == 1, "the strangers to go", 5)
    assert welcome.ask() == []


def test_what_is_out_of_scope_is_refused_at_once(loopback, wire):
    a, = serve_nats(loopback, 1)
    for options, words in ((b'{"tls_required":true}', b"TLS"), (b'{"jwt":"x"}', b"accounts"),
                           (b'{"nkey":"x"}', b"accounts"), (b'{"account":"x"}', b"accounts")):
        refusal, end = wire(a).ask(b"CONNECT " + options + b"\r\n")
        assert refusal.startswith(b"-ERR") and words in refusal and end == CLOSED
    client = wire(a).connect().subscribe("r 1")
    refusal, = client.ask(pub("$JS.API.INFO", reply="r"))
    assert "JetStream is not supported" in json.loads(refusal.payload)["error"]["description"]
    for command in b"SUB %s 2" % (b"a" * 256), b"SUB \xff 2", b"SUB %40n1 q 2":
        assert client.ask(command + b"\r\n") == [error("Invalid Subject")]
    for command in pub("a.*"), pub("a" * 256), pub("a", reply="b.>"):
        assert client.ask(command) == [error("Invalid Publish Subject")]


def test_it_is_off_by_default_and_needs_a_token_beyond_loopback(loopback):
    a, = loopback.up(1)
    assert a.query("status")["nats_address"] is None
    check = ["vined", "--config=/dev/null", "--insecure", "--check"]
    assert "nats = [::1]:4222" in run(*check, "--nats=[::1]:4222")
    for address in "0.0.0.0", "[::]", "192.0.2.1":
        with pytest.raises(LabError, match="give --nats-token-file"):
            run(*check, f"--nats={address}:4222")
    with pytest.raises(LabError, match="holds no token"):
        run(*check, "--nats=0.0.0.0:4222", "--nats-token-file=/dev/null")
    with socket.create_server(("127.0.0.1", 0)) as taken:
        second = loopback.add(f"--nats=127.0.0.1:{taken.getsockname()[1]}")
        wait_for(lambda: not second.pid, "the daemon to give up")
    assert "give --nats another" in second.log()
