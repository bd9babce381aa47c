/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The overlay decides who links to whom and which links carry which topic. It does no I/O: time
 * and messages go in, messages and routes come out. The caller owns the route table, and reaches
 * peers by authenticated datagrams that may be lost, doubled or reordered.
 */
#ifndef OVERLAY_OVERLAY_H
#define OVERLAY_OVERLAY_H

#include "base/contact.h"
#include "base/routes.h"
#include "overlay/peers/config.h"
#include "overlay/peers/interest.h"
#include "overlay/select/summary.h"

/* A message's first byte is below this. The higher values are delivery's. */
#define OVERLAY_MESSAGE_TYPES 128

struct gosskip_ops;
struct overlay;

struct overlay *overlay_new(const struct overlay_config *config, const struct overlay_ops *ops,
			    void *ctx, struct route_table *routes, u64 now_us);
void overlay_free(struct overlay *overlay);

/* Makes the overlay's GosSkip part report to ops. Call it once, before the first run. */
struct gosskip *overlay_attach_gosskip(struct overlay *overlay, const struct gosskip_ops *ops,
				       void *ctx);

/*
 * A join node has answered. Call it again every few seconds for each that does, for as long as the
 * node runs: that is how the sides of a long partition find each other. Rank is the place in the
 * join list; a leaf prefers the lowest. A node that is its own seed may start a cluster.
 */
void overlay_seed(struct overlay *overlay, const struct contact *seed, unsigned int rank,
		  u64 now_us);

/*
 * `from->addr` must be the address at which other nodes can reach the sender. Returns false for a
 * malformed message. The types, trailing fields and records of later releases are skipped, and are
 * not malformed.
 */
bool overlay_receive(struct overlay *overlay, const struct contact *from, const u8 *msg, size_t len,
		     u64 now_us);

/* Does what is due and returns when to be called next. Any other call may bring that forward. */
u64 overlay_run(struct overlay *overlay, u64 now_us);

/* Ends the rule `no_relays`, for a simulation that has its nodes find friends first. */
void overlay_start_relays(struct overlay *overlay, u64 now_us);

/* Tells the neighbours. Only overlay_free() may follow. */
void overlay_leave(struct overlay *overlay, u64 now_us);

/* The caller subscribes to at most OVERLAY_MAX_INTERESTS topics, and publishes on as many. */
void overlay_set_interest(struct overlay *overlay, u64 topic, enum overlay_interest interest,
			  u64 now_us);

/* The same for a feed, whose id is its owner's. Any other node's attempt to publish is void. */
void overlay_set_feed_interest(struct overlay *overlay, u64 feed, enum overlay_interest interest,
			       u64 now_us);

/* Whether routes that serve the interest are in place on every node that they need. */
bool overlay_is_live(const struct overlay *overlay, u64 topic);

/* Datagrams a second seen on a topic in use here, which weighs it in the choice of friends. */
void overlay_set_rate(struct overlay *overlay, u64 topic, double rate);

struct overlay_link {
	struct contact contact;
	const char *kind; /* one of those that docs/user/cli.md lists for `vine peers` */
	u64 since_us;
	u64 rtt_us; /* 0 until measured */
	u32 bandwidth_mbit;
};

/* Fills in at most max links and returns how many there are. */
size_t overlay_links(const struct overlay *overlay, struct overlay_link *links, size_t max);

/*
 * Whether a direct link to the daemon with that epoch is up. This is the only function that may be
 * called while the overlay is writing a route.
 */
bool overlay_is_linked(const struct overlay *overlay, u64 epoch);

/* Lists up to max live nodes that are reached only through others, and returns the total. */
size_t overlay_unreachable(const struct overlay *overlay, struct overlay_distant *nodes,
			   size_t max);

/* Whether the node has found its place in the cluster. */
bool overlay_is_joined(const struct overlay *overlay);

/* What this node is to a topic, as a set of enum overlay_role. */
unsigned int overlay_roles(const struct overlay *overlay, u64 topic);

struct overlay_social overlay_social(const struct overlay *overlay);

const struct overlay_stats *overlay_stats(const struct overlay *overlay);

#endif
