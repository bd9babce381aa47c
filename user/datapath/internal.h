/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the datapath share. */
#ifndef DATAPATH_INTERNAL_H
#define DATAPATH_INTERNAL_H

#include "datapath/datapath.h"
#include "datapath/udp.h"
#include "vine_rule.h"

/* How long an earlier daemon's peers, links and routes stay. */
#define INHERITANCE_US (10 * SEC)

enum slot_use {
	SLOT_FREE,
	SLOT_OWN,
	SLOT_INHERITED,
};

/* The daemon's copy of a route. Its own next hops come first, and inherited ones after them. */
struct route_entry {
	struct route_key key;
	struct datapath_route_stats stats; /* of user space only */
	bool local, inherited_local;
	u16 n_own, n_peers;
	u16 *peers;
};

struct datapath {
	struct datapath_ops ops;
	void *ctx;
	int epoll_fd;
	struct udp udp;
	struct vine_counters counters; /* of user space only */

	/* With a kernel datapath, these three are its maps, mapped into our memory. */
	struct vine_state *state;
	struct vine_peer *peers;
	struct vine_link *links;

	struct datapath_peer peer_specs[VINE_MAX_PEERS];
	u8 peer_use[VINE_MAX_PEERS]; /* enum slot_use */
	u8 link_use[VINE_MAX_LINKS];
	u16 next_peer, next_link;
	u64 inheritance_end_us; /* 0 with nothing inherited */

	struct map routes;  /* of struct route_entry */
	struct map streams; /* of struct stream_entry; empty with a kernel datapath */
	u64 next_sweep_us;
};

/* datapath.c */
void datapath_tick_at(struct datapath *dp, u64 now_us);

/* forward.c */
void forward_input(void *ctx, const struct path *path, const u8 *buf, size_t len);

/* streams.c */
enum vine_novelty streams_mark(struct datapath *dp, u64 stream, u32 seq, u32 now);
void streams_sweep(struct datapath *dp, u32 now);
void streams_free(struct datapath *dp);

/* route_entries.c */
struct route_entry *route_entries_match(const struct datapath *dp, u64 id, u64 stream);
void route_entries_free(struct datapath *dp);

#endif
