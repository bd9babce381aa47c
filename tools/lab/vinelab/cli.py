# SPDX-License-Identifier: BSD-2-Clause
"""Carries out a command line."""

import json
import os
import signal
import sys
import time
from argparse import Namespace
from dataclasses import fields

from . import arguments, crossings, faults, lab, views
from .demo import demo
from .plan import Plan
from .system import Interrupted, LabError, UsageError, defer_signals, run, say


def up(args: Namespace) -> None:
    began = time.monotonic()
    plan = Plan(args.lab, **{field.name: getattr(args, field.name) for field in fields(Plan)[1:]})
    lab.up(plan)
    nodes = f"n1 to n{plan.size} are" if plan.size > 1 else "n1 is"
    say(f"{nodes} ready after {time.monotonic() - began:.1f} s")


def show(plan: Plan, args: Namespace) -> None:
    if args.command == "logs":
        for node in plan.select(args.nodes) if args.nodes else plan.nodes:
            sys.stdout.writelines(f"{node.name}: {line}\n" for line in node.log().splitlines())
    elif args.command == "graph":
        running = [node for node in plan.nodes if node.state() == "running"]
        sites = {site: [node.name for node in nodes] for site, nodes in plan.by_site.items()}
        print(views.route_graph(running, args.topic, sites) if args.topic
              else views.link_graph(running, sites))
    elif args.command == "crossings":
        pairs = crossings.read(plan, args.reset)
        print(json.dumps({"crossings": pairs}, indent=2) if args.json
              else views.crossings_table(pairs))
    elif args.json:
        print(json.dumps(lab.describe(plan), indent=2))
    else:
        print(views.status_table(lab.describe(plan)["nodes"]))


def act(plan: Plan, args: Namespace) -> None:
    match args.command:
        case "exec":
            lab.execute(plan, plan.node(args.node), args.rest)
        case "kill":
            lab.kill(plan, plan.select(args.nodes))
        case "stop" | "start" | "restart":
            nodes = plan.select(args.nodes)
            if args.command != "start":
                for node in nodes:
                    node.stop(args.signal)
            if args.command != "stop":
                lab.start(plan, nodes, args.flags, wait=not args.no_wait)
        case "partition":
            faults.partition(plan, [plan.select(group) for group in args.groups])
        case "cut":
            faults.cut(plan, plan.select(args.senders), plan.select(args.receivers))
        case "loss":
            faults.loss(plan, args.percent)
        case "delay":
            faults.delay(plan, args.mean_ms, args.jitter_ms)
        case "rate":
            faults.rate(plan, plan.select(args.nodes), args.mbit)
        case "wan":
            faults.wan(plan, args.delay_ms, args.loss, args.rate)
        case "heal":
            faults.heal(plan)
        case _:
            show(plan, args)


def dispatch(args: Namespace) -> None:
    if args.version:
        print("vine-lab", run("vined", "--version").split()[-1])
    elif args.command == "demo":
        demo(args.file)
    elif os.geteuid():
        raise LabError("network namespaces need root: use sudo, or try 'vine-lab demo' without")
    elif args.command == "up":
        up(args)
    elif args.command == "down":
        if not lab.down(args.lab):
            say(f"no lab '{args.lab}' was up")
    else:
        act(Plan.load(args.lab), args)


def die_by(number: int) -> None:
    """So that the shell sees what ended the command, and stops a loop around it."""
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)


def main() -> None:
    defer_signals()
    args = arguments.parse(sys.argv[1:])
    try:
        dispatch(args)
        sys.stdout.flush()
    except Interrupted as interruption:
        die_by(interruption.args[0])
    except BrokenPipeError:
        die_by(signal.SIGPIPE)
    except (LabError, OSError) as error:
        say(f"vine-lab: error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
