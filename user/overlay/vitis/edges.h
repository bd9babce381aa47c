/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * An edge holds what this node and one neighbour have told each other about one topic. This module
 * keeps the edges of a topic.
 */
#ifndef OVERLAY_VITIS_EDGES_H
#define OVERLAY_VITIS_EDGES_H

#include "base/base.h"

/* Each flag is a statement by the node that sends it. */
enum edge_flag {
	/* From child to parent. */
	EDGE_JOIN = 1 << 0,   /* you are my next hop to the rendezvous node */
	EDGE_WANTS = 1 << 1,  /* there is a subscriber on my side of the tree */
	EDGE_OLD = 1 << 2,    /* I have another parent, and keep you until that one works */
	EDGE_DETOUR = 1 << 3, /* I follow a tunnel's path: go straight for the nearest node */
	EDGE_MUTED = 1 << 4,  /* because of a mute, some events do not leave my side */

	/* From parent to child. */
	EDGE_ROOTED = 1 << 5, /* what you send reaches everyone */
	EDGE_FED = 1 << 6,    /* what anyone sends reaches you */
	EDGE_MUTE = 1 << 7,   /* send me nothing: there is no subscriber on my side */

	/* To every neighbour in the same site: the profile. A slow node says neither. */
	EDGE_MEMBER = 1 << 8, /* I subscribe, or a leaf of mine does */
	EDGE_READY = 1 << 9,  /* and I have had EDGE_FED, so you may rely on me */

	/* To a member, from a node that needs the topic and is not one. */
	EDGE_ASKS = 1 << 10, /* keep me told of your gateway, as you do the members */

	/* To every neighbour in another site. */
	EDGE_BORDER = 1 << 11, /* my site has a subscriber, and events enter it by me */
};

#define EDGE_FLAG_BITS 12
#define EDGE_MAX_HOPS 15
#define NO_GATEWAY UINT32_MAX
#define NO_HOP UINT8_MAX
#define FEW_EDGES 4

struct edge {
	u32 gateway; /* the neighbour's proposal, with `hops`: see struct vitis_topic */
	u16 theirs;  /* what the neighbour has said: enum edge_flag */
	u16 mine;    /* what this node says to this neighbour alone */
	u8 slot;     /* of the link to the neighbour */
	u8 hops;
	bool queued; /* this node's record has yet to be sent */
	u8 use;	     /* in the route as it was last written: enum hop_use, or NO_HOP */
};

/*
 * All zeroes is empty. A relay has only a few edges, and those need no allocation. Pointers to
 * edges are valid until one is added or removed.
 */
struct edges {
	u16 count;
	u16 size; /* of `many`, or 0 while `few` is in use */
	union {
		struct edge few[FEW_EDGES];
		struct edge *many;
	};
};

static inline struct edge *edges_first(const struct edges *edges)
{
	return edges->size ? edges->many : (struct edge *)edges->few;
}

#define edges_for_each(edges, edge)                                                          \
	for (const struct edge *edge##_end = ((edge) = edges_first(edges)) + (edges)->count; \
	     (edge) != edge##_end; (edge)++)

static inline struct edge *edges_find(const struct edges *edges, u8 slot)
{
	struct edge *edge;

	edges_for_each(edges, edge) {
		if (edge->slot == slot)
			return edge;
	}
	return NULL;
}

/* Whether the neighbour is this node's current parent, as opposed to an old one. */
static inline bool edge_is_parent(const struct edge *edge)
{
	return (edge->mine & (EDGE_JOIN | EDGE_OLD)) == EDGE_JOIN;
}

/* Returns the slot's edge, and adds a blank one if there is none. */
struct edge *edges_get(struct edges *edges, u8 slot);
void edges_remove(struct edges *edges, struct edge *edge);
void edges_free(struct edges *edges);

#endif
