// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/gosskip.h"

#include <assert.h>
#include <stdlib.h>

#include "overlay/gosskip/core.h"

/* Records to itself beget more. After so many turns the node lets other work in. */
#define MAX_TURNS 64

/* After losing a node, so many rounds make sure that the ring is still one. */
#define CHECKS_AFTER_LOSS 6

enum role {
	FOR_RELAYS = 1 << 0,
	FOR_LEAVES = 1 << 1,
};

static const struct {
	bool (*receive)(struct gosskip *g, struct partner *from, struct decoder *d);
	unsigned int roles;
} records[] = {
	[RECORD_SHAPE] = { shapes_receive, FOR_RELAYS | FOR_LEAVES },
	[RECORD_SEEK] = { seek_receive, FOR_RELAYS },
	[RECORD_LINK] = { chain_receive_link, FOR_RELAYS },
	[RECORD_LINKED] = { chain_receive_linked, FOR_RELAYS },
	[RECORD_NEARER] = { chain_receive_nearer, FOR_RELAYS },
	[RECORD_MEET] = { seek_receive_meet, FOR_RELAYS },
	[RECORD_UNLINK] = { chain_receive_unlink, FOR_RELAYS },
	[RECORD_VERIFY] = { chain_receive_verify, FOR_RELAYS },
	[RECORD_GONE] = { chain_receive_gone, FOR_RELAYS },
	[RECORD_GOSSIP] = { levels_receive, FOR_RELAYS },
	[RECORD_HOST] = { leaf_proxy_receive_host, FOR_RELAYS },
	[RECORD_VACATE] = { leaf_proxy_receive_vacate, FOR_RELAYS },
	[RECORD_VACATED] = { leaf_proxy_receive_vacated, FOR_LEAVES },
	[RECORD_NEWS] = { leaf_proxy_receive_news, FOR_LEAVES },
	[RECORD_PARCEL] = { leaf_proxy_receive_parcel, FOR_LEAVES },
	[RECORD_RETELL] = { shapes_receive_retell, FOR_RELAYS | FOR_LEAVES },
};

struct gosskip *gosskip_new(struct node *node, const struct gosskip_ops *ops, void *ctx)
{
	struct gosskip *g = xcalloc(1, sizeof(*g));

	*g = (struct gosskip){ .node = node, .ops = *ops, .ctx = ctx, .ran_us = node->now_us };
	partners_init(g);
	shapes_init(g);
	dispatch_init(g);
	return g;
}

void gosskip_free(struct gosskip *g)
{
	if (!g)
		return;
	dispatch_free(g);
	arrivals_free(g);
	places_free(g);
	leaf_proxy_free(g);
	shapes_free(g);
	partners_free(g);
	free(g);
}

bool gosskip_apply(struct gosskip *g, struct partner *from, struct decoder record)
{
	u8 type = get_u8(&record);

	if (type >= ARRAY_SIZE(records) || !records[type].receive)
		return !record.bad;
	if (!(records[type].roles & (g->node->config.leaf ? FOR_LEAVES : FOR_RELAYS)))
		return true;
	return records[type].receive(g, from, &record);
}

void gosskip_forget(struct gosskip *g, struct partner *partner)
{
	size_t n_entries = g->routing.count;

	shapes_forget(g, partner);
	if (partner->was_idle)
		return;
	routing_retire_host(g, partner);
	if (n_entries != g->routing.count)
		g->places.checks_owed = CHECKS_AFTER_LOSS;
	gosskip_wake(g, gosskip_now(g));
	leaf_proxy_forget(g, partner);
}

/* After a long pause the others have closed the ring without this node, whose gaps are stale. */
static struct gosskip *enter(struct gosskip *g, u64 now_us)
{
	bool slept;

	g->node->now_us = MAX(g->node->now_us, now_us);
	slept = rounds_past(g->node, g->ran_us, DEAD_ROUNDS + 1);
	g->ran_us = gosskip_now(g);
	if (slept && g->partners.by_epoch.count) {
		partners_part(g);
		partitions_doubt_all(g);
	}
	return g;
}

bool gosskip_receive_packet(struct node *node, const struct contact *from, struct decoder *d)
{
	return !node->gosskip || partners_receive(enter(node->gosskip, node->now_us), from, d);
}

bool gosskip_receive_spread(struct node *node, const struct contact *from __attribute__((unused)),
			    struct decoder *d)
{
	return !node->gosskip || spread_receive(enter(node->gosskip, node->now_us), d);
}

bool gosskip_receive_receipts(struct node *node, const struct contact *from, struct decoder *d)
{
	return !node->gosskip ||
	       arrivals_receive_receipts(enter(node->gosskip, node->now_us), from, d);
}

bool gosskip_receive_keyed(struct gosskip *g, const struct order_key *key, const u8 *msg,
			   size_t len, u64 now_us)
{
	struct decoder d = DECODER(msg, len);

	enter(g, now_us);
	return spread_receive_keyed(g, key, &d);
}

