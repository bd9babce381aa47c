/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A node's lookahead is the list of its links, with a few facts about the node, which it sends to
 * its friends and neighbours. Those that a node has received are the paper's lookahead set
 * (sections III-A and III-E).
 */
#ifndef OVERLAY_SELECT_LOOKAHEAD_H
#define OVERLAY_SELECT_LOOKAHEAD_H

#include "base/codec.h"

#define LOOKAHEAD_MAX_LINKS 128

/* A link is listed as the peer's short id, with these flags about the peer. */
enum listed_flag {
	LISTED_FOLLOWER = 1 << 0, /* it follows the node whose lookahead this is */
	LISTED_ROOM = 1 << 1,	  /* it would accept another social link */
	LISTED_FLAGS = LISTED_FOLLOWER | LISTED_ROOM,
};

/* Strips the flags, which leaves the short id. */
static inline u32 listed_id(u32 listed)
{
	return listed & ~(u32)LISTED_FLAGS;
}

/*
 * A node's short id: the top 30 bits of its id, and never 0. If two nodes have the same short id, a
 * path may be longer than it need be, but no event is lost.
 */
static inline u32 lookahead_id(u64 id)
{
	return MAX(listed_id((u32)(id >> 32)), LISTED_FLAGS + 1);
}

/* One with no links stands for a lookahead that is not known. */
struct lookahead {
	u32 *links; /* short ids with flags, ascending */
	u64 position;
	u32 gap; /* the mean distance between ids around the node: its top 32 bits */
	u32 bandwidth_mbit;
	u8 n_links;
	u8 room;      /* how many more social links the node would accept */
	u8 price;     /* the value of the incoming social link that it would drop first */
	bool settled; /* the node has stopped moving, and is on the ring of positions */
};

void lookahead_put(struct encoder *e, const struct lookahead *lookahead);

/* The result points into the caller's array of links. */
void lookahead_get(struct decoder *d, struct lookahead *lookahead, u32 links[LOOKAHEAD_MAX_LINKS]);

/* Gives dst its own copy of src. Returns whether the links changed, other than in LISTED_ROOM. */
bool lookahead_copy(struct lookahead *dst, const struct lookahead *src);
void lookahead_clear(struct lookahead *lookahead);

/* Returns the index at which the short id is listed, or would be inserted. */
unsigned int lookahead_search(const struct lookahead *lookahead, u32 short_id);

/* Returns the listed link with its flags, or NULL. */
const u32 *lookahead_find(const struct lookahead *lookahead, u32 short_id);

#endif
