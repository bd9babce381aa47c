/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The places that this node knows of, its own and others', in order: its routing table. Links
 * share a spot, which lasts while one of them holds it.
 */
#ifndef OVERLAY_GOSSKIP_SPOTS_H
#define OVERLAY_GOSSKIP_SPOTS_H

#include "overlay/gosskip/partners.h"
#include "overlay/gosskip/position.h"

struct spot {
	struct position at;
	struct partner *host;
	struct place *place; /* if it is this node's */
	unsigned int holds;
	bool listed;
	bool gone; /* and kept only until the links to it are swept */
};

/* Sorted by position. */
struct spots {
	struct spot **all;
	size_t count;
	size_t size;
};

/* A place as a message names it. */
struct lead {
	struct order_key key;
	struct contact host;
};

static inline struct position lead_position(const struct lead *lead)
{
	return (struct position){ lead->key, lead->host.epoch };
}

static inline struct lead lead_of(const struct spot *spot)
{
	return (struct lead){ spot->at.key, spot->host->contact };
}

/* NULL for one that is gone. */
static inline struct spot *spot_alive(struct spot *spot)
{
	return spot && !spot->gone ? spot : NULL;
}

void put_lead(struct encoder *e, struct lead lead, const struct order_key *base);
void get_lead(struct decoder *d, struct lead *lead, const struct order_key *base,
	      const struct partner *from);

struct spot *spots_find(const struct spots *spots, const struct position *at);
void spots_insert(struct spots *spots, struct spot *spot);
void spots_remove(struct spots *spots, const struct spot *spot);

/* Points *slot at the spot, or at NULL, and moves its hold. */
void spot_assign(struct gosskip *g, struct spot **slot, struct spot *spot);

/* The same for a place that may be new here. Does nothing and returns false if it cannot be. */
bool spot_assign_lead(struct gosskip *g, struct spot **slot, const struct lead *lead);

/* Puts it in the routing table, or takes it out for good. */
void spot_list(struct gosskip *g, struct spot *spot);
void spot_retire(struct gosskip *g, struct spot *spot);
void spots_retire_host(struct gosskip *g, const struct partner *host);

/* The nearest that is greater and whose host answers. NULL at the end of the order. */
struct spot *spots_after(const struct gosskip *g, const struct position *at);

/*
 * The next hop to the place that owns the position: the nearest at or below it, round the ring.
 * NULL if this node is not in the ring.
 */
struct spot *spots_owner(const struct gosskip *g, const struct position *at);

/* Where a datapath sends the key, by gosskip_table(). */
struct spot *spots_keyed_hop(const struct gosskip *g, const struct order_key *key);

#endif
