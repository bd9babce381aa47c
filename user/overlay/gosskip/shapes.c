// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/shapes.h"

#include <inttypes.h>
#include <stdlib.h>

#include "overlay/gosskip/core.h"
#include "overlay/ring/ring.h"

/* With so many shapes, new filters take coarser ones. Nodes that add at once may overshoot. */
#define FINE_SHAPES 128
#define COARSE_SHAPES 192
#define MAX_SHAPES 4096

#define LEASE_ROUNDS 240
#define GONE_ROUNDS 6

/* How long a newcomer listens for shapes, and a founder for rivals. */
#define LISTEN_US (500 * MSEC)
#define RIVALS_US (100 * MSEC)

#define MAX_MS ((u64)1 << 32)
#define MAX_VERSION ((u64)1 << 62)

void shapes_init(struct gosskip *g)
{
	g->shapes.joined_us = g->shapes.announced_us = NEVER;
	g->shapes.informed = !g->node->config.has_seeds && !g->node->config.leaf;
}

void shapes_free(struct gosskip *g)
{
	map_free_values(&g->shapes.by_id);
	free(g->shapes.told);
}

static u64 id_of(const struct filter_template *shape)
{
	u64 id = shape->len;

	for (size_t i = 0; i < shape->len; i++)
		id = mix64(id << 8 ^ id >> 56 ^ shape->bytes[i]);
	return id | 1;
}

/* All of a node's wildcards of one shape share a place, outside every event's span. */
void shapes_bare_key(const struct filter_template *shape, struct order_key *key)
{
	memset(key, 0, sizeof(*key));
	key->bytes[0] = UINT8_MAX;
	put_u64(&ENCODER(key->bytes + 1, sizeof(u64)), id_of(shape));
}

bool gosskip_admits_queue(const struct gosskip *g, const struct filter_template *shape, u64 *id)
{
	*id = id_of(shape);
	return g->shapes.n_queues < VINE_MAX_QUEUES || map_get(&g->shapes.by_id, *id);
}

void shapes_place(const struct gosskip *g, const char *pattern, const struct filter *where,
		  struct gosskip_group *group, struct order_key *key)
{
	static const u32 limits[ORDER_LEVELS] = { FINE_SHAPES, COARSE_SHAPES, UINT32_MAX };
	const struct map *table = &g->shapes.by_id;

	for (unsigned int level = 0; level < ORDER_LEVELS; level++) {
		group->id = order_coarse_key(pattern, where, level, &group->template, key);
		group->template_id = id_of(&group->template);
		group->coarse = level > 0;
		if (table->count - g->shapes.n_queues < limits[level] ||
		    map_get(table, group->template_id))
			break;
	}
	if (!where)
		shapes_bare_key(&group->template, key);
}

static void review(struct gosskip *g)
{
	g->shapes.due_us = 0;
	gosskip_wake(g, gosskip_now(g));
}

static struct known_shape *add(struct gosskip *g, const struct filter_template *shape)
{
	struct known_shape *known = xcalloc(1, sizeof(*known));

	known->id = id_of(shape);
	known->shape = *shape;
	known->born_us = gosskip_now(g);
	known->blind_us = g->shapes.asked_us;
	known->take_us = NEVER;
	known->credit = FIRST_CREDIT;
	map_put(&g->shapes.by_id, known->id, known);
	node_trace(g->node, NULL, "shape %016" PRIx64 " is known", known->id);
	g->shapes.n_queues += template_is_queue(shape);
	g->shapes.version++;
	return known;
}

struct known_shape *shapes_hold(struct gosskip *g, const struct filter_template *shape)
{
	struct known_shape *known = map_get(&g->shapes.by_id, id_of(shape));

	if (!known)
		known = add(g, shape);
	if (!known->places++)
		review(g);
	return known;
}

static bool is_holder(const struct gosskip *g, const struct known_shape *known)
{
	return known->news.holder.epoch == g->node->self.epoch && known->news.state != HOLDER_GONE;
}

static void announce(struct gosskip *g, struct known_shape *known, enum holder_state state)
{
	known->news.version = MIN(known->news.version + 1, MAX_VERSION - 1);
	known->news.state = state;
	known->expires_us = gosskip_now(g) +
			    rounds_us(g->node, state == HOLDER_GONE ? GONE_ROUNDS : LEASE_ROUNDS);
	known->take_us = NEVER;
	known->untold = true;
	review(g);
}

