/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The daemon's one UDP socket, which never blocks. udp.c opens it and receives in batches, and
 * udp_send.c sends in batches.
 */
#ifndef DATAPATH_UDP_H
#define DATAPATH_UDP_H

#include "base/addr.h"
#include "vine_counters.h"
#include "vine_limits.h"

#define UDP_MAX_RUN 48
#define UDP_MAX_RUN_BYTES (UINT16_MAX - 40 - 8) /* what fits one IP packet */

/* Limits a run: the datagrams for one peer that are sent as one GSO packet. */
struct udp_run_limit {
	u8 longest;
	u16 bytes;
	bool one_stream;
};

#define UDP_RUNS_UNLIMITED \
	((struct udp_run_limit){ .longest = UDP_MAX_RUN, .bytes = UDP_MAX_RUN_BYTES })

struct udp {
	int fd;
	struct addr address;
	bool has_gso;
	struct udp_run_limit limits[VINE_MAX_PEERS];
	u32 arrival; /* the ifindex of the datagram that udp_dispatch() is passing on */
	struct udp_inbox *inbox;
	struct udp_outbox *outbox;
	struct vine_counters *counters;
};

typedef void udp_input_fn(void *ctx, const struct path *path, const u8 *buf, size_t len);

int udp_open(struct udp *udp, const struct addr *listen, struct vine_counters *counters);
void udp_close(struct udp *udp);

/* The UDP payload that this host would send there whole, in either family. 0 if it cannot tell. */
size_t udp_largest_datagram(const struct addr *remote);

/* Sets the same limit for all peers. */
void udp_limit_runs(struct udp *udp, struct udp_run_limit limit);

/* Turns on GRO, which is fast for sockets but hides single datagrams from TC. */
void udp_aggregate(struct udp *udp);

/* Keeps rx-udp-gro-forwarding from merging our datagrams before TC sees them. */
void udp_keep_apart(struct udp *udp);

/* Reads a batch, and returns whether there was any. udp_dispatch() calls fn for each datagram. */
bool udp_receive(struct udp *udp);
void udp_dispatch(struct udp *udp, udp_input_fn *fn, void *ctx);

/* The peer of a control datagram, which keeps its place in the order of all that is queued. */
#define UDP_NO_PEER VINE_MAX_PEERS

/*
 * Returns room for a datagram of at most UINT16_MAX bytes, to be filled before the next call. The
 * stream is 0 for a datagram that does not follow a stream's route.
 */
u8 *udp_queue(struct udp *udp, const struct path *path, u16 peer, u64 stream, size_t len);
void udp_flush(struct udp *udp);

struct udp_outbox *udp_outbox_new(void);

#endif
