// SPDX-License-Identifier: BSD-2-Clause
/* Queues datagrams, and sends each peer's run of equal sizes as one GSO packet where allowed. */
#include "datapath/udp.h"

#include <errno.h>
#include <netinet/in.h>
#include <netinet/udp.h>
#include <stdalign.h>

#define MAX_DATAGRAMS 512

struct udp_slot {
	struct iovec iov;
	struct udp_slot *next;
};

/* Datagrams for one path. All but the last have the same size. */
struct udp_run {
	struct path path;
	struct udp_slot *first, *last;
	u64 stream; /* of the first */
	u16 count;
	struct sockaddr_storage to;
	alignas(struct cmsghdr)
		u8 control[CMSG_SPACE(sizeof(struct in6_pktinfo)) + CMSG_SPACE(sizeof(u16))];
};

struct udp_outbox {
	size_t n_bytes, n_slots, n_runs;
	size_t first_open_run; /* earlier runs may not grow, as a control datagram follows them */
	u16 latest_run[UDP_NO_PEER +
		       1]; /* by peer; checked before use, as it may predate a flush */
	struct udp_run runs[MAX_DATAGRAMS];
	struct udp_slot slots[MAX_DATAGRAMS];
	struct mmsghdr headers[MAX_DATAGRAMS];
	struct iovec iovs[MAX_DATAGRAMS];
	u16 run_peer[MAX_DATAGRAMS];
	u8 bytes[MAX_DATAGRAMS * VINE_MAX_DATAGRAM];
};

struct udp_outbox *udp_outbox_new(void)
{
	return xcalloc(1, sizeof(struct udp_outbox));
}

static struct udp_run *run_to_extend(struct udp_outbox *out, const struct path *path, u16 peer,
				     size_t len)
{
	size_t index = out->latest_run[peer];
	struct udp_run *run = &out->runs[index];

	if (index >= out->n_runs || out->run_peer[index] != peer)
		return NULL;
	if (index < (peer == UDP_NO_PEER ? out->n_runs - 1 : out->first_open_run))
		return NULL;
	if (memcmp(&run->path, path, sizeof(*path)) != 0)
		return NULL;
	if (run->last->iov.iov_len < run->first->iov.iov_len || len > run->first->iov.iov_len ||
	    !len)
		return NULL;
	return run;
}

static struct udp_run *run_start(struct udp_outbox *out, const struct path *path, u16 peer)
{
	struct udp_run *run = &out->runs[out->n_runs];

	run->path = *path;
	run->count = 0;
	out->run_peer[out->n_runs] = peer;
	if (peer == UDP_NO_PEER)
		out->first_open_run = out->n_runs + 1;
	out->latest_run[peer] = (u16)out->n_runs++;
	return run;
}

void udp_limit_runs(struct udp *udp, struct udp_run_limit limit)
{
	for (size_t i = 0; i < ARRAY_SIZE(udp->limits); i++)
		udp->limits[i] = limit;
}

static bool allows(struct udp_run_limit limit, const struct udp_run *run, u64 stream)
{
	return run->count < limit.longest &&
	       (run->count + 1U) * run->first->iov.iov_len <= limit.bytes &&
	       (!limit.one_stream || (stream && stream == run->stream));
}

u8 *udp_queue(struct udp *udp, const struct path *path, u16 peer, u64 stream, size_t len)
{
	struct udp_outbox *out = udp->outbox;
	struct udp_slot *slot;
	struct udp_run *run = NULL;

	if (out->n_slots == MAX_DATAGRAMS || out->n_bytes + len > sizeof(out->bytes))
		udp_flush(udp);
	slot = &out->slots[out->n_slots++];
	*slot = (struct udp_slot){ .iov = { out->bytes + out->n_bytes, len } };
	out->n_bytes += len;

	if (udp->has_gso)
		run = run_to_extend(out, path, peer, len);
	if (run &&
	    allows(peer == UDP_NO_PEER ? UDP_RUNS_UNLIMITED : udp->limits[peer], run, stream)) {
		run->last->next = slot;
	} else {
		run = run_start(out, path, peer);
		run->first = slot;
		run->stream = stream;
	}
	run->last = slot;
	run->count++;
	return slot->iov.iov_base;
}

