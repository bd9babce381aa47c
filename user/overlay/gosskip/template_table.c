// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/template_table.h"

#include <inttypes.h>
#include <stdlib.h>

#include "overlay/gosskip/template.h"

/* With so many templates, new filters take coarser ones. Nodes that add at once may overshoot. */
#define FINE_TEMPLATES 128
#define COARSE_TEMPLATES 192

/* A template without a lease holder lasts so long, for another node to take the lease. */
#define GONE_ROUNDS 6

/* Events of a new template that may leave before anything is known of their key ranges. */
#define FIRST_CREDIT 4

void template_table_init(struct gosskip *g)
{
	g->templates->joined_us = g->templates->announced_us = NEVER;
	g->templates->informed = !g->node->config.has_join_nodes && !g->node->config.leaf;
}

void template_table_free(struct gosskip *g)
{
	map_free_values(&g->templates->by_id);
	free(g->templates->synced);
}

void template_table_classify(const struct gosskip *g, const char *pattern,
			     const struct filter *where, struct gosskip_group *group,
			     struct order_key *key)
{
	static const u32 limits[ORDER_LEVELS] = { FINE_TEMPLATES, COARSE_TEMPLATES, UINT32_MAX };
	const struct map *table = &g->templates->by_id;

	for (unsigned int level = 0; level < ORDER_LEVELS; level++) {
		group->id = order_coarse_key(pattern, where, level, &group->template, key);
		group->template_id = template_id(&group->template);
		group->coarse = level > 0;
		if (table->count - g->templates->n_queues < limits[level] ||
		    map_get(table, group->template_id))
			break;
	}
	if (!where)
		template_bare_key(&group->template, key);
}

void template_table_wake(struct gosskip *g)
{
	g->templates->due_us = 0;
	gosskip_wake(g, gosskip_now(g));
}

struct known_template *template_table_add(struct gosskip *g, const struct filter_template *template)
{
	struct known_template *known = xcalloc(1, sizeof(*known));

	known->id = template_id(template);
	known->template = *template;
	known->born_us = gosskip_now(g);
	known->unknown_us = g->templates->asked_us;
	known->takeover_us = NEVER;
	known->credit = FIRST_CREDIT;
	map_put(&g->templates->by_id, known->id, known);
	node_trace(g->node, NULL, "shape %016" PRIx64 " is known", known->id);
	g->templates->n_queues += template_is_queue(template);
	g->templates->version++;
	return known;
}

struct known_template *template_table_hold(struct gosskip *g,
					   const struct filter_template *template)
{
	struct known_template *known = map_get(&g->templates->by_id, template_id(template));

	if (!known)
		known = template_table_add(g, template);
	if (!known->n_skip_nodes++)
		template_table_wake(g);
	return known;
}

static bool is_holder(const struct gosskip *g, const struct known_template *known)
{
	return known->lease.holder.epoch == g->node->self.epoch &&
	       known->lease.state != HOLDER_GONE;
}

bool template_table_holds_lease(const struct gosskip *g)
{
	const struct known_template *known;

	map_for_each(&g->templates->by_id, known) {
		if (is_holder(g, known))
			return true;
	}
	return false;
}

static void announce(struct gosskip *g, struct known_template *known, enum holder_state state)
{
	known->lease.version = MIN(known->lease.version + 1, TEMPLATE_MAX_VERSION - 1);
	known->lease.state = state;
	known->expires_us =
		gosskip_now(g) +
		rounds_us(g->node, state == HOLDER_GONE ? GONE_ROUNDS : TEMPLATE_LEASE_ROUNDS);
	known->takeover_us = NEVER;
	known->changed = true;
	template_table_wake(g);
}

void template_table_release(struct gosskip *g, struct known_template *known)
{
	if (!--known->n_skip_nodes)
		template_table_resign(g, known);
}

void template_table_resign(struct gosskip *g, struct known_template *known)
{
	known->linked = false;
	if (is_holder(g, known))
		announce(g, known, HOLDER_GONE);
	template_table_wake(g);
}

void template_table_linked(struct gosskip *g, struct known_template *known)
{
	if (!known->linked)
		template_table_wake(g);
	known->linked = true;
}

void template_table_forget(struct gosskip *g, const struct neighbour *neighbour)
{
	const struct link *link = links_find(&g->node->links, neighbour->contact.epoch);
	struct known_template *known;

	if (link && g->templates->synced && !neighbour->was_idle) {
		g->templates->synced[link->slot] = 0;
		g->templates->dropped[link->slot] = true;
		template_table_wake(g);
	}
	if (!neighbour->lost || neighbour->was_idle || g->node->config.leaf)
		return;
	map_for_each(&g->templates->by_id, known) {
		if (known->lease.holder.epoch == neighbour->contact.epoch &&
		    known->lease.state != HOLDER_GONE)
			announce(g, known, HOLDER_GONE);
	}
}

