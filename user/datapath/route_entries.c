// SPDX-License-Identifier: BSD-2-Clause
/* The daemon's copy of the routes, which user space forwards by and the kernel's maps follow. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "datapath/internal.h"

static struct route_entry *find(const struct datapath *dp, struct route_key key)
{
	return map_get(&dp->routes, route_key_fold(key));
}

struct route_entry *route_entries_match(const struct datapath *dp, u64 id, u64 stream)
{
	struct route_entry *entry = find(dp, (struct route_key){ id, stream });

	return entry ? entry : find(dp, (struct route_key){ id, 0 });
}

static void count_narrowing(struct datapath *dp, struct route_key key, int change)
{
	u32 *count;

	if (!key.stream)
		return;
	count = map_get(&dp->narrowings, key.id);
	if (!count)
		map_put(&dp->narrowings, key.id, count = xcalloc(1, sizeof(*count)));
	*count += change;
	if (!*count)
		free(map_del(&dp->narrowings, key.id));
}

static struct route_entry *create(struct datapath *dp, struct route_key key)
{
	struct route_entry *entry = xcalloc(1, sizeof(*entry));

	entry->key = key;
	map_put(&dp->routes, route_key_fold(key), entry);
	count_narrowing(dp, key, 1);
	return entry;
}

static void destroy(struct datapath *dp, struct route_entry *entry)
{
	map_del(&dp->routes, route_key_fold(entry->key));
	count_narrowing(dp, entry->key, -1);
	free(entry->peers);
	free(entry);
}

/* What the entry does, inherited parts included. */
static void describe(const struct route_entry *entry, struct datapath_route *route)
{
	route->key = entry->key;
	route->local = entry->local || entry->inherited_local;
	route->n_peers = entry->n_peers;
	memcpy(route->peers, entry->peers, entry->n_peers * sizeof(*entry->peers));
}

static void count_refusal(struct datapath *dp, int err)
{
	if (!dp->counters.dropped_routes_full++)
		log_warn("cannot store a route beside %u others: %s; routes_full counts any more",
			 dp->routes.count, err == -ENOSPC ? "the table is full" : strerror(-err));
}

static void write_to_kernel(struct datapath *dp, struct route_entry *entry)
{
	struct datapath_route route;
	int err;

	describe(entry, &route);
	entry->narrowed = map_get(&dp->narrowings, entry->key.id);
	err = dp->kernel ? kernel_route_write(dp->kernel, &route, entry->narrowed) : 0;
	if (err && !entry->unwritten)
		count_refusal(dp, err);
	entry->unwritten = err;
	dp->routes_unwritten |= entry->unwritten;
}

/* Stops at the first refusal, as the others would meet it too. */
void route_entries_rewrite(struct datapath *dp)
{
	struct route_entry *entry;

	if (!dp->routes_unwritten)
		return;
	dp->routes_unwritten = false;
	map_for_each(&dp->routes, entry) {
		if (entry->unwritten && !dp->routes_unwritten)
			write_to_kernel(dp, entry);
	}
}

/* Carries out a change to the entry, which may be the end of it. */
static void commit(struct datapath *dp, struct route_entry *entry)
{
	struct route_key topic_key = { entry->key.id, 0 };
	struct route_entry *topic;

	write_to_kernel(dp, entry);
	if (!entry->n_peers && !entry->local && !entry->inherited_local)
		destroy(dp, entry);
	topic = find(dp, topic_key);
	if (topic && topic->narrowed != !!map_get(&dp->narrowings, topic_key.id))
		write_to_kernel(dp, topic);
}

/* Whether the route leads to that node already, though by another peer. */
static bool leads_to(const struct datapath *dp, const struct datapath_route *route, u16 peer)
{
	for (size_t i = 0; i < route->n_peers; i++) {
		if (!strcmp(dp->peer_specs[route->peers[i]].name, dp->peer_specs[peer].name))
			return true;
	}
	return false;
}

