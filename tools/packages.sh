#!/bin/sh
# SPDX-License-Identifier: BSD-2-Clause
#
# Usage: tools/packages.sh [--check] GROUP...
#
# Installs the Debian packages of the groups that are missing, after naming them. With --check it
# only names them. Where it may not install, it says what to run and lets the caller try anyway.
set -eu

packages_of() {
	case $1 in
	build)
		echo gcc libc6-dev linux-libc-dev make clang bpftool python3 libbpf-dev \
			libcap-dev libelf-dev libevent-dev libgcrypt20-dev libinih-dev libjansson-dev \
			libmnl-dev libmosquitto-dev libsodium-dev zlib1g-dev
		;;
	lab) echo iproute2 nftables mount util-linux ;;
	test)
		echo libcmocka-dev python3-pytest python3-pytest-xdist iputils-ping ethtool \
			libssl-dev openssl mosquitto mosquitto-clients prometheus tshark pkgconf \
			git graphviz nats-server libzmq3-dev cyclonedds-dev libnats-dev golang-go \
			golang-github-nats-io-go-nats-dev
		;;
	package) echo lintian systemd man-db ;;
	fuzz) echo libclang-rt-dev ;;
	vm) echo qemu-system-x86 cpio kmod wireguard-tools procps ;;
	plot) echo gnuplot-nox ;;
	deb) echo build-essential debhelper ;;
	bench)
		echo libssl-dev openssl ethtool nats-server redis-server mosquitto libzmq3-dev \
			cyclonedds-dev
		;;
	lint) echo clang-format clang-tidy shellcheck flake8 mypy libc6-dev-armhf-cross ;;
	*)
		echo "$0: no group '$1'; there are build, lab, test, fuzz, vm, plot, deb, package, bench and lint" >&2
		exit 2
		;;
	esac
}

check=
if [ "${1-}" = --check ]; then
	check=yes
	shift
fi
wanted=$(for group; do packages_of "$group"; done)

if ! command -v dpkg-query >/dev/null; then
	[ "$check" ] || printf 'Not Debian: assuming the equivalents of\n%s\n' "$wanted" >&2
	exit 0
fi

installed=$(dpkg-query -W -f '${db:Status-Status} ${Package}\n')
set --
for package in $wanted; do
	echo "$installed" | grep -qxF "installed $package" || set -- "$@" "$package"
done
[ $# -gt 0 ] || exit 0

sudo=
[ "$(id -u)" = 0 ] || sudo=sudo
[ "$check" ] || echo "Installing the missing Debian packages: $*" >&2
if [ "$check" ] || { [ "$sudo" ] && ! sudo true; }; then
	echo "Packages are missing. As root, run: apt-get install $*" >&2
	exit 0
fi

# One unreachable source fails the update, and need not be the one that has these packages.
$sudo apt-get -qq update || true
$sudo env DEBIAN_FRONTEND=noninteractive apt-get -qq -y --no-install-recommends install "$@"

# Debian starts the servers that it installs. The tests and the benchmark start their own.
for package; do
	case $package in
	mosquitto | nats-server | prometheus | redis-server)
		[ ! -d /run/systemd/system ] || $sudo systemctl disable --now "$package"
		;;
	esac
done