bool lease_is_better(const struct template_lease *a, const struct template_lease *b)
{
	return a->state != b->state ? a->state > b->state : a->holder.epoch < b->holder.epoch;
}

const struct contact *template_table_entry_point(const struct gosskip *g)
{
	struct template_lease self = { .state = HOLDER_WAITING, .holder = g->node->self };
	const struct template_lease *best = NULL;
	const struct known_template *known;
	bool is_candidate = false;

	map_for_each(&g->templates->by_id, known) {
		if (known->lease.holder.epoch == self.holder.epoch)
			is_candidate |= is_holder(g, known);
		else if (known->lease.state != HOLDER_GONE &&
			 (!best || lease_is_better(&known->lease, best)))
			best = &known->lease;
	}
	return !best || (is_candidate && lease_is_better(&self, best)) ? NULL : &best->holder;
}

struct neighbour *template_table_entry_neighbour(struct gosskip *g)
{
	const struct contact *contact = template_table_entry_point(g);

	return contact ? neighbour_get(g, contact) : NULL;
}

bool template_table_may_found(const struct gosskip *g)
{
	return template_table_holds_lease(g) &&
	       gosskip_now(g) >= g->templates->announced_us + TEMPLATE_SPREAD_US &&
	       !template_table_entry_point(g);
}

/*
 * Events were missed only if the template's filters could be live when this node last published
 * without it. A delayed record makes the template seem younger than it is, so the age is worked out
 * again with each later record. Filters are warned SETTLE_US after a report, so a slightly greater
 * age needs no report of its own.
 */
u64 template_table_missed_age(const struct gosskip *g, struct known_template *known,
			      u64 reported_ms)
{
	u64 age_us = known->unknown_us - MIN(known->born_us, known->unknown_us);

	if (age_us <= SETTLE_US)
		return reported_ms;
	if (rounds_past(g->node, known->unknown_us, TEMPLATE_LEASE_ROUNDS))
		known->unknown_us = 0; /* or clock drift would raise the age again */
	return age_us / MSEC > reported_ms + SETTLE_US / 2 / MSEC ? age_us / MSEC : reported_ms;
}

void template_table_announce_missed(struct gosskip *g, u64 until_us)
{
	struct known_template *known;

	map_for_each(&g->templates->by_id, known) {
		if (template_is_bare(&known->template))
			continue;
		known->unknown_us = MAX(known->unknown_us, until_us);
		known->lease.missed_age_ms =
			template_table_missed_age(g, known, known->lease.missed_age_ms);
		known->changed = true;
	}
	template_table_wake(g);
}

/*
 * When this node should take or renew the lease. The holder renews when half of it is left. Other
 * nodes wait until a quarter is left, and a random time more, so that one of them is first.
 */
static u64 plan_takeover(struct gosskip *g, struct known_template *known)
{
	enum holder_state state = known->linked ? HOLDER_LINKED : HOLDER_WAITING;
	u64 lease_us = rounds_us(g->node, TEMPLATE_LEASE_ROUNDS);

	if (!known->n_skip_nodes || g->node->config.leaf || !g->templates->informed ||
	    g->templates->leaving)
		return NEVER;
	if (!known->lease.version)
		return 0;
	if (is_holder(g, known))
		return known->lease.state != state
			       ? 0
			       : known->expires_us - MIN(lease_us / 2, known->expires_us);
	if (known->takeover_us == NEVER) {
		known->takeover_us = MAX(gosskip_now(g),
					 known->expires_us - MIN(lease_us / 4, known->expires_us));
		known->takeover_us += rng_below(&g->node->rng, rounds_us(g->node, 0.5));
	}
	return known->takeover_us;
}

u64 template_table_tend(struct gosskip *g, struct known_template *known)
{
	u64 now_us = gosskip_now(g);

	/* After a partition, an old lease may name this node for a template that it has dropped. */
	if (!known->n_skip_nodes && is_holder(g, known))
		announce(g, known, HOLDER_GONE);
	if (now_us >= plan_takeover(g, known)) {
		if (!template_table_holds_lease(g))
			g->templates->announced_us = now_us;
		if (!known->lease.version)
			known->born_us = now_us;
		known->lease.holder = g->node->self;
		announce(g, known, known->linked ? HOLDER_LINKED : HOLDER_WAITING);
	}
	if (known->n_skip_nodes)
		return plan_takeover(g, known);
	if (now_us < known->expires_us)
		return known->expires_us;
	node_trace(g->node, NULL, "shape %016" PRIx64 " has expired", known->id);
	g->templates->n_queues -= template_is_queue(&known->template);
	free(map_del(&g->templates->by_id, known->id));
	g->templates->version++;
	return NEVER;
}
