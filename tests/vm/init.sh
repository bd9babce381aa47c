#!/busybox sh
# SPDX-License-Identifier: BSD-2-Clause
# shellcheck shell=dash
# The virtual machine's first process: puts a system together from the host's directories.
set -e

directory=/lib/modules/$(/busybox uname -r)
/busybox mkdir -p "$directory" /usr /etc /source /build /proc /sys /dev /run /tmp
/busybox mv /*.ko "$directory"
/busybox depmod
/busybox xargs /busybox modprobe -a </modules
/busybox rm -r /lib

for share in usr etc source build; do
	/busybox mount -t 9p -o ro,trans=virtio,cache=loose,msize=512000 "$share" "/$share"
done
/busybox ln -s usr/bin usr/sbin usr/lib usr/lib64 /

export PATH=/usr/sbin:/usr/bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t tmpfs tmpfs /run
ip link set lo up

/source/tests/vm/guest.sh || true
/busybox poweroff -f
