# SPDX-License-Identifier: BSD-2-Clause
"""An emulated machine that runs this host's programs, with its NICs on a lab's switch."""

import base64
import json
import os
import socket
import subprocess
from pathlib import Path

from vinelab.system import batch, wait_for

SOURCE = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("VINE_BIN", SOURCE / "build" / "bin")).parent
PATIENCE_S = 1200

# With a thread for each CPU, QEMU 7.2 may run a stale copy of code that the kernel has just
# patched, as it does to attach an XDP program. The guest then panics on an int3 that is gone.
ACCEL = "tcg,thread=single"

# By the name that the guest gives them: QEMU's device, and the queues of its tap.
NICS = {
    "virtio": ("virtio-net-pci", 1),
    "virtio-mq": ("virtio-net-pci,mq=on,vectors=10", 4),
    "virtio-fixed": ("virtio-net-pci,ctrl_guest_offloads=off", 1),
    "e1000e": ("e1000e", 1),
    "second": ("virtio-net-pci", 1),
}


def mac_of(nic):
    return f"02:76:00:01:00:{list(NICS).index(nic):02x}"


def plug_in(switch, nic):
    """Makes a tap of the NIC's name, and returns QEMU's flags."""
    device, queues = NICS[nic]
    batch("ip", switch, [f"tuntap add {nic} mode tap {'multi_queue' if queues > 1 else ''}",
                         f"link set {nic} up master net0"])
    return ["-netdev", f"tap,id={nic},ifname={nic},script=no,downscript=no,queues={queues}",
            "-device", f"{device},netdev={nic},mac={mac_of(nic)},romfile="]


def share(tag, path):
    return ["-virtfs", f"local,mount_tag={tag},path={str(path).replace(',', ',,')},"
            "security_model=none,readonly=on,multidevs=remap"]


class Guest:
    def __init__(self, kernel, plan, scratch):
        self.release = kernel.release
        self.console = scratch / "console"
        ours, theirs = socket.socketpair()
        command = [
            "ip", "netns", "exec", plan.switch, "qemu-system-x86_64", "-accel", ACCEL, "-smp", "2",
            "-m", "2048", "-nodefaults", "-display", "none", "-no-reboot",
            "-serial", f"file:{self.console}", "-chardev", f"socket,id=orders,fd={theirs.fileno()}",
            "-serial", "chardev:orders", "-kernel", kernel.image,
            "-initrd", kernel.write_initramfs(scratch),
            "-append", "console=ttyS0 quiet panic=-1 oops=panic mitigations=off"]
        for nic in NICS:
            command += plug_in(plan.switch, nic)
        for tag, path in (("usr", "/usr"), ("etc", "/etc"), ("source", SOURCE), ("build", BUILD),
                          ("kernel", kernel.root), ("lab", plan.home)):
            command += share(tag, path)
        with theirs:
            self.process = subprocess.Popen(command, stdin=subprocess.DEVNULL,
                                            pass_fds=[theirs.fileno()])
        ours.settimeout(PATIENCE_S)
        self.orders = ours.makefile("rwb")

    def __enter__(self):
        self.answer()
        self("/modprobe -a virtio_net e1000e tun")
        names = {link["address"]: link["ifname"] for link in self.json("ip -j link")}
        self("\n".join(f"ip link set {names[mac_of(nic)]} name {nic}" for nic in NICS))
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
        self.orders.close()

    def answer(self):
        status, _, output = self.orders.readline().strip().partition(b" ")
        assert status, f"the guest has died:\n{self.console.read_text()}"
        return int(status), base64.b64decode(output).decode(errors="replace")

    def attempt(self, script):
        """Returns the exit status, and all that the script printed."""
        self.orders.write(base64.b64encode(script.encode()) + b"\n")
        self.orders.flush()
        return self.answer()

    def __call__(self, script):
        status, output = self.attempt(script)
        assert not status, f"in the guest, '{script}' failed:\n{output}"
        return output

    def json(self, script):
        return json.loads(self(script))

    def wait_until(self, script):
        wait_for(lambda: not self.attempt(script)[0], f"'{script}' in the guest", 120)
