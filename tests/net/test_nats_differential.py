# SPDX-License-Identifier: BSD-2-Clause
"""Plays the same seeded conversations to nats-server and to vined. NATS_SEED picks others."""

import os
import random
import signal
import socket

import pytest

from nats_wire import CLOSED, Message, Wire, pub, serve_nats
from vinelab.loopback import free_port
from vinelab.process import Process
from vinelab.system import LabError, wait_for, which

SEED = int(os.environ.get("NATS_SEED", 1))
CONVERSATIONS = 150
STEPS = 25

SUBJECTS = ["a", "a.b", "a.c", "a.b.c", "x/y.b", "+.#", "@a", "%2E.b", "a*.>b", "grüße.%"]
PATTERNS = SUBJECTS + ["a.*", "*.b", "a.>", ">"]
HEADERS = [b"NATS/1.0\r\n\r\n", b"NATS/1.0\r\nk: 1\r\nk:2\r\nK: \xff\r\n\r\n",
           b"NATS/1.0 404\r\n\r\n", b"junk"]
ODDITIES = [
    b"SUB a..b 7\r\n", b"SUB a.>.b 7\r\n", b"SUB .a 7\r\n", b"UNSUB 99\r\n", b"UNSUB 1 x\r\n",
    b"PONG\r\n", b"pong and more\n", b"+OK\r\n", b"INFO {}\r\n", b"sub\ta\t 7 \n",
    b"pub  a  1 \nx\r\n", b"PUB a 000000001\r\nx\r\n", b"CONNECT null\r\n",
    b"UNSUB " + b"9" * 4096 + b"\r\n", b'CONNECT{"Verbose":true,"unknown":[1]}\r\n',
]
FATAL = [
    b"FOO\r\n", b"\r\n", b" PING\r\n", b"GET / HTTP/1.1\r\n\r\n", b"\x16\x03\x01", b"-ERR 'x'\r\n",
    b"MSG a 1 0\r\n\r\n", b"PUB\r\n", b"PUB \r\n", b"PUB a\r\n", b"PUB a x\r\n", b"PUB a -1\r\n",
    b"PUB a b c 1\r\nx\r\n", b"PUB a 1\r\nxy\r\n", b"PUB a 1\nx\n", b"PUB a 16777217\r\n",
    b"PUB a 9999999999999\r\n", b"PUBa 1\r\nx\r\n", b"HPUB a 3 2\r\nxx\r\n", b"HPUB a 2\r\nxx\r\n",
    b"HPUB a x 2\r\nxx\r\n", b"SUB\r\n", b"SUB a\r\n", b"SUB a b c d\r\n", b"UNSUB\r\n",
    b"UNSUB 1 2 3\r\n", b"UNSUB " + b"9" * 4097 + b"\r\n", b"CONNECT {\r\n", b"CONNECT []\r\n",
    b'CONNECT {"verbose":1}\r\n', b'CONNECT {"protocol":2}\r\n',
    b'CONNECT {"no_responders":true,"headers":false}\r\n',
]


@pytest.fixture
def nats_server(tmp_path):
    """The port of one with vined's max_payload."""
    try:
        program = which("nats-server")
    except LabError:
        pytest.skip("needs nats-server")
    port, server = free_port("127.0.0.1", socket.SOCK_STREAM), Process(tmp_path / "nats")
    (tmp_path / "conf").write_text(f"listen: 127.0.0.1:{port}\nmax_payload: 16777216\n")
    server.spawn([program, "-c", str(tmp_path / "conf")])
    try:
        wait_for(lambda: "Server is ready" in server.log(), "nats-server")
        yield port
    finally:
        server.stop(signal.SIGKILL)


def hello(rng):
    verbose, echo, headers = (rng.choice(["true", "true", "false"]) for _ in range(3))
    return f'CONNECT {{"verbose":{verbose},"echo":{echo},"headers":{headers}}}\r\n'.encode()


