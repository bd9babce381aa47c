// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/template_gossip.h"

#include "overlay/gosskip/join.h"
#include "overlay/gosskip/template.h"
#include "overlay/ring/ring.h"

#define MAX_TEMPLATES 4096
#define MAX_MS ((u64)1 << 32)

/* How long a node that has just joined listens, before it believes that its table is complete. */
#define LISTEN_US (500 * MSEC)

static void send_template(struct gosskip *g, struct neighbour *to,
			  const struct known_template *known)
{
	u64 now_us = gosskip_now(g);
	RECORD(record, RECORD_TEMPLATE);

	if (!known->lease.version || now_us >= known->expires_us)
		return;
	put_template(&record, &known->template);
	put_varint(&record, known->lease.version);
	put_varint(&record, known->lease.state);
	put_contact(&record, &known->lease.holder);
	put_varint(&record, known->lease.missed_age_ms);
	put_varint(&record, MIN((now_us - known->born_us) / MSEC, MAX_MS - 1));
	put_varint(&record, MIN((known->expires_us - now_us) / MSEC, MAX_MS - 1));
	neighbour_send(g, to, &record);
}

static bool supersedes(const struct template_lease *a, const struct template_lease *b)
{
	return a->version != b->version ? a->version > b->version : lease_is_better(a, b);
}

static void take_missed_age(struct gosskip *g, struct known_template *known, u64 missed_age_ms)
{
	struct skip_node *snode;

	if (missed_age_ms <= known->lease.missed_age_ms)
		return;
	known->lease.missed_age_ms = missed_age_ms;
	known->changed = true;
	skip_nodes_for_each(g, snode) {
		if (snode->template == known && snode->live)
			skip_node_warn(g, snode, gosskip_now(g) + SETTLE_US);
	}
}

/*
 * Two lease holders may be in two separate rings, so a holder checks the ring through each other
 * holder that is new to it.
 */
static void take_lease(struct gosskip *g, struct known_template *known, struct template_lease lease,
		       u64 lease_us)
{
	if (lease.state == HOLDER_LINKED && lease.holder.epoch != g->node->self.epoch &&
	    (lease.holder.epoch != known->lease.holder.epoch ||
	     lease.state != known->lease.state) &&
	    g->routing->count && template_table_holds_lease(g))
		join_check_ring(g, &lease.holder);
	lease.missed_age_ms = known->lease.missed_age_ms;
	known->lease = lease;
	known->expires_us =
		gosskip_now(g) + MIN(lease_us, rounds_us(g->node, 4 * TEMPLATE_LEASE_ROUNDS));
	known->takeover_us = NEVER;
	known->changed = true;
}

/* Each side of a partition may have created the template. The earlier creation counts. */
static void take_age(struct known_template *known, u64 born_us)
{
	known->changed |= born_us + TEMPLATE_SPREAD_US < known->born_us;
	known->born_us = MIN(known->born_us, born_us);
}

bool template_gossip_receive(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	u64 now_us = gosskip_now(g), age_us, lease_us;
	struct known_template *known;
	struct template_lease lease;
	struct filter_template template;

	get_template(d, &template);
	lease.version = get_bounded(d, TEMPLATE_MAX_VERSION);
	lease.state = (enum holder_state)get_bounded(d, HOLDER_STATES);
	get_contact(d, &lease.holder, &from->contact);
	lease.missed_age_ms = get_bounded(d, TEMPLATE_MAX_VERSION);
	age_us = get_bounded(d, MAX_MS) * MSEC;
	lease_us = get_bounded(d, MAX_MS) * MSEC;
	if (d->bad || !lease.version)
		return false;
	known = map_get(&g->templates->by_id, template_id(&template));

	/* A template that is about to expire may just have expired here. Do not revive it. */
	if (!known && lease_us < g->node->config.round_us)
		return true;
	if (!known && g->templates->by_id.count >= MAX_TEMPLATES) {
		g->stats.refused++;
		return true;
	}
	if (!known)
		known = template_table_add(g, &template);
	take_age(known, now_us - MIN(age_us, now_us));
	lease.missed_age_ms = MAX(lease.missed_age_ms, known->lease.missed_age_ms);
	lease.missed_age_ms = template_table_missed_age(g, known, lease.missed_age_ms);
	if (supersedes(&lease, &known->lease))
		take_lease(g, known, lease, lease_us);
	else if (lease.version < known->lease.version)
		send_template(g, from, known);
	take_missed_age(g, known, lease.missed_age_ms);
	if (known->changed)
		template_table_wake(g);
	return true;
}

bool template_gossip_receive_resync(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	const struct link *link = links_find(&g->node->links, from->contact.epoch);

	if (link && g->templates->synced) {
		g->templates->synced[link->slot] = 0;
		template_table_wake(g);
	}
	return !d->bad;
}

/*
 * After records were dropped, the peer may still hold a template that has expired everywhere else,
 * because it never heard that the lease holder was gone. Only the peer's own table can bring that
 * template back, so ask for the whole table.
 */
static void ask_to_resync(struct gosskip *g, const struct link *link)
{
	RECORD(record, RECORD_RESYNC);

	g->templates->dropped[link->slot] = false;
	neighbour_send(g, neighbour_get(g, &link->contact), &record);
}

static void send_changes(struct gosskip *g)
{
	struct template_table *templates = g->templates;
	struct known_template *known;
	const struct link *link;
	bool has_changes = false;

	map_for_each(&templates->by_id, known)
		has_changes |= known->changed;
	if (!templates->synced)
		templates->synced = xcalloc(MAX_LINKS, sizeof(*templates->synced));
	links_for_each(&g->node->links, link) {
		if (link->up && templates->dropped[link->slot])
			ask_to_resync(g, link);
		if (!link->up || (!has_changes && templates->synced[link->slot] == link->nonce))
			continue;
		map_for_each(&templates->by_id, known) {
			if (known->lease.version &&
			    (known->changed || templates->synced[link->slot] != link->nonce))
				send_template(g, neighbour_get(g, &link->contact), known);
		}
		templates->synced[link->slot] = link->nonce;
	}
	map_for_each(&templates->by_id, known)
		known->changed = false;
}

static u64 await_informed(struct gosskip *g)
{
	struct template_table *templates = g->templates;

	if (templates->joined_us == NEVER && (g->node->ring->joined || g->node->leaf.joined))
		templates->joined_us = gosskip_now(g);
	if (templates->joined_us == NEVER)
		return NEVER;
	if (gosskip_now(g) < templates->joined_us + LISTEN_US)
		return templates->joined_us + LISTEN_US;
	templates->informed = true;
	templates->version++;
	template_table_wake(g);
	return NEVER;
}

u64 template_gossip_run(struct gosskip *g)
{
	struct template_table *templates = g->templates;
	u64 informed_us = templates->informed ? NEVER : await_informed(g), due_us = NEVER;
	struct known_template *known;

	if (gosskip_now(g) >= templates->due_us ||
	    templates->links_made != g->node->stats.links_made) {
		map_for_each(&templates->by_id, known)
			due_us = earlier(due_us, template_table_tend(g, known));
		if (templates->by_id.count || templates->synced)
			send_changes(g);
		templates->links_made = g->node->stats.links_made;
		templates->due_us = due_us;
	}
	return earlier(informed_us, templates->due_us);
}
