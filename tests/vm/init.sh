#!/busybox sh
# SPDX-License-Identifier: BSD-2-Clause
# shellcheck shell=dash
# The guest's first process: puts a system together from the host's directories, and takes orders.
set -e

/busybox mkdir -p /usr /etc /source /build /kernel /lab /proc /sys /dev /run /tmp
for module in /modules/*; do
	/busybox insmod "$module"
done
for share in usr etc source build kernel lab; do
	/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 "$share" "/$share"
done
/busybox ln -s usr/bin usr/sbin usr/lib usr/lib64 /

export PATH=/build/bin:/usr/sbin:/usr/bin VINE_BIN=/build/bin VINE_BPF_LOG=1 CI=true
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /run
mount -t bpf bpf /sys/fs/bpf
ip link set lo up

# The other modules are loaded as the kernel asks for them.
printf '#!/bin/sh\nexec /usr/sbin/modprobe -C /dev/null -d /kernel "$@"\n' >/modprobe
chmod +x /modprobe
echo /modprobe >/proc/sys/kernel/modprobe

# An order is a line of base64. Its answer is a line too: the exit status and the output in base64.
cd /source
exec 3<>/dev/ttyS1
stty raw -echo <&3
echo 0 >&3
while read -r order <&3; do
	status=0
	/bin/sh -ec "$(echo "$order" | base64 -d)" >/tmp/output 2>&1 </dev/null 3>&- || status=$?
	echo "$status $(base64 -w0 /tmp/output)" >&3
	rm /tmp/output
done
