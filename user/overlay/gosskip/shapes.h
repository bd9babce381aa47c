/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The shapes that the cluster's filters have, which every node knows. Each names one node with a
 * filter of that shape, its lease holder, which renews its lease and is a way into the ring.
 */
#ifndef OVERLAY_GOSSKIP_SHAPES_H
#define OVERLAY_GOSSKIP_SHAPES_H

#include "overlay/gosskip/gosskip.h"
#include "overlay/gosskip/partners.h"

enum holder_state {
	HOLDER_GONE,	/* the shape expires unless another steps in */
	HOLDER_WAITING, /* not in the ring yet */
	HOLDER_LINKED,
	HOLDER_STATES,
};

/* The part that travels. */
struct shape_news {
	u64 version;
	enum holder_state state;
	struct contact holder;
	u64 lapse_ms; /* the shape's greatest age at which some publisher did not know of it */
};

struct known_shape {
	u64 id;
	struct filter_template shape;
	struct shape_news news;
	u64 born_us;
	u64 blind_us; /* when a publisher here last relied on a table without it, or 0 */
	u64 expires_us;
	u64 take_us;	     /* when this node will make itself the lease holder */
	unsigned int places; /* of this node */
	unsigned int credit; /* parcels that may leave without a probe */
	bool linked;	     /* one of those places has been in the ring */
	bool untold;
};

struct shapes {
	struct map by_id;
	u32 n_queues;
	u32 *told;		/* by link slot: the nonce of the link that has the table */
	bool missed[MAX_LINKS]; /* by link slot: records for it were dropped */
	u64 version; /* rises when a shape comes or goes, and when the node becomes informed */
	u64 links_made;
	u64 joined_us;
	u64 asked_us; /* when a publisher last relied on the table */
	u64 announced_us;
	u64 due_us;
	bool leaving;
	bool informed; /* any shape that there is has had time to arrive */
};

void shapes_init(struct gosskip *g);
void shapes_free(struct gosskip *g);

/* How coarse a new filter's shape has to be for the table to stay small. */
void shapes_place(const struct gosskip *g, const char *pattern, const struct filter *where,
		  struct gosskip_group *group, struct order_key *key);

void shapes_bare_key(const struct filter_template *shape, struct order_key *key);

/* For each place of this node. */
struct known_shape *shapes_hold(struct gosskip *g, const struct filter_template *shape);
void shapes_release(struct gosskip *g, struct known_shape *known);
void shapes_resign(struct gosskip *g, struct known_shape *known);
void shapes_linked(struct gosskip *g, struct known_shape *known);

/* Another node that is in the ring or is about to found it, or NULL. */
const struct contact *shapes_way_in(const struct gosskip *g);

/* Whether there is no ring, and it falls to this node to start one. */
bool shapes_may_found(const struct gosskip *g);

/* Tells all filters elsewhere that parcels may have passed them by, up to that time. */
void shapes_announce_lapse(struct gosskip *g, u64 until_us);

void shapes_forget(struct gosskip *g, const struct partner *partner);

void put_shape(struct encoder *e, const struct filter_template *shape);
void get_shape(struct decoder *d, struct filter_template *shape);
bool shapes_receive(struct gosskip *g, struct partner *from, struct decoder *d);
bool shapes_receive_retell(struct gosskip *g, struct partner *from, struct decoder *d);

/* Returns when to be called next. */
u64 shapes_run(struct gosskip *g);

#endif
