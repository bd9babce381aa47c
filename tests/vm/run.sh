#!/bin/bash
# SPDX-License-Identifier: BSD-2-Clause
#
# Usage: tests/vm/run.sh BUILD
#
# Runs the BPF tests and a small lab on Debian's Linux 6.1, the oldest that Grapevine supports. The
# machine is emulated, has no network, and sees /usr, /etc, the sources and BUILD read-only.
# VM_TIMEOUT is its limit in seconds. Remove BUILD/vm to fetch a newer kernel.
set -euo pipefail

source=$(realpath "$(dirname "$0")/../..")
build=$(realpath "$1")
vm=$build/vm
timeout_s=${VM_TIMEOUT:-1500}

# For the shared directories and the tests' networks, with all that they depend on.
modules=(virtio_ring virtio virtio_pci_legacy_dev virtio_pci_modern_dev virtio_pci
	netfs fscache 9pnet 9pnet_virtio 9p veth sch_ingress cls_bpf llc stp bridge)

fail() {
	echo "$0: $*" >&2
	exit 1
}

newest_kernel() {
	apt-cache search --names-only '^linux-image-6\.1\.0-[0-9]+-amd64$' | cut -d' ' -f1 |
		sort -V | tail -n 1
}

# unpack PACKAGE PATTERN...: into the current directory, without installing it.
unpack() {
	local patterns=("${@:2}")

	apt-get -qq -o APT::Sandbox::User="$(id -un)" download "$1" ||
		fail "cannot download $1; run apt-get update"
	dpkg-deb --fsys-tarfile "$1"_*.deb | tar -x --wildcards --transform 's,.*/,,' "${patterns[@]}"
	rm "$1"_*.deb
}

fetch() (
	kernel=$(newest_kernel)
	[ "$kernel" ] || fail "apt knows no Linux 6.1; run apt-get update on Debian 12"
	echo "Fetching $kernel"
	rm -rf "$vm/parts" "$vm/fetching"
	mkdir -p "$vm/fetching"
	cd "$vm/fetching"
	files=("${modules[@]/%/.ko}")
	unpack "$kernel" './boot/vmlinuz-*' "${files[@]/#/*/}"
	unpack busybox-static '*/bin/busybox'
	mv vmlinuz-* vmlinuz
	echo "${modules[*]}" >modules
	mv "$vm/fetching" "$vm/parts"
)

make_initramfs() (
	cp "$source/tests/vm/init.sh" "$vm/parts/init"
	cd "$vm/parts"
	printf '%s\n' init busybox modules ./*.ko | cpio --quiet -o -H newc >"$vm/initramfs"
)

boot() {
	local share shares=()

	for share in usr=/usr etc=/etc source="$source" build="$build"; do
		share=${share//,/,,}
		shares+=(-virtfs "local,mount_tag=${share/=/,path=},security_model=none,readonly=on,multidevs=remap")
	done
	timeout --foreground "$timeout_s" qemu-system-x86_64 -accel tcg -smp 2 -m 2048 -nodefaults \
		-display none -serial stdio -no-reboot "${shares[@]}" \
		-kernel "$vm/parts/vmlinuz" -initrd "$vm/initramfs" \
		-append "console=ttyS0 quiet panic=-1 oops=panic mitigations=off ${SEED:+SEED=$SEED}" </dev/null
}

[ "$(uname -m)" = x86_64 ] || fail "the machine runs this host's programs, so the host must be x86-64"
[ "$(cat "$vm/parts/modules" 2>/dev/null)" = "${modules[*]}" ] || fetch
make_initramfs
boot | sed -u 's/\r$//' | tee "$vm/log" || fail "the machine failed, or ran for over $timeout_s s"
grep -Eq '^vm: [1-9][0-9]* passed, 0 failed$' "$vm/log" || fail "tests failed or did not finish; see $vm/log"
