/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The places that this node knows of, its own and others', in order: its routing table. Links
 * share a routing entry, which lasts while one of them holds it.
 */
#ifndef OVERLAY_GOSSKIP_ROUTING_H
#define OVERLAY_GOSSKIP_ROUTING_H

#include "overlay/gosskip/partners.h"
#include "overlay/gosskip/position.h"

struct routing_entry {
	struct position at;
	struct partner *host;
	struct place *place; /* if it is this node's */
	unsigned int holds;
	bool listed;
	bool gone; /* and kept only until the links to it are swept */
};

/* Sorted by position. */
struct routing_table {
	struct routing_entry **all;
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

static inline struct lead lead_of(const struct routing_entry *entry)
{
	return (struct lead){ entry->at.key, entry->host->contact };
}

/* NULL for one that is gone. */
static inline struct routing_entry *entry_alive(struct routing_entry *entry)
{
	return entry && !entry->gone ? entry : NULL;
}

void put_lead(struct encoder *e, struct lead lead, const struct order_key *base);
void get_lead(struct decoder *d, struct lead *lead, const struct order_key *base,
	      const struct partner *from);

struct routing_entry *routing_find(const struct routing_table *routing, const struct position *at);
void routing_insert(struct routing_table *routing, struct routing_entry *entry);
void routing_remove(struct routing_table *routing, const struct routing_entry *entry);

/* Points *slot at the routing entry, or at NULL, and moves its hold. */
void entry_assign(struct gosskip *g, struct routing_entry **slot, struct routing_entry *entry);

/* The same for a place that may be new here. Does nothing and returns false if it cannot be. */
bool entry_assign_lead(struct gosskip *g, struct routing_entry **slot, const struct lead *lead);

/* Puts it in the routing table, or takes it out for good. */
void entry_list(struct gosskip *g, struct routing_entry *entry);
void entry_retire(struct gosskip *g, struct routing_entry *entry);
void routing_retire_host(struct gosskip *g, const struct partner *host);

/* The nearest that is greater and whose host answers. NULL at the end of the order. */
struct routing_entry *routing_after(const struct gosskip *g, const struct position *at);

/*
 * The next hop to the place that owns the position: the nearest at or below it, round the ring.
 * NULL if this node is not in the ring.
 */
struct routing_entry *routing_owner(const struct gosskip *g, const struct position *at);

/* Where a datapath sends the key, by gosskip_table(). */
struct routing_entry *routing_keyed_hop(const struct gosskip *g, const struct order_key *key);

#endif
