/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The route table, which is all that the protocols and the datapath know of each other. Overlays
 * write the routes of topics, delivery adds narrower routes for single streams, and the table's
 * owner copies the changes to the datapath.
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

/*
 * Folds a key into 64 bits for a map. Ids are hashes and streams are random, so two folded keys
 * collide no more often than two ids do.
 */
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

/* A zeroed struct is an empty table. */
struct route_table {
	struct map routes;
	struct route *changed;

	/*
	 * If not NULL, it is called for each change of a topic's route. It must not write routes.
	 */
	void (*observe)(void *ctx, const struct route *before, const struct route *after);
	void *ctx;

	u64 refused; /* routes past VINE_MAX_ROUTES, and next hops past VINE_MAX_NEXT_HOPS */
};

/*
 * Sets a route. The hops are distinct epochs in any order. A route that has no hops and is not
 * local is removed. Setting what the table already holds does not count as a change.
 */
void routes_set(struct route_table *table, struct route_key key, const u64 *hops, size_t n_hops,
		bool local);

/* The same for hops that are not all on the tree. */
void routes_set_mesh(struct route_table *table, struct route_key key, const struct next_hop *hops,
		     size_t n_hops, bool local);

/* Returns NULL if there is no such route. The result is valid until the next write or drain. */
const struct route *routes_find(const struct route_table *table, struct route_key key);

/* The route that a datagram of this stream takes, or NULL. */
const struct route *routes_match(const struct route_table *table, u64 id, u64 stream);

/* Whether the hop is among the route's HOP_TREE hops. */
bool route_has_hop(const struct route *route, u64 hop);

/* Marks every route through the hop as changed. Call it when the path to that hop has changed. */
void routes_touch_hop(struct route_table *table, u64 hop);

/*
 * Calls apply(), unless that is NULL, for each route that has changed since the last drain. A
 * removed route has no hops and is not local, and it is freed after the call.
 */
void routes_drain(struct route_table *table, void (*apply)(void *ctx, const struct route *route),
		  void *ctx);

void routes_clear(struct route_table *table);

#endif