def command(rng, has_headers):
    kind, sid = rng.random(), rng.randrange(5)
    if kind < 0.25:
        return f"SUB {rng.choice(PATTERNS)} {sid}\r\n".encode()
    if kind < 0.35:
        return f"UNSUB {sid} {rng.choice(['', 0, 1, 2, 4])}\r\n".encode()
    if kind < 0.45:
        return rng.choice(ODDITIES)
    return pub(rng.choice(SUBJECTS), rng.randbytes(rng.choice([0, 1, 20, 20, 3000, 70000])),
               rng.choice(["", "", "a.b", "_INBOX.1"]),
               rng.choice([b"", *HEADERS]) if has_headers else b"") * rng.choice([1, 1, 3])


def conversation(rng, fatal):
    """Steps of two clients, each with the place where its bytes are cut into two writes."""
    hellos = [hello(rng), hello(rng)]
    steps = list(enumerate(hellos))
    for client in rng.choices([0, 1], k=STEPS):
        steps.append((client, command(rng, b'"headers":true' in hellos[client])))
    steps.append((0, fatal))
    return [(client, data, rng.choice([0, rng.randrange(len(data))])) for client, data in steps]


def normalised(answers):
    """Takes out what docs/user/nats.md lists: 'Parser Error', and the order of a client's sids.
    A server's own PING goes too, as it comes by the clock."""
    ignored = b"-ERR 'Parser Error'\r\n", b"PING\r\n"
    lines = [each for each in answers if not isinstance(each, Message) and each not in ignored]
    return lines, sorted((each for each in answers if isinstance(each, Message)),
                         key=lambda message: message.sid)


def play(port, steps):
    wires, transcript = [Wire(port), Wire(port)], []
    for client, data, cut in steps:
        try:
            wires[client].send(data[:cut])
            own = wires[client].ask(data[cut:])
        except (BrokenPipeError, ConnectionResetError):
            own = [*iter(wires[client].next, CLOSED), CLOSED]
        transcript.append((data[:80], normalised(own), normalised(wires[1 - client].ask())))
        if CLOSED in own:
            break
    for wire in wires:
        wire.close()
    return transcript


def test_the_answers_agree(loopback, nats_server):
    print("seed", SEED)
    rng = random.Random(SEED)
    daemon, = serve_nats(loopback, 1)
    # A wildcard of a new shape takes a second to go live, so this keeps every shape in use.
    keeper = Wire(daemon.nats_port).connect().subscribe("k.* 1", "*.k 2", "k.> 3", "> 4")
    messages = 0
    for n in range(CONVERSATIONS):
        steps = conversation(rng, FATAL[n % len(FATAL)])
        theirs, ours = play(nats_server, steps), play(daemon.nats_port, steps)
        keeper.ask()
        for expected, got in zip(theirs, ours):
            assert got == expected, f"conversation {n}"
        assert len(ours) == len(steps) and ours[-1][1][0][-1] == CLOSED, ours[-1]
        messages += sum(len(own[1]) + len(other[1]) for _, own, other in ours)
    keeper.close()
    assert messages > CONVERSATIONS


def test_groups_and_missing_responders_agree(loopback, nats_server):
    """vined may answer these after a later PONG, so each answer is waited for."""
    def talk(port):
        member, asker = Wire(port).connect(), Wire(port).connect().subscribe("_INBOX.r.* 1")
        member.subscribe("jobs.* q 1", "jobs.* other 2", "jobs.a 3")
        asker.send(pub("jobs.a", b"job", "_INBOX.r.1"))
        heard = sorted(member.next() for _ in range(3))
        member.send(pub("_INBOX.r.1", b"done", headers=HEADERS[1]))
        heard.append(asker.next())
        asker.send(pub("nobody", b"", "_INBOX.r.2"))
        heard += [asker.next(), *member.ask(), *asker.ask()]
        member.close()
        asker.close()
        return heard

    daemon, = serve_nats(loopback, 1)
    assert talk(daemon.nats_port) == talk(nats_server)