static void set_own_peers(const struct datapath *dp, struct route_entry *entry,
			  const struct datapath_route *route)
{
	u16 peers[VINE_MAX_NEXT_HOPS];
	u16 n = route->n_peers;

	assert(n <= VINE_MAX_NEXT_HOPS);
	for (size_t i = 0; i < n; i++) {
		assert(route->peers[i] < VINE_MAX_PEERS);
		peers[i] = route->peers[i];
	}
	for (size_t i = entry->n_own; i < entry->n_peers && n < VINE_MAX_NEXT_HOPS; i++) {
		if (!leads_to(dp, route, entry->peers[i]))
			peers[n++] = entry->peers[i];
	}
	free(entry->peers);
	entry->peers = xmemdup(peers, n * sizeof(*peers));
	entry->n_own = route->n_peers;
	entry->n_peers = n;
}

static void want_peers(struct datapath *dp, const struct datapath_route *route)
{
	for (size_t i = 0; i < route->n_peers; i++)
		probes_want(dp, route->peers[i]);
}

void datapath_route_set(struct datapath *dp, const struct datapath_route *route)
{
	struct route_entry *entry = find(dp, route->key);

	if (!entry) {
		if (!route->n_peers && !route->local)
			return;
		if (dp->routes.count >= VINE_MAX_ROUTES)
			inheritance_end(dp);
		if (dp->routes.count >= VINE_MAX_ROUTES) {
			count_refusal(dp, -ENOSPC);
			return;
		}
		entry = create(dp, route->key);
	}
	entry->local = route->local;
	set_own_peers(dp, entry, route);
	want_peers(dp, route);
	commit(dp, entry);
}

static void inherit(void *ctx, const struct datapath_route *route,
		    const struct datapath_route_stats *stats)
{
	struct route_entry *entry = create(ctx, route->key);

	(void)stats;
	want_peers(ctx, route);
	entry->inherited_local = route->local;
	entry->n_peers = route->n_peers;
	entry->peers = xmemdup(route->peers, route->n_peers * sizeof(*route->peers));
}

static void disinherit(struct datapath *dp, struct route_entry *entry)
{
	if (entry->n_peers == entry->n_own && !entry->inherited_local)
		return;
	entry->n_peers = entry->n_own;
	entry->inherited_local = false;
	commit(dp, entry);
}

void route_entries_inherit(struct datapath *dp)
{
	struct route_entry *entry;

	kernel_routes_read(dp->kernel, inherit, dp);
	/* A stream's route only narrows its topic's, and would hide the hops that we add to that.
	 */
	map_for_each(&dp->routes, entry) {
		if (entry->key.stream && find(dp, (struct route_key){ entry->key.id, 0 }))
			disinherit(dp, entry);
	}
}

void route_entries_disinherit(struct datapath *dp)
{
	struct route_entry *entry;

	map_for_each(&dp->routes, entry)
		disinherit(dp, entry);
}

struct route_listing {
	const struct datapath *dp;
	datapath_route_fn *fn;
	void *ctx;
};

static void add_own_stats(void *ctx, const struct datapath_route *route,
			  const struct datapath_route_stats *in_kernel)
{
	const struct route_listing *listing = ctx;
	const struct route_entry *entry = find(listing->dp, route->key);
	struct datapath_route_stats stats = *in_kernel;

	if (entry) {
		stats.received += entry->stats.received;
		stats.forwarded += entry->stats.forwarded;
	}
	listing->fn(listing->ctx, route, &stats);
}

void datapath_routes(struct datapath *dp, datapath_route_fn *fn, void *ctx)
{
	struct datapath_route route;
	struct route_entry *entry;

	if (dp->kernel) {
		kernel_routes_read(dp->kernel, add_own_stats,
				   &(struct route_listing){ dp, fn, ctx });
		return;
	}
	map_for_each(&dp->routes, entry) {
		describe(entry, &route);
		fn(ctx, &route, &entry->stats);
	}
}

void route_entries_free(struct datapath *dp)
{
	struct route_entry *entry;

	map_for_each(&dp->routes, entry)
		destroy(dp, entry);
	map_clear(&dp->routes);
	map_clear(&dp->narrowings);
}
