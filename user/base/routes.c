// SPDX-License-Identifier: BSD-2-Clause
#include "base/routes.h"

#include <stdlib.h>
#include <string.h>

static bool is_empty(const struct route *route)
{
	return !route->n_hops && !route->local;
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

/* An insertion sort: most routes have a handful of hops. */
static void sort_hops(u64 *sorted, const u64 *hops, size_t n_hops)
{
	for (size_t i = 0; i < n_hops; i++) {
		size_t at = i;

		for (; at && sorted[at - 1] > hops[i]; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = hops[i];
	}
}

void routes_set(struct route_table *table, struct route_key key, const u64 *hops, size_t n_hops,
		bool local)
{
	struct route *route = map_get(&table->routes, route_key_fold(key));
	u64 sorted[VINE_MAX_NEXT_HOPS];

	if (n_hops > VINE_MAX_NEXT_HOPS) {
		table->refused += n_hops - VINE_MAX_NEXT_HOPS;
		n_hops = VINE_MAX_NEXT_HOPS;
	}
	sort_hops(sorted, hops, n_hops);

	if (!route) {
		if (!n_hops && !local)
			return;
		if (table->routes.count >= VINE_MAX_ROUTES) {
			table->refused++;
			return;
		}
		route = xcalloc(1, sizeof(*route));
		route->key = key;
		map_put(&table->routes, route_key_fold(key), route);
	} else if (route->local == local && route->n_hops == n_hops &&
		   !memcmp(route->hops, sorted, n_hops * sizeof(*hops))) {
		return;
	}
	free(route->hops);
	route->hops = xmemdup(sorted, n_hops * sizeof(*hops));
	route->n_hops = (u16)n_hops;
	route->local = local;
	mark_changed(table, route);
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
	return bsearch(&hop, route->hops, route->n_hops, sizeof(hop), compare_hops);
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
