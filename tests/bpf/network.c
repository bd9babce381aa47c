// SPDX-License-Identifier: BSD-2-Clause
/* The rig's namespaces, interfaces and sockets. */
#include <arpa/inet.h>
#include <fcntl.h>
#include <linux/ethtool.h>
#include <linux/filter.h>
#include <linux/if_ether.h>
#include <linux/if_link.h>
#include <linux/if_packet.h>
#include <linux/sockios.h>
#include <poll.h>
#include <sched.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "rig.h"

#define PATIENCE_MS 10000

void enter(int ns)
{
	assert_int_equal(setns(ns, CLONE_NEWNET), 0);
}

void shell(int ns, const char *fmt, ...)
{
	int out[2], status;
	char command[1024];
	size_t len = 0;
	va_list args;
	ssize_t got;
	pid_t pid;

	va_start(args, fmt);
	vsnprintf(command, sizeof(command), fmt, args);
	va_end(args);
	assert_int_equal(pipe2(out, O_CLOEXEC), 0);
	pid = fork();
	if (!pid) {
		if (!setns(ns, CLONE_NEWNET) && dup2(out[1], STDOUT_FILENO) >= 0)
			execl("/bin/sh", "sh", "-ec", command, NULL);
		_exit(127);
	}
	close(out[1]);
	while ((got = read(out[0], rig.output + len, sizeof(rig.output) - 1 - len)) > 0)
		len += got;
	rig.output[len] = '\0';
	close(out[0]);
	assert_int_equal(waitpid(pid, &status, 0), pid);
	if (status)
		fail_msg("failed: %s", command);
}

static int new_namespace(void)
{
	assert_int_equal(unshare(CLONE_NEWNET), 0);
	return open("/proc/self/ns/net", O_RDONLY | O_CLOEXEC);
}

/* A veth leaves checksums unfinished and unchecked. Without offload the receiver verifies them. */
static void turn_checksum_offload_off(const char *interface)
{
	struct ethtool_value off = { .cmd = ETHTOOL_STXCSUM };
	struct ifreq request = { .ifr_data = (void *)&off };
	int fd = socket(AF_INET, SOCK_DGRAM, 0);

	snprintf(request.ifr_name, sizeof(request.ifr_name), "%s", interface);
	assert_int_equal(ioctl(fd, SIOCETHTOOL, &request), 0);
	close(fd);
}

void network_add_veth(const char *relay_name, const char *world_name)
{
	shell(rig.relay_ns,
	      "ip link add %s address " RELAY_MAC " type veth peer %s address " WORLD_MAC
	      " netns /proc/%d/fd/%d; ip link set %s up",
	      relay_name, world_name, getpid(), rig.world_ns, relay_name);
	shell(rig.world_ns, "ip link set %s up", world_name);
	turn_checksum_offload_off(relay_name);
}

void network_configure(int ns, const char *dev, int own, int other)
{
	shell(ns,
	      "ip -batch - <<END\n"
	      "link set lo up\n"
	      "addr add 192.0.2.%2$d/24 dev %1$s\n"
	      "addr add 2001:db8::%2$d/64 dev %1$s nodad\n"
	      "neigh add 192.0.2.%3$d lladdr 02:00:00:00:00:0%3$d dev %1$s\n"
	      "neigh add 2001:db8::%3$d lladdr 02:00:00:00:00:0%3$d dev %1$s\n"
	      "END\n"
	      /* The kernel readies a link, and its IPv6 addresses, a moment after it is up. */
	      "for i in $(seq 500); do\n"
	      "  ip link show %1$s | grep -q 'state UP' &&\n"
	      "    ip -6 route show table local | grep -q 2001:db8::%2$d && exit; sleep 0.01\n"
	      "done; exit 1",
	      dev, own, other);
}

void network_create(void)
{
	rig.world_ns = new_namespace();
	rig.relay_ns = new_namespace();
	network_add_veth("relay0", "world0");
	network_configure(rig.relay_ns, "relay0", 1, 2);
	network_configure(rig.world_ns, "world0", 2, 1);
}

int load_constant_program(enum bpf_prog_type type, int verdict)
{
	struct bpf_insn code[] = {
		{ .code = BPF_ALU64 | BPF_MOV | BPF_K, .dst_reg = BPF_REG_0, .imm = verdict },
		{ .code = BPF_JMP | BPF_EXIT },
	};
	int fd = bpf_prog_load(type, "stranger", "GPL", code, ARRAY_SIZE(code), NULL);

	assert_true(fd >= 0);
	return fd;
}