void shapes_release(struct gosskip *g, struct known_shape *known)
{
	if (!--known->places)
		shapes_resign(g, known);
}

void shapes_resign(struct gosskip *g, struct known_shape *known)
{
	known->linked = false;
	if (is_holder(g, known))
		announce(g, known, HOLDER_GONE);
	review(g);
}

void shapes_linked(struct gosskip *g, struct known_shape *known)
{
	if (!known->linked)
		review(g);
	known->linked = true;
}

void shapes_forget(struct gosskip *g, const struct partner *partner)
{
	const struct link *link = links_find(&g->node->links, partner->contact.epoch);
	struct known_shape *known;

	if (link && g->shapes.told && !partner->was_idle) {
		g->shapes.told[link->slot] = 0;
		g->shapes.missed[link->slot] = true;
		review(g);
	}
	if (!partner->lost || partner->was_idle || g->node->config.leaf)
		return;
	map_for_each(&g->shapes.by_id, known) {
		if (known->news.holder.epoch == partner->contact.epoch &&
		    known->news.state != HOLDER_GONE)
			announce(g, known, HOLDER_GONE);
	}
}

static bool is_better_way(const struct shape_news *a, const struct shape_news *b)
{
	return a->state != b->state ? a->state > b->state : a->holder.epoch < b->holder.epoch;
}

const struct contact *shapes_way_in(const struct gosskip *g)
{
	struct shape_news self = { .state = HOLDER_WAITING, .holder = g->node->self };
	const struct shape_news *best = NULL;
	const struct known_shape *known;
	bool is_candidate = false;

	map_for_each(&g->shapes.by_id, known) {
		if (known->news.holder.epoch == self.holder.epoch)
			is_candidate |= is_holder(g, known);
		else if (known->news.state != HOLDER_GONE &&
			 (!best || is_better_way(&known->news, best)))
			best = &known->news;
	}
	return !best || (is_candidate && is_better_way(&self, best)) ? NULL : &best->holder;
}

bool shapes_may_found(const struct gosskip *g)
{
	const struct known_shape *known;
	bool keeps = false;

	map_for_each(&g->shapes.by_id, known)
		keeps |= is_holder(g, known);
	return keeps && gosskip_now(g) >= g->shapes.announced_us + RIVALS_US && !shapes_way_in(g);
}

void put_shape(struct encoder *e, const struct filter_template *shape)
{
	put_u8(e, shape->len);
	put_bytes(e, shape->bytes, shape->len);
}

void get_shape(struct decoder *d, struct filter_template *shape)
{
	*shape = (struct filter_template){ .len = (u8)get_u8(d) };
	if (shape->len > TEMPLATE_MAX_BYTES)
		d->bad = true;
	else
		get_copy(d, shape->bytes, shape->len);
	d->bad = d->bad || !template_is_valid(shape);
}

static void tell(struct gosskip *g, struct partner *to, const struct known_shape *known)
{
	u64 now_us = gosskip_now(g);
	RECORD(record, RECORD_SHAPE);

	if (!known->news.version || now_us >= known->expires_us)
		return;
	put_shape(&record, &known->shape);
	put_varint(&record, known->news.version);
	put_varint(&record, known->news.state);
	put_contact(&record, &known->news.holder);
	put_varint(&record, known->news.lapse_ms);
	put_varint(&record, MIN((now_us - known->born_us) / MSEC, MAX_MS - 1));
	put_varint(&record, MIN((known->expires_us - now_us) / MSEC, MAX_MS - 1));
	partner_send(g, to, &record);
}

static bool supersedes(const struct shape_news *a, const struct shape_news *b)
{
	return a->version != b->version ? a->version > b->version : is_better_way(a, b);
}

static void take_lapse(struct gosskip *g, struct known_shape *known, u64 lapse_ms)
{
	struct place *place;

	if (lapse_ms <= known->news.lapse_ms)
		return;
	known->news.lapse_ms = lapse_ms;
	known->untold = true;
	places_for_each(g, place) {
		if (place->shape == known && place->live)
			place_doubt(g, place, gosskip_now(g) + SETTLE_US);
	}
}

static bool keeps_any(const struct gosskip *g)
{
	const struct known_shape *known;

	map_for_each(&g->shapes.by_id, known) {
		if (is_holder(g, known))
			return true;
	}
	return false;
}

