/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The route table, which is all that the protocols and the datapath know of each other. Overlays
 * write the routes of topics, delivery narrows them for single streams, and the table's owner
 * carries the changes to whatever forwards.
 */
#ifndef BASE_ROUTES_H
#define BASE_ROUTES_H

#include "base/map.h"
#include "base/rng.h"

/* A datagram takes its stream's route if there is one, and else the one with stream 0. */
struct route_key {
	u64 id;
	u64 stream;
};

/* For a map. Ids are hashes and streams random, so two keys meet no more often than two ids. */
static inline u64 route_key_fold(struct route_key key)
{
	return key.id ^ mix64(key.stream);
}

/* What a neighbour on a topic's route is sent. Each use includes those after it. */
enum hop_use {
	HOP_TREE,     /* every datagram */
	HOP_SHORTCUT, /* what this node publishes itself */
	HOP_SPARE, /* only repairs, and the streams that are busy enough for a tree of their own */
};

struct next_hop {
	u64 epoch;
	enum hop_use use;
};

struct route {
	struct route_key key;
	u64 *hops;   /* epochs, by use and then ascending */
	u16 n_hops;  /* on the tree, which are all that the datapath knows of */
	u16 n_first; /* those and the shortcuts */
	u16 n_all;
	bool local; /* deliver here too */
	bool changed;
	struct route *next_changed;
};

/* All zeroes is an empty table. */
struct route_table {
	struct map routes;
	struct route *changed;

	/* If not NULL, sees each change of a topic's route as it is made. It may not write any. */
	void (*observe)(void *ctx, const struct route *before, const struct route *after);
	void *ctx;

	u64 refused; /* routes past VINE_MAX_ROUTES, and next hops past VINE_MAX_NEXT_HOPS */
};

/*
 * Takes distinct hops in any order. A route with no hops that is not local is removed. Setting
 * what the table holds already is no change.
 */
void routes_set(struct route_table *table, struct route_key key, const u64 *hops, size_t n_hops,
		bool local);

/* The same for hops that are not all on the tree. */
void routes_set_mesh(struct route_table *table, struct route_key key, const struct next_hop *hops,
		     size_t n_hops, bool local);

/* Valid until the table is next written or drained. */
const struct route *routes_find(const struct route_table *table, struct route_key key);

/* The route that a datagram of this stream takes, or NULL. */
const struct route *routes_match(const struct route_table *table, u64 id, u64 stream);

/* Whether it is on the tree. */
bool route_has_hop(const struct route *route, u64 hop);

/* Marks every route through the hop as changed, for when the way to that hop has. */
void routes_touch_hop(struct route_table *table, u64 hop);

/*
 * Shows each route that changed since the last call to apply, if not NULL. A removed one has no
 * hops and is not local; its memory is only freed here.
 */
void routes_drain(struct route_table *table, void (*apply)(void *ctx, const struct route *route),
		  void *ctx);

void routes_clear(struct route_table *table);

#endif
