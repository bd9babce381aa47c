/* SPDX-License-Identifier: BSD-2-Clause */
/* The table of the feeds that a node owns, follows or relays, and its state in their trees. */
#ifndef OVERLAY_SELECT_FEED_H
#define OVERLAY_SELECT_FEED_H

#include "base/rng.h"

struct select;

/* A path costs 1 for each hop, and RELAY_COST more for each relay on it. */
#define RELAY_COST 2
#define NEAR_COST 2	  /* of a path through one other follower */
#define UNREACHED_COST 12 /* assumed where no cheaper path is known */
#define MAX_COST 240	  /* a path that costs more is taken for a loop */

enum routing_kind {
	BY_RING,     /* along the ring of ids to the feed's id, which never fails */
	BY_SHORT_ID, /* with lookahead to the waypoint, a node that is near the owner */
	BY_POSITION, /* greedily to the waypoint, the top of the owner's position */
	ROUTING_KINDS,
};

/* Tells a parent how to continue towards the owner. A parent that follows the feed ignores it. */
struct routing_mode {
	u32 waypoint;
	u8 kind;
};

/* The neighbour that seems to be the best parent for a feed. */
struct feed_hop {
	struct routing_mode mode;
	bool found;
	u8 slot;
	u8 cost; /* as predicted, or 0 if unknown: such a hop is always worth a trial */
};

/* Where a feed comes from, and at what cost. */
struct path_state {
	u16 tag; /* tag_of() the owner's epoch, or 0 if the rendezvous node stands in for it */
	u8 cost;
};

enum tree_edge_flag {
	EDGE_JOIN = 1 << 0,   /* send me the feed */
	EDGE_FED = 1 << 1,    /* answers JOIN: I receive the feed and send it to you */
	EDGE_PUSH = 1 << 2,   /* I send you a leaf's feed: pass it on to its rendezvous node */
	EDGE_ROOTED = 1 << 3, /* answers PUSH: the feed reaches the rendezvous node */
	EDGE_FLAGS = (1 << 4) - 1,
};

/* All that one node has to say to a neighbour about one feed. */
struct tree_update {
	struct routing_mode mode;
	struct path_state path;
	u8 flags;
};

/* One feed on one link. link_state.c makes and frees them. */
struct tree_edge {
	struct tree_edge *next;
	struct tree_edge *next_queued;
	struct feed *feed;
	struct tree_update mine;   /* what this node tells the neighbour about the feed */
	struct tree_update theirs; /* what the neighbour last told this node */
	u8 slot;
	u8 old_rounds; /* for how long this parent has been kept although another works */
	bool proven;   /* the neighbour has sent the feed since this node asked it to */
	bool queued;   /* `mine` is waiting to be sent */
};

/*
 * A feed's id is its owner's node id. Its rendezvous node is the node nearest to that id on the
 * ring, which is the owner itself unless that is away or a leaf.
 */
struct feed {
	u64 id;
	struct tree_edge *edges;
	struct friend *owner; /* NULL unless this node or one of its leaves follows the feed */
	struct feed *next_dirty;
	struct feed *next_watched;
	struct feed_hop hop;
	struct path_state path; /* as the feed arrives at this node */
	u8 source_slot;		/* the link that the feed arrives by */
	u8 interest;
	u8 roles;
	u8 wait_rounds;	   /* how much longer a new follower holds out for a path with no relay */
	u8 trial_rounds;   /* for how long the hop has been tried without beating the source */
	u8 starved_rounds; /* for how long the feed has had no source, or a retiring one */
	bool steady;	   /* a change of links matters at once only if the source's link fails */
	bool hop_rejected; /* the hop has failed its trial */
	bool review;	   /* the hop has to be chosen again */
	bool live;
	bool dirty;
	bool watched;
	bool new_round; /* a round has begun since the last update, so the counters advance */
};

/* A hash of the feed owner's epoch, by which its restarts are noticed. It is never 0. */
static inline u16 tag_of(u64 epoch)
{
	return (u16)(mix64(epoch) % UINT16_MAX + 1);
}

/* Finds or adds the feed. Returns NULL if it would only be relayed and the table is full. */
struct feed *feed_get(struct select *s, u64 id, bool own_interest);

/* Schedules an update of the feed's tree edges and route. */
void feed_touch(struct select *s, struct feed *feed);

/* Schedules an update that also chooses the feed's next hop again. */
void feed_review(struct select *s, struct feed *feed);

#endif