static void begin_round(struct gosskip *g)
{
	arrivals_round(g);
	dispatch_round(g);
	if (g->node->config.leaf)
		return;
	seek_round(g);
	levels_round(g);
}

u64 gosskip_run(struct gosskip *g, bool new_round)
{
	unsigned int turns = 0;
	u64 due_us;

	enter(g, gosskip_now(g));
	gosskip_wake(g, shapes_run(g));
	if (g->node->config.leaf)
		leaf_proxy_run(g);
	if (new_round)
		begin_round(g);
	else if (gosskip_now(g) < g->due_us)
		return g->due_us;
	do {
		g->due_us = NEVER;
		partners_loop_back(g);
		due_us = earlier(places_run(g), shapes_run(g));
		due_us = earlier(due_us, arrivals_run(g));
		due_us = earlier(due_us, dispatch_run(g));

		/* Last, so that what the turns had to say leaves in few packets. */
		if (g->due_us > gosskip_now(g) || !g->partners.self.records.n_queued ||
		    turns + 1 == MAX_TURNS)
			due_us = earlier(due_us, partners_run(g));
	} while (g->due_us <= gosskip_now(g) && ++turns < MAX_TURNS);
	gosskip_wake(g, due_us);
	g->due_us = MAX(g->due_us, gosskip_now(g) + 1);
	return g->due_us;
}

void gosskip_leave(struct gosskip *g)
{
	struct known_shape *known;

	if (!g)
		return;
	g->shapes.leaving = true;
	map_for_each(&g->shapes.by_id, known)
		shapes_resign(g, known);
	shapes_run(g);
	partners_run(g);
	partners_part(g);
}

struct gosskip_filter *gosskip_add(struct gosskip *g, const char *pattern,
				   const struct filter *where, void *cookie,
				   struct gosskip_group *group, u64 now_us)
{
	struct gosskip_filter *filter;
	struct order_key key;

	enter(g, now_us);
	shapes_place(g, pattern, where, group, &key);
	filter = places_add(g, &group->template, &key);
	filter->cookie = cookie;
	return filter;
}

struct gosskip_filter *gosskip_add_queue(struct gosskip *g, const struct filter_template *shape,
					 void *cookie, u64 now_us)
{
	struct gosskip_filter *filter;
	struct order_key key;

	enter(g, now_us);
	shapes_bare_key(shape, &key);
	filter = places_add(g, shape, &key);
	filter->cookie = cookie;
	return filter;
}

void gosskip_remove(struct gosskip *g, struct gosskip_filter *filter, u64 now_us)
{
	enter(g, now_us);
	places_remove(g, filter);
}

u64 gosskip_templates_version(const struct gosskip *g)
{
	return g->shapes.version;
}

bool gosskip_is_informed(const struct gosskip *g)
{
	return g->shapes.informed;
}

bool gosskip_next_template(const struct gosskip *g, u32 *cursor, struct gosskip_template *shape,
			   u64 now_us)
{
	const struct known_shape *known = map_next(&g->shapes.by_id, cursor);

	if (known)
		*shape = (struct gosskip_template){ known->id, &known->shape,
						    now_us - MIN(known->born_us, now_us) };
	return known;
}

bool gosskip_may_match(struct gosskip *g, const char *topic)
{
	const struct known_shape *known;

	if (!g->shapes.informed)
		return true;
	g->shapes.asked_us = gosskip_now(g);
	map_for_each(&g->shapes.by_id, known) {
		if (!template_is_bare(&known->shape) && order_fits(&known->shape, topic))
			return true;
	}
	return false;
}

u64 gosskip_publish(struct gosskip *g, const char *topic, const u8 *attrs, size_t attrs_len,
		    const u8 *parcel, size_t len, u64 now_us)
{
	assert(len <= GOSSKIP_MAX_PAYLOAD);
	enter(g, now_us);
	return dispatch_add(g, topic, &(struct record){ attrs, attrs_len, parcel, len, false });
}

bool gosskip_give_up(struct gosskip *g, u64 now_us)
{
	enter(g, now_us);
	return dispatch_give_up(g);
}

u64 gosskip_table_version(const struct gosskip *g)
{
	return g->table_version + g->node->reach.version;
}

struct gosskip_stats gosskip_stats(const struct gosskip *g)
{
	struct gosskip_stats stats = g->stats;

	stats.templates = g->shapes.by_id.count;
	stats.skip_nodes = g->places.all.count;
	stats.proxies = g->dispatch.proxies.count;
	stats.unsettled = g->dispatch.n_parcels;
	stats.links = g->routing.count - MIN(g->routing.count, stats.skip_nodes);
	stats.neighbours = g->partners.by_epoch.count;
	return stats;
}
