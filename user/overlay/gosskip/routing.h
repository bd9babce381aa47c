/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The routing table: the skip nodes that this node knows, its own and other hosts', in order. All
 * links to one skip node share a routing entry, which lasts while any of them refers to it.
 */
#ifndef OVERLAY_GOSSKIP_ROUTING_H
#define OVERLAY_GOSSKIP_ROUTING_H

#include "overlay/gosskip/neighbours.h"
#include "overlay/gosskip/position.h"

struct routing_entry {
	struct skip_position at;
	struct neighbour *host;
	struct skip_node *snode; /* NULL unless this node is the host */
	unsigned int refs;
	bool listed; /* in g->routing; this node's own are listed once they have joined the ring */
	bool gone;   /* the skip node has left, and the links to it have yet to be dropped */
};

/* Sorted by position. */
struct routing_table {
	struct routing_entry **all;
	size_t count;
	size_t size;
};

/* How a message names a skip node. */
struct skip_descriptor {
	struct order_key key;
	struct contact host;
};

static inline struct skip_position descriptor_position(const struct skip_descriptor *descriptor)
{
	return (struct skip_position){ descriptor->key, descriptor->host.epoch };
}

static inline struct skip_descriptor descriptor_of(const struct routing_entry *entry)
{
	return (struct skip_descriptor){ entry->at.key, entry->host->contact };
}

/* Returns the entry, or NULL if it is gone. */
static inline struct routing_entry *entry_alive(struct routing_entry *entry)
{
	return entry && !entry->gone ? entry : NULL;
}

void put_descriptor(struct encoder *e, struct skip_descriptor descriptor,
		    const struct order_key *base);
void get_descriptor(struct decoder *d, struct skip_descriptor *descriptor,
		    const struct order_key *base, const struct neighbour *from);

struct routing_entry *routing_find(const struct routing_table *routing,
				   const struct skip_position *at);
void routing_insert(struct routing_table *routing, struct routing_entry *entry);
void routing_remove(struct routing_table *routing, const struct routing_entry *entry);

/* Points *slot at the routing entry, or at NULL, and counts the reference. */
void entry_assign(struct gosskip *g, struct routing_entry **slot, struct routing_entry *entry);

/*
 * Like entry_assign(), but makes the entry if need be. Returns false, and changes nothing, if the
 * descriptor names a skip node of this node's that has left, or the neighbour table is full.
 */
bool entry_assign_descriptor(struct gosskip *g, struct routing_entry **slot,
			     const struct skip_descriptor *descriptor);

/* Puts the entry in g->routing. */
void entry_list(struct gosskip *g, struct routing_entry *entry);

/* Marks one entry, or all of a host's, as gone. filters_run() then drops the links to them. */
void entry_retire(struct gosskip *g, struct routing_entry *entry);
void routing_retire_host(struct gosskip *g, const struct neighbour *host);

/* The nearest entry above the position whose host is responsive. Does not wrap; may be NULL. */
struct routing_entry *routing_after(const struct gosskip *g, const struct skip_position *at);

/*
 * The nearest entry at or below the position whose host is responsive. Wraps round the ring. NULL
 * if there is none.
 */
struct routing_entry *routing_at_or_before(const struct gosskip *g, const struct skip_position *at);

/* The next hop for a keyed message. gosskip_table() makes the datapath choose the same. */
struct routing_entry *routing_keyed_hop(const struct gosskip *g, const struct order_key *key);

#endif