/* Returns the BPF link. */
int attach_to_tcx(const char *interface, int verdict, bool first)
{
	LIBBPF_OPTS(bpf_link_create_opts, where, .flags = first ? 1U << 3 : 0);
	int program = load_constant_program(BPF_PROG_TYPE_SCHED_CLS, verdict);
	int link = bpf_link_create(program, (int)if_nametoindex(interface), TCX_INGRESS, &where);

	close(program);
	assert_true(link >= 0);
	return link;
}

void set_passthrough(int ns, const char *interface, bool attached)
{
	int fd = attached ? load_constant_program(BPF_PROG_TYPE_XDP, XDP_PASS) : -1;

	enter(ns);
	assert_int_equal(bpf_xdp_attach(if_nametoindex(interface), fd, XDP_FLAGS_DRV_MODE, NULL),
			 0);
	enter(rig.relay_ns);
	if (attached)
		close(fd);
}

struct addr address_of(const char *ip, u16 port)
{
	struct addr addr = { .ip = { [10] = 0xff, [11] = 0xff }, .port = port };

	assert_true(inet_pton(AF_INET, ip, addr.ip + 12) || inet_pton(AF_INET6, ip, addr.ip));
	return addr;
}

int world_socket(const char *ip, struct addr *bound)
{
	struct addr addr = address_of(ip, 0);
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(&addr, &ss);
	int fd;

	enter(rig.world_ns);
	fd = socket(ss.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	enter(rig.relay_ns);
	assert_int_equal(bind(fd, (struct sockaddr *)&ss, len), 0);
	assert_int_equal(getsockname(fd, (struct sockaddr *)&ss, &len), 0);
	addr_from_sockaddr(bound, (struct sockaddr *)&ss);
	return fd;
}

int world_probe_socket(int fd, const struct addr *bound)
{
	struct sock_filter second_for_probes[] = {
		BPF_STMT(BPF_LD | BPF_B | BPF_ABS, offsetof(struct vine_data_hdr, type)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, VINE_TYPE_PROBE, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, 1),
		BPF_STMT(BPF_RET | BPF_K, 0),
	};
	struct sock_fprog chooser = { ARRAY_SIZE(second_for_probes), second_for_probes };
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(bound, &ss);
	int second, on = 1;

	enter(rig.world_ns);
	second = socket(ss.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	enter(rig.relay_ns);
	assert_false(
		setsockopt(fd, SOL_SOCKET, SO_REUSEPORT, &on, sizeof(on)) ||
		setsockopt(second, SOL_SOCKET, SO_REUSEPORT, &on, sizeof(on)) ||
		bind(second, (struct sockaddr *)&ss, len) ||
		setsockopt(fd, SOL_SOCKET, SO_ATTACH_REUSEPORT_CBPF, &chooser, sizeof(chooser)));
	return second;
}

/* Sends whole frames, and gets those that come in. */
int world_frame_socket(const char *interface)
{
	struct sockaddr_ll on = { .sll_family = AF_PACKET, .sll_protocol = htons(ETH_P_ALL) };
	int fd;

	enter(rig.world_ns);
	on.sll_ifindex = (int)if_nametoindex(interface);
	fd = socket(AF_PACKET, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
	enter(rig.relay_ns);
	assert_false(setsockopt(fd, SOL_PACKET, PACKET_IGNORE_OUTGOING, &(int){ 1 }, sizeof(int)) ||
		     bind(fd, (struct sockaddr *)&on, sizeof(on)));
	return fd;
}

void send_bytes(int fd, const struct addr *to, const void *data, size_t len)
{
	struct sockaddr_storage ss;
	socklen_t ss_len = addr_to_sockaddr(to, &ss);

	assert_int_equal(sendto(fd, data, len, 0, (struct sockaddr *)&ss, ss_len), len);
}

bool receive_bytes(int fd, struct bytes *bytes, struct addr *from)
{
	struct sockaddr_storage ss;
	socklen_t ss_len = sizeof(ss);
	ssize_t len =
		recvfrom(fd, bytes->data, sizeof(bytes->data), 0, (struct sockaddr *)&ss, &ss_len);

	bytes->len = MAX(len, 0);
	return len >= 0 && addr_from_sockaddr(from, (struct sockaddr *)&ss);
}

void await_readable(int fd)
{
	assert_int_equal(poll(&(struct pollfd){ .fd = fd, .events = POLLIN }, 1, PATIENCE_MS), 1);
}
