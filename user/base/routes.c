// SPDX-License-Identifier: BSD-2-Clause
#include "base/routes.h"

#include <stdlib.h>
#include <string.h>

static bool is_empty(const struct route *route)
{
	return !route->n_all && !route->local;
}

static int compare_hops(const void *a, const void *b)
{
	u64 x = *(const u64 *)a, y = *(const u64 *)b;

	return (x > y) - (x < y);
}

static void mark_changed(struct route_table *table, struct route *route)
{
	if (route->changed)
		return;
	route->changed = true;
	route->next_changed = table->changed;
	table->changed = route;
}

/*
 * Appends the hops of one use in ascending order, and returns the route's new count. An insertion
 * sort will do, as most routes have a handful of hops.
 */
static u16 append_sorted(struct route *route, const struct next_hop *hops, size_t n_hops,
			 enum hop_use use)
{
	size_t first = route->n_all;

	for (size_t i = 0; i < n_hops; i++) {
		size_t at = route->n_all;

		if (hops[i].use != use)
			continue;
		for (; at > first && route->hops[at - 1] > hops[i].epoch; at--)
			route->hops[at] = route->hops[at - 1];
		route->hops[at] = hops[i].epoch;
		route->n_all++;
	}
	return route->n_all;
}

static bool forwards_alike(const struct route *a, const struct route *b)
{
	return a->local == b->local && a->n_hops == b->n_hops &&
	       (!a->n_hops || !memcmp(a->hops, b->hops, a->n_hops * sizeof(*a->hops)));
}

static bool is_same(const struct route *a, const struct route *b)
{
	return forwards_alike(a, b) && a->n_first == b->n_first && a->n_all == b->n_all &&
	       (!a->n_all || !memcmp(a->hops, b->hops, a->n_all * sizeof(*a->hops)));
}

static struct route *route_new(struct route_table *table, struct route_key key)
{
	struct route *route;

	if (table->routes.count >= VINE_MAX_ROUTES) {
		table->refused++;
		return NULL;
	}
	route = xcalloc(1, sizeof(*route));
	route->key = key;
	map_put(&table->routes, route_key_fold(key), route);
	return route;
}

void routes_set_mesh(struct route_table *table, struct route_key key, const struct next_hop *hops,
		     size_t n_hops, bool local)
{
	struct route *route = map_get(&table->routes, route_key_fold(key));
	u64 sorted[VINE_MAX_NEXT_HOPS];
	struct route next = { .key = key, .hops = sorted, .local = local };

	if (n_hops > VINE_MAX_NEXT_HOPS) {
		table->refused += n_hops - VINE_MAX_NEXT_HOPS;
		n_hops = VINE_MAX_NEXT_HOPS;
	}
	next.n_hops = append_sorted(&next, hops, n_hops, HOP_TREE);
	next.n_first = append_sorted(&next, hops, n_hops, HOP_SHORTCUT);
	append_sorted(&next, hops, n_hops, HOP_SPARE);

	if (!route && !is_empty(&next))
		route = route_new(table, key);
	if (!route || is_same(route, &next))
		return;
	if (!forwards_alike(route, &next) || is_empty(&next))
		mark_changed(table, route);
	if (table->observe && !key.stream)
		table->observe(table->ctx, route, &next);
	free(route->hops);
	next.hops = xmemdup(sorted, next.n_all * sizeof(*sorted));
	next.changed = route->changed;
	next.next_changed = route->next_changed;
	*route = next;
}

void routes_set(struct route_table *table, struct route_key key, const u64 *hops, size_t n_hops,
		bool local)
{
	struct next_hop tree[VINE_MAX_NEXT_HOPS];

	for (size_t i = 0; i < MIN(n_hops, ARRAY_SIZE(tree)); i++)
		tree[i] = (struct next_hop){ hops[i], HOP_TREE };
	routes_set_mesh(table, key, tree, n_hops, local);
}

const struct route *routes_find(const struct route_table *table, struct route_key key)
{
	const struct route *route = map_get(&table->routes, route_key_fold(key));

	return route && !is_empty(route) ? route : NULL;
}

const struct route *routes_match(const struct route_table *table, u64 id, u64 stream)
{
	const struct route *route = routes_find(table, (struct route_key){ id, stream });

	return route ? route : routes_find(table, (struct route_key){ id, 0 });
}

bool route_has_hop(const struct route *route, u64 hop)
{
	return route->n_hops &&
	       bsearch(&hop, route->hops, route->n_hops, sizeof(hop), compare_hops);
}

void routes_touch_hop(struct route_table *table, u64 hop)
{
	struct route *route;

	map_for_each(&table->routes, route) {
		if (route_has_hop(route, hop))
			mark_changed(table, route);
	}
}

static void route_free(struct route *route)
{
	free(route->hops);
	free(route);
}

void routes_drain(struct route_table *table, void (*apply)(void *ctx, const struct route *route),
		  void *ctx)
{
	while (table->changed) {
		struct route *route = table->changed;

		table->changed = route->next_changed;
		route->changed = false;
		if (apply)
			apply(ctx, route);
		if (is_empty(route))
			route_free(map_del(&table->routes, route_key_fold(route->key)));
	}
}

void routes_clear(struct route_table *table)
{
	struct route *route;

	map_for_each(&table->routes, route)
		route_free(route);
	map_clear(&table->routes);
	table->changed = NULL;
}
