#!/bin/sh
# SPDX-License-Identifier: BSD-2-Clause
#
# Usage: boot.sh NAME SCRATCH PACKAGES CHECKOUT
#
# Becomes systemd, in a throwaway overlay of this host that has the packages and lacks the checkout.
# It runs in fresh namespaces. Its own units are empty, so it starts nothing of the host's.
set -eu
[ $$ = 1 ] || { echo "$0: not in a namespace of its own" >&2; exit 2; }

mount -t tmpfs none "$2"
cd "$2"
mkdir upper work root
mount -t overlay none -o lowerdir=/,upperdir=upper,workdir=work root
cd root
mount -t proc none proc
mount --bind -o ro proc/sys proc/sys
mount -t sysfs none sys
mount -o remount,bind,ro sys
mount -t bpf -o mode=700 none sys/fs/bpf
mount -t cgroup2 none sys/fs/cgroup
for dir in dev run tmp; do
	mount -t tmpfs -o mode=755 none $dir
done
for device in null zero full random urandom tty; do
	cp -a /dev/$device dev
done
cp "$3"/*.deb tmp
[ ! -d ".$4" ] || mount -t tmpfs none ".$4"
mkdir old
pivot_root . old
umount -l /old

hostname "$1"
rm -f /usr/sbin/policy-rc.d /var/lib/man-db/auto-update
dpkg -i /tmp/*.deb
systemd-analyze verify /lib/systemd/system/vined.service

mkdir -p /units/vined.service.d
for target in sysinit basic multi-user; do
	printf '[Unit]\nDefaultDependencies=no\n' >/units/$target.target
done
cp /lib/systemd/system/vined.service /units
printf '[Service]\nStandardOutput=append:/vined.log\n' >/units/vined.service.d/log.conf
exec env -i container=test SYSTEMD_UNIT_PATH=/units SYSTEMD_GENERATOR_PATH=/none \
	/lib/systemd/systemd --unit=multi-user.target --log-target=console
