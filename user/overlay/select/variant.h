/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The rules in which the daemon departs from the paper. A node takes one set when it starts. The
 * daemon's is in variant.c, and the paper's in tools/sim/select_paper/.
 */
#ifndef OVERLAY_SELECT_VARIANT_H
#define OVERLAY_SELECT_VARIANT_H

#include "overlay/select/feed.h"
#include "overlay/select/friend.h"
#include "overlay/select/social_link.h"

/* The links to the two neighbours on the ring of positions. */
#define POSITION_LINKS 2

/* Moves nodes towards their friends, and keeps a ring of their positions (section III-C). */
struct select_positions {
	size_t state_bytes; /* of `positions` in struct select */

	/* The node is joining through that one. */
	void (*add_inviter)(struct select *s, u64 id);

	/* How many friends this node shares with the node that sent the sketch. */
	u16 (*mutual)(const struct friend_table *friends, const u32 *sketch, unsigned int n);

	/* The friend's lookahead, which holds its position, has come. */
	void (*meet)(struct select *s, const struct friend *friend);
	void (*round)(struct select *s);

	/* Takes MSG_POSITION, and returns false if that is malformed. */
	bool (*receive)(struct select *s, const struct contact *from, struct decoder *d);
};

struct select_variant {
	const struct select_positions *positions; /* NULL if a node stays at its id */
	bool advises; /* an owner tells distant followers which parent to take */

	/* Fills in up to MAX_SOCIAL_LINKS links to ask for, and returns how many. */
	unsigned int (*pick_links)(struct select *s, struct social_pick *picks);

	/* The social link with the lowest priority is the first to be dropped. */
	unsigned int (*priority)(const struct select *s, const struct social_link *social);

	/* Whether a request with this gain and bandwidth displaces a link of that priority. */
	bool (*outbids)(u8 gain, u32 bandwidth_mbit, unsigned int priority);

	/* Whether an outgoing link is worth keeping after a friend has left. */
	bool (*is_useful)(const struct select *s, const struct social_link *social);

	/* The next hop towards an owner that shares no neighbour with this node. */
	struct feed_hop (*route_far)(const struct select *s, const struct friend *owner);
};

extern const struct select_variant variant_daemon;

#endif