/* Two lease holders may be in two rings, so each makes sure of one that is new to it. */
static void take_news(struct gosskip *g, struct known_shape *known, struct shape_news news,
		      u64 lease_us)
{
	if (news.state == HOLDER_LINKED && news.holder.epoch != g->node->self.epoch &&
	    (news.holder.epoch != known->news.holder.epoch || news.state != known->news.state) &&
	    g->routing.count && keeps_any(g))
		seek_check(g, &news.holder);
	news.lapse_ms = known->news.lapse_ms;
	known->news = news;
	known->expires_us = gosskip_now(g) + MIN(lease_us, rounds_us(g->node, 4 * LEASE_ROUNDS));
	known->take_us = NEVER;
	known->untold = true;
}

/* Each side of a partition may bring a shape forth, and the older birth counts. */
static void take_age(struct known_shape *known, u64 born_us)
{
	known->untold |= born_us + RIVALS_US < known->born_us;
	known->born_us = MIN(known->born_us, born_us);
}

/*
 * The shape's age when a publisher here last did not know of it, if its filters may have been live
 * by then, and else 0. A record that was held up makes the shape seem younger, so this is worked
 * out again with later ones. Filters report a lapse SETTLE_US late, which covers one a little after
 * it.
 */
static u64 own_lapse_ms(const struct gosskip *g, struct known_shape *known, u64 reported_ms)
{
	u64 age_us = known->blind_us - MIN(known->born_us, known->blind_us);

	if (age_us <= SETTLE_US)
		return 0;
	if (rounds_past(g->node, known->blind_us, LEASE_ROUNDS))
		known->blind_us = 0; /* or the clocks' drift would in time make it a new lapse */
	return age_us / MSEC > reported_ms + SETTLE_US / 2 / MSEC ? age_us / MSEC : 0;
}

void shapes_announce_lapse(struct gosskip *g, u64 until_us)
{
	struct known_shape *known;

	map_for_each(&g->shapes.by_id, known) {
		if (template_is_bare(&known->shape))
			continue;
		known->blind_us = MAX(known->blind_us, until_us);
		known->news.lapse_ms =
			own_lapse_ms(g, known, known->news.lapse_ms) ?: known->news.lapse_ms;
		known->untold = true;
	}
	review(g);
}

bool shapes_receive(struct gosskip *g, struct partner *from, struct decoder *d)
{
	u64 now_us = gosskip_now(g), age_us, lease_us;
	struct known_shape *known;
	struct shape_news news;
	struct filter_template shape;

	get_shape(d, &shape);
	news.version = get_bounded(d, MAX_VERSION);
	news.state = (enum holder_state)get_bounded(d, HOLDER_STATES);
	get_contact(d, &news.holder, &from->contact);
	news.lapse_ms = get_bounded(d, MAX_VERSION);
	age_us = get_bounded(d, MAX_MS) * MSEC;
	lease_us = get_bounded(d, MAX_MS) * MSEC;
	if (d->bad || !news.version)
		return false;
	known = map_get(&g->shapes.by_id, id_of(&shape));

	/* One on its last legs may have just expired here, and must not come back. */
	if (!known && lease_us < g->node->config.round_us)
		return true;
	if (!known && g->shapes.by_id.count >= MAX_SHAPES) {
		g->stats.refused++;
		return true;
	}
	if (!known)
		known = add(g, &shape);
	take_age(known, now_us - MIN(age_us, now_us));
	news.lapse_ms = MAX(news.lapse_ms, known->news.lapse_ms);
	news.lapse_ms = own_lapse_ms(g, known, news.lapse_ms) ?: news.lapse_ms;
	if (supersedes(&news, &known->news))
		take_news(g, known, news, lease_us);
	else if (news.version < known->news.version)
		tell(g, from, known);
	take_lapse(g, known, news.lapse_ms);
	if (known->untold)
		review(g);
	return true;
}

bool shapes_receive_retell(struct gosskip *g, struct partner *from, struct decoder *d)
{
	const struct link *link = links_find(&g->node->links, from->contact.epoch);

	if (link && g->shapes.told) {
		g->shapes.told[link->slot] = 0;
		review(g);
	}
	return !d->bad;
}

