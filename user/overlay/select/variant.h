/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The rules in which the daemon departs from the paper, side by side. The paper's are there only
 * for the simulator to compare with. A node takes one set when it starts.
 */
#ifndef OVERLAY_SELECT_VARIANT_H
#define OVERLAY_SELECT_VARIANT_H

#include "overlay/select/feed.h"
#include "overlay/select/social_link.h"

struct select_variant {
	bool has_positions; /* nodes move towards their friends, and keep a ring of positions */
	bool advises;	    /* an owner tells distant followers which parent to take */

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
extern const struct select_variant variant_paper;

#endif
