# SPDX-License-Identifier: BSD-2-Clause
"""Queue groups, with real daemons and a process for each member."""

import signal
from collections import Counter

from vinelab.clients import publish
from vinelab.system import run, wait_for

WINDOW = 256  # the jobs that one member may have from one publisher


def jobs(start, count):
    return "".join(f"{n}\n" for n in range(start, start + count))


def publish_and_wait(daemon, lines):
    run("vine", "pub", "--run-dir", daemon.run_dir, "--wait", "jobs/x", stdin=lines)


def handled(workers):
    return Counter(int(line) for worker in workers for line in worker.output().split())


def await_all(workers, count):
    wait_for(lambda: len(handled(workers)) >= count, f"{count} jobs")
    return handled(workers)


def test_jobs_are_shared_evenly_and_outlast_a_host(lab, subscribe):
    publisher, *hosts = lab.up(4)
    workers = subscribe(2 * hosts, "jobs/+", "--queue", "workers")
    publish_and_wait(publisher, jobs(0, 100000))
    assert await_all(workers, 100000) == Counter(range(100000))
    for worker in workers:
        assert 0.8 < len(worker.output().split()) / (100000 / 6) < 1.2

    publish(publisher, "jobs/x", jobs(100000, 50000))
    lab("kill", hosts[0].name)
    publish_and_wait(publisher, jobs(150000, 50000))
    counts = await_all(workers, 200000)
    dead = [worker for worker in workers if worker.daemon is hosts[0]]
    twice = {job for job, count in counts.items() if count > 1}
    assert twice <= set(handled(dead)) and len(twice) <= len(dead) * WINDOW
    assert max(counts.values()) <= 2


def test_a_member_leaves_what_it_has_not_taken_to_others(loopback, subscribe):
    a, b, c = loopback.up(3)
    steady, stopped = subscribe([b, c], "jobs/x", "--queue", "q")
    brief, = subscribe([c], "jobs/x", "--queue", "q", "--count", "3")
    stopped.signal(signal.SIGSTOP)
    publish(a, "jobs/x", jobs(0, 3000))
    await_all([steady, brief], 3000 - WINDOW)
    stopped.stop(signal.SIGKILL)
    assert await_all([steady, brief], 3000) == Counter(range(3000))
    assert len(brief.output().split()) == 3


def test_each_group_and_each_plain_subscriber_gets_every_event(loopback, subscribe):
    a, b = loopback.up(2)
    audiences = [subscribe([a, b], "jobs/x", "--queue", "one"), subscribe([b], "jobs/x"),
                 subscribe([b, b], "jobs/x", "--queue", "two")]
    publish_and_wait(a, jobs(0, 100))
    for audience in audiences:
        assert await_all(audience, 100) == Counter(range(100))


def test_a_member_goes_on_after_its_daemon_is_restarted(lab, subscribe):
    publisher, host = lab.up(2)
    worker, = subscribe([host], "jobs/x", "--queue", "q")
    publish_and_wait(publisher, jobs(0, 10))
    worker.signal(signal.SIGSTOP)
    publish(publisher, "jobs/x", jobs(10, 10))
    lab("stop", host.name)
    lab("start", host.name)
    worker.signal(signal.SIGCONT)
    assert await_all([worker], 20) == Counter(range(20))
    wait_for(lambda: "resubscribed" in worker.log(), "the member to be back")
    publish_and_wait(publisher, jobs(20, 10))
    assert await_all([worker], 30) == Counter(range(30))