/* The lease holder renews at half of the lease. The others wait longer, by differing times. */
static u64 plan_takeover(struct gosskip *g, struct known_shape *known)
{
	enum holder_state state = known->linked ? HOLDER_LINKED : HOLDER_WAITING;
	u64 lease_us = rounds_us(g->node, LEASE_ROUNDS);

	if (!known->places || g->node->config.leaf || !g->shapes.informed || g->shapes.leaving)
		return NEVER;
	if (!known->news.version)
		return 0;
	if (is_holder(g, known))
		return known->news.state != state
			       ? 0
			       : known->expires_us - MIN(lease_us / 2, known->expires_us);
	if (known->take_us == NEVER) {
		known->take_us = MAX(gosskip_now(g),
				     known->expires_us - MIN(lease_us / 4, known->expires_us));
		known->take_us += rng_below(&g->node->rng, rounds_us(g->node, 0.5));
	}
	return known->take_us;
}

/* Returns when to look again. */
static u64 tend(struct gosskip *g, struct known_shape *known)
{
	u64 now_us = gosskip_now(g);

	/* Old news from the other side of a partition may name this node for a shape it has
	 * dropped. */
	if (!known->places && is_holder(g, known))
		announce(g, known, HOLDER_GONE);
	if (now_us >= plan_takeover(g, known)) {
		if (!keeps_any(g))
			g->shapes.announced_us = now_us;
		if (!known->news.version)
			known->born_us = now_us;
		known->news.holder = g->node->self;
		announce(g, known, known->linked ? HOLDER_LINKED : HOLDER_WAITING);
	}
	if (known->places)
		return plan_takeover(g, known);
	if (now_us < known->expires_us)
		return known->expires_us;
	node_trace(g->node, NULL, "shape %016" PRIx64 " has expired", known->id);
	g->shapes.n_queues -= template_is_queue(&known->shape);
	free(map_del(&g->shapes.by_id, known->id));
	g->shapes.version++;
	return NEVER;
}

/*
 * A neighbour that has not heard of a lease holder's end may hold the shape, which has expired
 * everywhere else by now. Only its own table can bring the shape back.
 */
static void ask_to_retell(struct gosskip *g, const struct link *link)
{
	RECORD(record, RECORD_RETELL);

	g->shapes.missed[link->slot] = false;
	partner_send(g, partner_get(g, &link->contact), &record);
}

/* A new link gets the whole table, and the others what has changed. */
static void spread(struct gosskip *g)
{
	struct shapes *shapes = &g->shapes;
	struct known_shape *known;
	const struct link *link;
	bool has_news = false;

	map_for_each(&shapes->by_id, known)
		has_news |= known->untold;
	if (!shapes->told)
		shapes->told = xcalloc(MAX_LINKS, sizeof(*shapes->told));
	links_for_each(&g->node->links, link) {
		if (link->up && shapes->missed[link->slot])
			ask_to_retell(g, link);
		if (!link->up || (!has_news && shapes->told[link->slot] == link->nonce))
			continue;
		map_for_each(&shapes->by_id, known) {
			if (known->news.version &&
			    (known->untold || shapes->told[link->slot] != link->nonce))
				tell(g, partner_get(g, &link->contact), known);
		}
		shapes->told[link->slot] = link->nonce;
	}
	map_for_each(&shapes->by_id, known)
		known->untold = false;
}

static u64 await_news(struct gosskip *g)
{
	struct shapes *shapes = &g->shapes;

	if (shapes->joined_us == NEVER && (g->node->ring->joined || g->node->leaf.joined))
		shapes->joined_us = gosskip_now(g);
	if (shapes->joined_us == NEVER)
		return NEVER;
	if (gosskip_now(g) < shapes->joined_us + LISTEN_US)
		return shapes->joined_us + LISTEN_US;
	shapes->informed = true;
	shapes->version++;
	review(g);
	return NEVER;
}

u64 shapes_run(struct gosskip *g)
{
	struct shapes *shapes = &g->shapes;
	u64 informed_us = shapes->informed ? NEVER : await_news(g), due_us = NEVER;
	struct known_shape *known;

	if (gosskip_now(g) >= shapes->due_us || shapes->links_made != g->node->stats.links_made) {
		map_for_each(&shapes->by_id, known)
			due_us = earlier(due_us, tend(g, known));
		if (shapes->by_id.count || shapes->told)
			spread(g);
		shapes->links_made = g->node->stats.links_made;
		shapes->due_us = due_us;
	}
	return earlier(informed_us, shapes->due_us);
}
