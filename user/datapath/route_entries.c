// SPDX-License-Identifier: BSD-2-Clause
#include "datapath/route_entries.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "base/log.h"
#include "datapath/kernel_maps.h"
#include "datapath/probes.h"

#define ROUTES_PER_READ 256

static struct route_entry *find(const struct datapath *dp, struct route_key key)
{
	return map_get(&dp->routes, route_key_fold(key));
}

struct route_entry *route_entries_match(const struct datapath *dp, u64 id, u64 stream)
{
	struct route_entry *entry = find(dp, (struct route_key){ id, stream });

	return entry ? entry : find(dp, (struct route_key){ id, 0 });
}

static void count_stream_route(struct datapath *dp, struct route_key key, int change)
{
	u32 *count;

	if (!key.stream)
		return;
	count = map_get(&dp->stream_routes, key.id);
	if (!count)
		map_put(&dp->stream_routes, key.id, count = xcalloc(1, sizeof(*count)));
	*count += change;
	if (!*count)
		free(map_del(&dp->stream_routes, key.id));
}

static struct route_entry *create(struct datapath *dp, struct route_key key)
{
	struct route_entry *entry = xcalloc(1, sizeof(*entry));

	entry->key = key;
	map_put(&dp->routes, route_key_fold(key), entry);
	count_stream_route(dp, key, 1);
	return entry;
}

static void destroy(struct datapath *dp, struct route_entry *entry)
{
	map_del(&dp->routes, route_key_fold(entry->key));
	count_stream_route(dp, entry->key, -1);
	free(entry->peers);
	free(entry);
}

static bool is_empty(const struct route_entry *entry)
{
	return !entry->n_peers && !route_entry_is_local(entry);
}

static void count_refusal(struct datapath *dp, int err)
{
	if (!dp->counters.dropped_routes_full++)
		log_warn("cannot store a route beside %u others: %s; routes_full counts any more",
			 dp->routes.count, err == -ENOSPC ? "the table is full" : strerror(-err));
}

static int update_map(const struct kernel *kernel, const struct route_entry *entry)
{
	int fd = bpf_map__fd(kernel->bpf->maps.vine_routes);
	struct vine_route_key key = { entry->key.id, entry->key.stream };
	struct vine_route value = { 0 };
	struct vine_action *action = &value.action;

	if (is_empty(entry)) {
		bpf_map_delete_elem(fd, &key);
		return 0;
	}
	bpf_map_lookup_elem(fd, &key, &value); /* to keep the route's counters */
	*action = (struct vine_action){ .local = route_entry_is_local(entry),
					.narrowed = entry->narrowed };
	for (size_t i = 0; i < entry->n_peers; i++)
		action->peers.words[entry->peers[i] / 64] |= 1ULL << entry->peers[i] % 64;
	for (size_t i = 0; i < ARRAY_SIZE(action->peers.words); i++)
		action->n_peers += __builtin_popcountll(action->peers.words[i]);
	value.check = vine_route_check(&key, action);
	return kernel_map_update(fd, &key, &value);
}

static void write_to_kernel(struct datapath *dp, struct route_entry *entry)
{
	int err;

	entry->narrowed = map_get(&dp->stream_routes, entry->key.id);
	err = dp->kernel ? update_map(dp->kernel, entry) : 0;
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

/*
 * Writes a changed entry to the kernel, and frees it if it is empty. The topic's route is written
 * too if it has gained its first per-stream route or lost its last.
 */
static void commit(struct datapath *dp, struct route_entry *entry)
{
	struct route_key topic_key = { entry->key.id, 0 };
	struct route_entry *topic;

	write_to_kernel(dp, entry);
	if (is_empty(entry))
		destroy(dp, entry);
	topic = find(dp, topic_key);
	if (topic && topic->narrowed != !!map_get(&dp->stream_routes, topic_key.id))
		write_to_kernel(dp, topic);
}

/* Whether the route already has a peer with this one's name, which is then the same node. */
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

bool route_entries_lack_room(const struct datapath *dp, const struct datapath_route *route)
{
	return dp->routes.count >= VINE_MAX_ROUTES && (route->n_peers || route->local) &&
	       !find(dp, route->key);
}

void route_entries_set(struct datapath *dp, const struct datapath_route *route)
{
	struct route_entry *entry = find(dp, route->key);

	if (!entry) {
		if (!route->n_peers && !route->local)
			return;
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

u16 peer_set_list(const struct vine_peer_set *set, u16 peers[VINE_MAX_NEXT_HOPS])
{
	u16 n = 0;

	for (size_t i = 0; i < ARRAY_SIZE(set->words); i++) {
		for (u64 bits = set->words[i]; bits && n < VINE_MAX_NEXT_HOPS; bits &= bits - 1)
			peers[n++] = (u16)(i * 64 + __builtin_ctzll(bits));
	}
	return n;
}

static void show_route(const struct vine_route_key *key, const struct vine_route *value,
		       datapath_route_fn *fn, void *ctx)
{
	struct datapath_route_stats stats = { value->received, value->forwarded };
	struct datapath_route route = { .key = { key->id, key->stream },
					.local = value->action.local };

	route.n_peers = peer_set_list(&value->action.peers, route.peers);
	fn(ctx, &route, &stats);
}

static void kernel_routes_read(const struct kernel *kernel, datapath_route_fn *fn, void *ctx)
{
	struct vine_route_key keys[ROUTES_PER_READ];
	struct vine_route values[ROUTES_PER_READ];
	u32 cursor, *from = NULL;

	for (int err = 0; !err; from = &cursor) {
		u32 count = ROUTES_PER_READ;

		err = bpf_map_lookup_batch(bpf_map__fd(kernel->bpf->maps.vine_routes), from,
					   &cursor, keys, values, &count, NULL);
		/* The last batch comes with ENOENT. */
		for (u32 i = 0; (!err || err == -ENOENT) && i < count; i++)
			show_route(&keys[i], &values[i], fn, ctx);
	}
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
	/* Drop inherited per-stream routes, which would hide the hops that we add to the topic. */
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

struct route_stats_walk {
	const struct datapath *dp;
	datapath_route_fn *fn;
	void *ctx;
};

static void add_own_stats(void *ctx, const struct datapath_route *route,
			  const struct datapath_route_stats *in_kernel)
{
	const struct route_stats_walk *walk = ctx;
	const struct route_entry *entry = find(walk->dp, route->key);
	struct datapath_route_stats stats = *in_kernel;

	if (entry) {
		stats.received += entry->stats.received;
		stats.forwarded += entry->stats.forwarded;
	}
	walk->fn(walk->ctx, route, &stats);
}

void datapath_routes(struct datapath *dp, datapath_route_fn *fn, void *ctx)
{
	struct datapath_route route;
	struct route_entry *entry;

	if (dp->kernel) {
		kernel_routes_read(dp->kernel, add_own_stats,
				   &(struct route_stats_walk){ dp, fn, ctx });
		return;
	}
	map_for_each(&dp->routes, entry) {
		route.key = entry->key;
		route.local = route_entry_is_local(entry);
		route.n_peers = entry->n_peers;
		memcpy(route.peers, entry->peers, entry->n_peers * sizeof(*entry->peers));
		fn(ctx, &route, &entry->stats);
	}
}

void route_entries_free(struct datapath *dp)
{
	struct route_entry *entry;

	map_for_each(&dp->routes, entry)
		destroy(dp, entry);
	map_clear(&dp->routes);
	map_clear(&dp->stream_routes);
}
