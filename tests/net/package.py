# SPDX-License-Identifier: BSD-2-Clause
"""`make test-package`: the README's quick start, under systemd on three hosts."""

import json
import re
import signal
import subprocess
from pathlib import Path

import pytest

from test_install import ROOT, install
from vinelab.process import Process
from vinelab.system import LabError, bin_dir, run, wait_for

PACKAGES = bin_dir().parent / "deb"
PATH = "PATH=/usr/local/bin:/usr/bin:/usr/sbin"
CAP_NET_ADMIN = 1 << 12


class Host(Process):
    def __init__(self, home, name, node, cgroup, source):
        super().__init__(home / name)
        (home / name).mkdir()
        self.cgroup = cgroup / node.link.namespace
        self.cgroup.mkdir()
        self.spawn(["sh", "-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', str(self.cgroup),
                    "nsenter", f"--net=/run/netns/{node.link.namespace}", "unshare", "--mount",
                    "--pid", "--uts", "--ipc", "--cgroup", "--kill-child",
                    *map(str, [ROOT / "tests/net/boot.sh", name, home / name, source, ROOT])])

    def command(self, script):
        init = Path(f"/proc/{self.pid}/task/{self.pid}/children").read_text().strip()
        return ["nsenter", "--all", "--target", init, "env", "-i", PATH, "sh", "-ec", script]

    def __call__(self, script, stdin=""):
        return run(*self.command(script), stdin=stdin)

    def is_up(self):
        assert self.pid, self.log()
        try:
            return self("[ $(cat /proc/1/comm) = systemd ]; systemctl is-system-running")
        except LabError:
            return False

    def remove(self):
        self.stop(signal.SIGKILL)
        wait_for(lambda: "populated 0" in (self.cgroup / "cgroup.events").read_text(), "its end")
        for events in sorted(self.cgroup.rglob("cgroup.events"), key=lambda p: -len(p.parts)):
            events.parent.rmdir()


@pytest.fixture(params=["package", "make install"])
def hosts(lab, tmp_path, request):
    source = PACKAGES if request.param == "package" else tmp_path / "stage"
    if source != PACKAGES:
        install(source, "/usr/local")
    nodes = lab.up(3)
    lab("stop", "1-3")
    cgroup = Path(run("findmnt", "-nft", "cgroup2", "-o", "TARGET").strip())
    started = [Host(tmp_path, name, node, cgroup, source) for name, node in zip("abc", nodes)]
    try:
        for host in started:
            wait_for(host.is_up, "systemd", 120)
        yield started
        print(*(host("cat /vined.log || true; systemctl status vined || true") for host in started))
    finally:
        for host in started:
            print(host.log())
            host.remove()


def test_the_packages_are_clean():
    done = subprocess.run(["lintian", "--allow-root", "--fail-on", "error,warning",
                           *PACKAGES.glob("*.changes")], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def quick_start():
    """Each command, and the hosts that run it."""
    section = (ROOT / "README.md").read_text().split("## Quick start")[1].split("\n## ")[0]
    return [("abc" if who == "all" else who, command)
            for who, command in re.findall(r"^    (all|[abc])# (.*)", section, re.M)]


def test_the_quick_start_forwards_in_the_kernel_without_root(hosts):
    a, b, c = hosts
    for who, command in quick_start():
        if command.startswith("vine sub"):
            subscriber = subprocess.Popen(c.command(command + " --count 2 --timeout 1m"), text=True,
                                          stdout=subprocess.PIPE, stderr=subprocess.PIPE)
            assert subscriber.stderr.readline() == "subscribed\n"
        elif not command.startswith("apt install"):
            print(*(hosts["abc".index(name)](command) for name in who))
        if "keygen" in command:
            for other in b, c:
                other("cat >cluster.key", stdin=a("cat cluster.key"))
    assert subscriber.stdout.readline() == "1.0842\n"

    def status(host):
        return json.loads(host("vine status --json"))

    assert [status(host)["datapath"] for host in hosts] == ["xdp", "user", "user"]
    assert status(a)["forwarded"] == {"kernel": 1, "user": 0}
    process = a("cat /proc/$(systemctl show -P MainPID vined)/status")
    assert re.search(rf"Uid:\t{a('id -u vine').strip()}\t", process)
    assert f"CapPrm:\t{CAP_NET_ADMIN:016x}" in process and "Seccomp:\t2" in process
    assert "n_peers" in a("bpftool map dump pinned /sys/fs/bpf/vine/a/vine_routes")
    assert not re.search("warn|FAIL", b("vine doctor"))

    a("cp /etc/vine/cluster.key good.key; echo no key >/etc/vine/cluster.key")
    with pytest.raises(LabError, match="vined.service"):
        a("systemctl reload vined")
    a("cat good.key >/etc/vine/cluster.key; systemctl is-active vined")

    # The unit's sandbox lets a lookup have its thread.
    c("echo 192.0.2.1 by.name >>/etc/hosts; sed -i 's/^join = .*/join = by.name/' "
      "/etc/vine/vined.conf; systemctl reload vined")
    wait_for(lambda: re.search("ok +join +by.name", c("vine doctor || true")), "the name")

    a("systemctl reload vined; dpkg -i /tmp/grapevine_*.deb || systemctl restart vined")
    wait_for(lambda: re.search("reloaded: keys(.|\n)*adopted", a("cat /vined.log")), "the upgrade")
    b("setpriv --reuid nobody --regid nogroup --groups vine vine pub prices/eur/bid 1.0843")
    assert subscriber.communicate()[0] == "1.0843\n"

    a("systemctl stop vined")
    assert a("ls /sys/fs/bpf/vine; bpftool net show | grep -c vine || true") == "0\n"
