/* SPDX-License-Identifier: BSD-2-Clause */
/* What a node and each neighbour have told each other of one topic. */
#ifndef OVERLAY_VITIS_EDGES_H
#define OVERLAY_VITIS_EDGES_H

#include "base/base.h"

enum edge_flag {
	/* From child to parent. */
	EDGE_JOIN = 1 << 0,   /* my way to the rendezvous node is through you */
	EDGE_WANTS = 1 << 1,  /* there is a subscriber on my side */
	EDGE_OLD = 1 << 2,    /* I have another parent, and keep you until that one works */
	EDGE_DETOUR = 1 << 3, /* I follow a tunnel's path: go straight for the nearest node */
	EDGE_MUTED = 1 << 4,  /* some data from my side is held back */

	/* From parent to child. */
	EDGE_ROOTED = 1 << 5, /* what you send reaches everyone */
	EDGE_FED = 1 << 6,    /* what anyone sends reaches you */
	EDGE_MUTE = 1 << 7,   /* there is no subscriber on my side */

	/* To every neighbour in the same site: the profile. A slow node says neither. */
	EDGE_MEMBER = 1 << 8, /* I subscribe, or a leaf of mine does */
	EDGE_READY = 1 << 9,  /* and I have been fed */

	/* To a member, from a node that needs the topic and is not one. */
	EDGE_ASKS = 1 << 10, /* keep me told of your gateway, as you do the members */

	/* To every neighbour in another site. */
	EDGE_BORDER = 1 << 11, /* my site has a subscriber, and I am the topic's way in */
};

#define EDGE_FLAG_BITS 12
#define EDGE_MAX_HOPS 15
#define NO_GATEWAY UINT32_MAX
#define NO_HOP UINT8_MAX
#define FEW_EDGES 4

struct edge {
	u32 gateway; /* as in struct topic, of the neighbour */
	u16 theirs;
	u16 mine;
	u8 slot;
	u8 hops;
	bool queued; /* mine has yet to be sent */
	u8 use;	     /* in the route as it was last written: enum hop_use, or NO_HOP */
};

/* All zeroes is empty. A relay has only a few, and those need no allocation. */
struct edges {
	u16 count;
	u16 size; /* of many, or 0 */
	union {
		struct edge few[FEW_EDGES];
		struct edge *many;
	};
};

/* Pointers to edges are valid until one is added or removed. */
struct edge_span {
	struct edge *first;
	struct edge *end;
};

#define span_for_each(span, edge) for ((edge) = (span).first; (edge) != (span).end; (edge)++)

static inline struct edge_span edges_span(struct edges *edges)
{
	struct edge *first = edges->size ? edges->many : edges->few;

	return (struct edge_span){ first, first + edges->count };
}

static inline struct edge *edges_find(struct edges *edges, u8 slot)
{
	struct edge_span span = edges_span(edges);
	struct edge *edge;

	span_for_each(span, edge) {
		if (edge->slot == slot)
			return edge;
	}
	return NULL;
}

/* The edge must not be there yet. */
struct edge *edges_add(struct edges *edges, u8 slot);
void edges_remove(struct edges *edges, struct edge *edge);
void edges_free(struct edges *edges);

#endif
