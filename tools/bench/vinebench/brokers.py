# SPDX-License-Identifier: BSD-2-Clause
"""Starts the rivals on a lab's first node: no logging, no storage, and room for any backlog."""

from collections.abc import Container
from dataclasses import dataclass
from pathlib import Path

from vinelab.plan import Plan
from vinelab.process import Process
from vinelab.system import run, wait_for, which

from .stage import inside

NATS = """listen: {address}:{port}
max_payload: 2MB
max_pending: 256MB
ping_interval: "1h"
"""
# By default a handshake gets 2 s, which a busy machine can overrun.
NATS_TLS = 'tls {{ cert_file: "{cert}", key_file: "{key}", timeout: 60 }}\n'

REDIS = """bind {address}
port {port}
protected-mode no
save ""
loglevel warning
client-output-buffer-limit pubsub 0 0 0
"""
REDIS_TLS = """port 0
tls-port {port}
tls-cert-file {cert}
tls-key-file {key}
tls-auth-clients no
"""

MOSQUITTO = """user root
allow_anonymous true
log_dest none
max_queued_messages 0
set_tcp_nodelay true
sys_interval 0
listener {port} {address}
"""
MOSQUITTO_TLS = "certfile {cert}\nkeyfile {key}\n"

# The protocol, the command before its file's name, the file, and what TLS adds to it.
RIVALS = {"nats": ("nats", ["nats-server", "-c"], NATS, NATS_TLS),
          "redis": ("redis", ["redis-server"], REDIS, REDIS_TLS),
          "mosquitto": ("mqtt", ["mosquitto", "-c"], MOSQUITTO, MOSQUITTO_TLS)}


@dataclass
class Broker:
    process: Process
    flags: list[str]  # for vine-bench-events


def make_certificate(home: Path) -> tuple[Path, Path]:
    cert, key = home / "cert.pem", home / "key.pem"
    run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes",
        "-subj", "/CN=bench", "-keyout", key, "-out", cert)
    return cert, key


def start_all(plan: Plan, only: Container[str] | None = None) -> dict[str, Broker]:
    """They end with the lab."""
    node, brokers = plan.nodes[0], dict[str, Broker]()
    cert, key = make_certificate(plan.home)
    for rival, (protocol, command, plain, secure) in RIVALS.items():
        for name, text in (rival, plain), (f"{rival}-tls", plain + secure):
            if only is not None and name not in only:
                continue
            port = 4000 + len(brokers)
            file = plan.home / f"{name}.conf"
            file.write_text(text.format(address=node.address, port=port, cert=cert, key=key))
            process = Process(plan.home / name)
            process.spawn(["ip", "netns", "exec", node.link.namespace, which(command[0]),
                           *command[1:], str(file)])
            wait_for(lambda: inside(node.link.namespace, "ss", "-Htln", f"sport = {port}"), name)
            brokers[name] = Broker(process, [f"--protocol={protocol}", *["--tls"] * (name != rival),
                                             f"--server={node.address}:{port}"])
    return brokers
