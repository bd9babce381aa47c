#!/bin/sh
# SPDX-License-Identifier: BSD-2-Clause
#
# Usage: boot.sh NAME SCRATCH SOURCE CHECKOUT
#
# Becomes systemd, in a throwaway overlay of this host that lacks the checkout. SOURCE has the
# packages, or what make install left. Call it in fresh namespaces.
# Its own units are empty, so it starts nothing of the host's.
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
for device in null zero full random urandom tty ptmx; do
	cp -aL /dev/$device dev
done
if [ -d "$3/usr" ]; then
	cp -r "$3"/* .
else
	cp "$3"/*.deb tmp
fi
[ ! -d ".$4" ] || mount -t tmpfs none ".$4"
mkdir old
pivot_root . old
umount -l /old

echo "$1" >/etc/hostname
rm -f /usr/sbin/policy-rc.d /var/lib/man-db/auto-update
if [ -e /usr/local/bin/vined ]; then
	units=/usr/local/lib/systemd/system
	systemd-sysusers
else
	units=/lib/systemd/system
	dpkg -i /tmp/*.deb
fi
systemd-analyze verify $units/vined*.service

mkdir -p /units/vined.service.d
for target in sysinit basic multi-user; do
	printf '[Unit]\nDefaultDependencies=no\n' >/units/$target.target
done
cp $units/vined*.service /units
printf '[Service]\nStandardOutput=append:/vined.log\n' >/units/vined.service.d/log.conf
exec env -i container=test SYSTEMD_UNIT_PATH=/units SYSTEMD_GENERATOR_PATH=/none \
	/lib/systemd/systemd --unit=multi-user.target --log-target=console
