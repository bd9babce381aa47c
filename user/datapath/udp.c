// SPDX-License-Identifier: BSD-2-Clause
/* Opens the socket and receives from it. */
#include "datapath/udp.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdalign.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/log.h"

#define BATCH 64
#define SOCKET_BUFFER_BYTES (8 << 20)

struct udp_packet {
	struct sockaddr_storage from;
	struct iovec iov;
	alignas(struct cmsghdr) u8 control[128];
	u8 bytes[UINT16_MAX]; /* its pages stay untouched unless GRO fills them */
};

struct udp_inbox {
	int count;
	struct mmsghdr headers[BATCH];
	struct udp_packet packets[BATCH];
};

static int set_option(int fd, int level, int name, int value)
{
	return setsockopt(fd, level, name, &value, sizeof(value));
}

static void set_options(int fd, int family)
{
	/* Without privileges, the size is cut to the system's limit. */
	if (set_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, SOCKET_BUFFER_BYTES))
		set_option(fd, SOL_SOCKET, SO_RCVBUF, SOCKET_BUFFER_BYTES);
	if (set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, SOCKET_BUFFER_BYTES))
		set_option(fd, SOL_SOCKET, SO_SNDBUF, SOCKET_BUFFER_BYTES);

	set_option(fd, IPPROTO_IP, IP_MTU_DISCOVER, IP_PMTUDISC_DO);
	if (family == AF_INET) {
		set_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
		return;
	}
	set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 0);
	set_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1);
	set_option(fd, IPPROTO_IPV6, IPV6_MTU_DISCOVER, IPV6_PMTUDISC_DO);
}

static int bind_socket(struct udp *udp, const struct addr *listen)
{
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(listen, &ss);
	int fd = socket(ss.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);

	if (fd < 0)
		return -errno;
	set_options(fd, ss.ss_family);
	if (bind(fd, (struct sockaddr *)&ss, len) ||
	    getsockname(fd, (struct sockaddr *)&ss, &len)) {
		int err = -errno;

		close(fd);
		return err;
	}
	addr_from_sockaddr(&udp->address, (struct sockaddr *)&ss);
	udp->fd = fd;
	return 0;
}

static void arm(struct udp_inbox *inbox, int i)
{
	struct udp_packet *packet = &inbox->packets[i];

	packet->iov = (struct iovec){ packet->bytes, sizeof(packet->bytes) };
	inbox->headers[i].msg_hdr = (struct msghdr){
		.msg_name = &packet->from,
		.msg_namelen = sizeof(packet->from),
		.msg_iov = &packet->iov,
		.msg_iovlen = 1,
		.msg_control = packet->control,
		.msg_controllen = sizeof(packet->control),
	};
}

int udp_open(struct udp *udp, const struct addr *listen, struct vine_counters *counters)
{
	struct addr any_v4 = { .ip = { [10] = 0xff, [11] = 0xff }, .port = listen->port };
	int err = bind_socket(udp, listen);

	if (err == -EAFNOSUPPORT && addr_is_unspecified(listen))
		err = bind_socket(udp, &any_v4);
	if (err) {
		log_error("cannot listen on %s: %s; %s", addr_format(listen).s, strerror(-err),
			  err == -EADDRINUSE
				  ? "stop what uses the port, or give --listen another"
				  : "give --listen an address and port open to this user");
		return err;
	}
	udp->counters = counters;
	udp->has_gso = !set_option(udp->fd, SOL_UDP, UDP_SEGMENT, 0);
	udp_limit_runs(udp, UDP_RUNS_UNLIMITED);
	udp->outbox = udp_outbox_new();
	udp->inbox = xcalloc(1, sizeof(*udp->inbox));
	for (int i = 0; i < BATCH; i++)
		arm(udp->inbox, i);
	return 0;
}

void udp_close(struct udp *udp)
{
	close(udp->fd);
	free(udp->inbox);
	free(udp->outbox);
}

/* Connecting sends nothing, but yields the path MTU: from the device, route, IPsec and ICMP. */
size_t udp_largest_datagram(const struct addr *remote)
{
	bool v4 = addr_is_v4(remote);
	struct sockaddr_storage ss;
	socklen_t len = addr_to_sockaddr(remote, &ss), size = sizeof(int);
	int fd = socket(ss.ss_family, SOCK_DGRAM | SOCK_CLOEXEC, 0), mtu = 0;

	if (fd < 0)
		return 0;
	if (!connect(fd, (struct sockaddr *)&ss, len))
		getsockopt(fd, v4 ? IPPROTO_IP : IPPROTO_IPV6, v4 ? IP_MTU : IPV6_MTU, &mtu, &size);
	close(fd);
	return (size_t)MAX(mtu - 40 - 8, 0);
}

void udp_aggregate(struct udp *udp)
{
	set_option(udp->fd, SOL_UDP, UDP_GRO, 1);
}

/*
 * rx-udp-gro-forwarding merges the datagrams for which GRO finds no local socket. But GRO looks for
 * a socket only while one is open that has asked for UDP_GRO at some time. So we ask once.
 */
void udp_keep_apart(struct udp *udp)
{
	set_option(udp->fd, SOL_UDP, UDP_GRO, 1);
	set_option(udp->fd, SOL_UDP, UDP_GRO, 0);
}

bool udp_receive(struct udp *udp)
{
	udp->inbox->count = recvmmsg(udp->fd, udp->inbox->headers, BATCH, 0, NULL);
	return udp->inbox->count > 0;
}

/* Finds where a packet arrived and, if GRO made it, the size of its datagrams. */
static void read_control(struct msghdr *msg, struct addr *local, u32 *ifindex, int *segment_size)
{
	struct in6_pktinfo v6;
	struct in_pktinfo v4;

	for (struct cmsghdr *c = CMSG_FIRSTHDR(msg); c; c = CMSG_NXTHDR(msg, c)) {
		if (c->cmsg_level == IPPROTO_IP && c->cmsg_type == IP_PKTINFO) {
			memcpy(&v4, CMSG_DATA(c), sizeof(v4));
			memcpy(local->ip + 12, &v4.ipi_addr, sizeof(v4.ipi_addr));
			*ifindex = v4.ipi_ifindex;
		} else if (c->cmsg_level == IPPROTO_IPV6 && c->cmsg_type == IPV6_PKTINFO) {
			memcpy(&v6, CMSG_DATA(c), sizeof(v6));
			memcpy(local->ip, &v6.ipi6_addr, sizeof(local->ip));
			*ifindex = v6.ipi6_ifindex;
		} else if (c->cmsg_level == SOL_UDP && c->cmsg_type == UDP_GRO) {
			memcpy(segment_size, CMSG_DATA(c), sizeof(*segment_size));
		}
	}
}

void udp_dispatch(struct udp *udp, udp_input_fn *fn, void *ctx)
{
	struct udp_inbox *inbox = udp->inbox;

	for (int i = 0; i < inbox->count; i++) {
		struct udp_packet *packet = &inbox->packets[i];
		struct path path = { .local = udp->address };
		int len = (int)inbox->headers[i].msg_len;
		int step = len, at = 0;

		addr_from_sockaddr(&path.remote, (struct sockaddr *)&packet->from);
		read_control(&inbox->headers[i].msg_hdr, &path.local, &udp->arrival, &step);
		do {
			fn(ctx, &path, packet->bytes + at, MIN(step, len - at));
			at += step;
		} while (at < len);
		arm(inbox, i);
	}
	inbox->count = 0;
}
