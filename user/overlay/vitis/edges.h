/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What a node and each neighbour have told each other of each topic. Neighbours' profiles are most
 * of a node's memory, so an edge is 16 bytes, and those of one topic lie side by side.
 */
#ifndef OVERLAY_VITIS_EDGES_H
#define OVERLAY_VITIS_EDGES_H

#include "base/base.h"

enum edge_flag {
	/* From child to parent. */
	EDGE_JOIN = 1 << 0,   /* my way to the rendezvous node is through you */
	EDGE_WANTS = 1 << 1,  /* there is a subscriber on my side */
	EDGE_OLD = 1 << 2,    /* I have another parent, and keep you until that one works */
	EDGE_DETOUR = 1 << 3, /* go straight to the rendezvous node, which I cannot reach */
	EDGE_MUTED = 1 << 4,  /* some data from my side is held back */

	/* From parent to child. */
	EDGE_ROOTED = 1 << 5, /* what you send reaches everyone */
	EDGE_FED = 1 << 6,    /* what anyone sends reaches you */
	EDGE_MUTE = 1 << 7,   /* there is no subscriber on my side */

	/* To every neighbour: the profile. */
	EDGE_MEMBER = 1 << 8, /* I subscribe, or a leaf of mine does */
	EDGE_READY = 1 << 9,  /* and I have been fed */
};

#define EDGE_FLAG_BITS 10
#define EDGE_MAX_HOPS 15

struct edge {
	u64 topic;
	u32 gateway; /* as in struct topic, of the neighbour */
	u32 slot : 8;
	u32 hops : 4;
	u32 theirs : EDGE_FLAG_BITS;
	u32 mine : 8;
	u32 queued : 1; /* mine has yet to be sent */
};

_Static_assert(sizeof(struct edge) == 16, "an edge has no padding");

/* All zeroes is an empty table. */
struct edges {
	struct edge_bucket *buckets;
	u32 n_buckets;
	u32 count;
};

/* Pointers to edges are valid until one is added or removed. */
struct edge_span {
	struct edge *first;
	struct edge *end;
};

#define span_for_each(span, edge) for ((edge) = (span).first; (edge) != (span).end; (edge)++)

struct edge_span edges_of(const struct edges *edges, u64 topic);
struct edge *edges_find(const struct edges *edges, u64 topic, u8 slot);

/* The edge must not be there yet. */
struct edge *edges_add(struct edges *edges, u64 topic, u8 slot);
void edges_remove(struct edges *edges, struct edge *edge);
void edges_remove_slot(struct edges *edges, u8 slot,
		       void (*removed)(void *ctx, const struct edge *edge), void *ctx);
void edges_free(struct edges *edges);

#endif
