# SPDX-License-Identifier: BSD-2-Clause
"""Fetches one of Debian's kernels, without installing it, and makes its initial file system."""

import getpass
import lzma
import re
import shutil
import subprocess
from pathlib import Path

# Enough to mount the host's directories.
BOOT_MODULES = ["virtio_pci", "9pnet_virtio", "9p"]


def output_of(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def newest_package(version):
    pattern = rf"^linux-image-{re.escape(version)}\.[0-9]+(-[0-9]+|\+deb12)-amd64$"
    lines = output_of("apt-cache", "search", "--names-only", pattern).splitlines()
    assert lines, f"apt knows no Linux {version}; run apt-get update on Debian 12"
    return max((line.split()[0] for line in lines),
               key=lambda name: list(map(int, re.findall(r"\d+", name))))


def unpack(package, root):
    output_of("apt-get", "-qq", "-o", f"APT::Sandbox::User={getpass.getuser()}", "download",
              package, cwd=root)
    archive, = root.glob("*.deb")
    output_of("dpkg-deb", "-x", archive, root)
    archive.unlink()


def fetch(version, root):
    partial = root.with_name(root.name + ".partial")
    shutil.rmtree(partial, ignore_errors=True)
    partial.mkdir(parents=True)
    package = newest_package(version)
    unpack(package, partial)
    unpack("busybox-static", partial)
    output_of("/usr/sbin/depmod", "-b", partial, package.removeprefix("linux-image-"))
    partial.rename(root)


class Kernel:
    def __init__(self, version, cache):
        self.root = cache / version
        if not self.root.exists():
            fetch(version, self.root)
        self.image, = self.root.glob("boot/vmlinuz-*")
        self.release = self.image.name.removeprefix("vmlinuz-")

    def write_initramfs(self, scratch):
        parts = scratch / "parts"
        (parts / "modules").mkdir(parents=True)
        shutil.copy(self.root / "bin" / "busybox", parts)
        shutil.copy(Path(__file__).with_name("init.sh"), parts / "init")
        plan = output_of("/usr/sbin/modprobe", "-d", self.root, "-S", self.release, "--all",
                         "--show-depends", *BOOT_MODULES)
        for order, name in enumerate(dict.fromkeys(re.findall(r"^insmod (\S+)", plan, re.M))):
            with (lzma.open if name.endswith(".xz") else open)(name, "rb") as module:
                (parts / "modules" / f"{order:02}.ko").write_bytes(module.read())
        output_of("sh", "-ec", "find . | cpio --quiet -o -H newc >../initramfs", cwd=parts)
        return scratch / "initramfs"