static void add_control(struct msghdr *msg, int level, int type, const void *data, size_t len)
{
	struct cmsghdr *c = (void *)((u8 *)msg->msg_control + msg->msg_controllen);

	memset(c, 0, CMSG_SPACE(len));
	*c = (struct cmsghdr){ .cmsg_len = CMSG_LEN(len), .cmsg_level = level, .cmsg_type = type };
	memcpy(CMSG_DATA(c), data, len);
	msg->msg_controllen += CMSG_SPACE(len);
}

static void add_source(struct msghdr *msg, const struct addr *local)
{
	struct in6_pktinfo v6 = { 0 };
	struct in_pktinfo v4 = { 0 };

	if (addr_is_v4(local)) {
		memcpy(&v4.ipi_spec_dst, local->ip + 12, sizeof(v4.ipi_spec_dst));
		add_control(msg, IPPROTO_IP, IP_PKTINFO, &v4, sizeof(v4));
	} else {
		memcpy(&v6.ipi6_addr, local->ip, sizeof(v6.ipi6_addr));
		add_control(msg, IPPROTO_IPV6, IPV6_PKTINFO, &v6, sizeof(v6));
	}
}

static void describe(struct msghdr *msg, struct udp_run *run, struct iovec *iovs)
{
	const struct path *path = &run->path;
	u16 segment_size = (u16)run->first->iov.iov_len;

	*msg = (struct msghdr){
		.msg_name = &run->to,
		.msg_namelen = addr_to_sockaddr(&path->remote, &run->to),
		.msg_iov = iovs,
		.msg_control = run->control,
	};
	for (struct udp_slot *slot = run->first; slot; slot = slot->next)
		iovs[msg->msg_iovlen++] = slot->iov;
	if (!addr_is_unspecified(&path->local) &&
	    addr_is_v4(&path->local) == addr_is_v4(&path->remote))
		add_source(msg, &path->local);
	if (run->count > 1)
		add_control(msg, SOL_UDP, UDP_SEGMENT, &segment_size, sizeof(segment_size));
}

static void count_failure(struct udp *udp, int err, size_t datagrams)
{
	if (err == EAGAIN || err == ENOBUFS)
		udp->counters->dropped_socket_full += datagrams;
	else if (err == EMSGSIZE)
		udp->counters->dropped_too_big += datagrams;
	else
		udp->counters->dropped_send_failed += datagrams;
}

/* Some paths refuse GSO: IPsec, a device that cannot checksum, an MTU below the segment size. */
static void send_singly(struct udp *udp, const struct msghdr *run)
{
	struct msghdr msg = *run;

	msg.msg_controllen -= CMSG_SPACE(sizeof(u16));
	msg.msg_iovlen = 1;
	for (size_t i = 0; i < run->msg_iovlen; i++) {
		msg.msg_iov = &run->msg_iov[i];
		if (sendmsg(udp->fd, &msg, 0) < 0)
			count_failure(udp, errno, 1);
	}
}

void udp_flush(struct udp *udp)
{
	struct udp_outbox *out = udp->outbox;

	for (size_t i = 0, n_iovs = 0; i < out->n_runs; n_iovs += out->runs[i++].count)
		describe(&out->headers[i].msg_hdr, &out->runs[i], &out->iovs[n_iovs]);

	for (size_t i = 0; i < out->n_runs;) {
		int sent = sendmmsg(udp->fd, &out->headers[i], out->n_runs - i, 0);
		const struct msghdr *failed = &out->headers[i].msg_hdr;

		i += MAX(sent, 1);
		if (sent > 0)
			continue;
		if (failed->msg_iovlen > 1 && errno != EAGAIN)
			send_singly(udp, failed);
		else
			count_failure(udp, errno, failed->msg_iovlen);
	}
	out->n_bytes = out->n_slots = out->n_runs = out->first_open_run = 0;
}
