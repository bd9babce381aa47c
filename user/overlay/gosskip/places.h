/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * This node's places in the order, the filters that share them, and what those are told. A place
 * owns its gap: the positions from its own up to the next place's.
 */
#ifndef OVERLAY_GOSSKIP_PLACES_H
#define OVERLAY_GOSSKIP_PLACES_H

#include "base/timers.h"
#include "overlay/gosskip/levels.h"

/* The node's own and its leaves'. */
#define MAX_FILTERS (8 * VINE_MAX_SUBSCRIPTIONS)

struct gosskip_filter {
	LIST_ENTRY(gosskip_filter) link;
	struct place *place;
	void *cookie;
	struct partner *leaf; /* whose it is, or NULL for this node's */
	u64 serial;	      /* the leaf's name for it */
	bool live;
};

struct place {
	struct routing_entry *entry;
	struct known_shape *shape;
	LIST_HEAD(, gosskip_filter) filters;
	struct timer timer;
	u64 ready_us; /* when no lease on a gap round it is left; NEVER until that is known */
	u64 leave_us; /* with no filters */
	bool live;
	bool doubted; /* its filters have yet to be told that they may have missed parcels */

	/* Level 0. */
	struct routing_entry *prev, *next;
	bool confirmed; /* next has this place as its prev */
	bool sure;	/* no live place lies in the gap */
	bool prev_sure; /* or in the gap before */
	bool has_claim;
	bool was_first; /* it has told publishers that no place with its key comes before it */
	struct position claim;	  /* up to here, publishers may have been told that all is done */
	u64 lost_prev, lost_next; /* the hashes of neighbours that are gone */
	u64 seek_us, link_us, sure_us, orphaned_us;
	u8 seeks;

	struct levels levels;

	/* On a leaf. */
	u64 serial;
	bool hosted;
};

struct places {
	struct routing_table all;
	struct timers timers;
	size_t n_filters;
	size_t cursor; /* of the gossip */
	unsigned int checks_owed;
	bool unswept; /* some links are to places that are gone */
};

/* The body may remove its own place. */
#define places_for_each(g, it)                         \
	for (size_t it##_left = (g)->places.all.count; \
	     it##_left && ((it) = (g)->places.all.all[--it##_left]->place);)

struct place *places_find(const struct gosskip *g, const struct order_key *key);

/* Makes the place if need be. */
struct gosskip_filter *places_add(struct gosskip *g, const struct filter_template *shape,
				  const struct order_key *key);
void places_remove(struct gosskip *g, struct gosskip_filter *filter);

/* Has the place looked at by then. */
void place_wake(struct gosskip *g, struct place *place, u64 due_us);

/* Parcels may pass the place by until then. */
void place_doubt(struct gosskip *g, struct place *place, u64 until_us);

/* Returns when to be called next. */
u64 places_run(struct gosskip *g);
void places_free(struct gosskip *g);

#endif
