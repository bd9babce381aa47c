// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/outbox.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"

#define ROOM_PARCELS 1024
#define ROOM_SPANS 8192
#define MAX_SPANS 65536
#define MAX_PIECES 131072

#define MIN_WINDOW 32
#define MAX_WINDOW 256
#define LOOKAHEAD MAX_WINDOW
#define MAX_CREDIT 32

#define FIRST_RTT_US (50 * MSEC)
#define MIN_TIMEOUT_US (20 * MSEC)
#define MAX_BACKOFF_US SEC

/* After so many tries a span goes as ordinary messages, every other time by a detour. */
#define KEYED_TRIES 4

#define GUIDE_IDLE_US (10 * SEC)

struct parcel {
	TAILQ_ENTRY(parcel) entry;
	LIST_HEAD(, span) spans;
	u64 number;
	u64 published_us;
	enum audience audience;
	bool left;
	size_t len, attrs_len;
	u8 bytes[]; /* the parcel, the attributes and the topic */
};

struct span {
	TAILQ_ENTRY(span) entry;
	LIST_ENTRY(span) sibling;
	struct parcel *parcel; /* NULL for a regret */
	u64 shape_id;
	u32 ticket;
	struct timer timer;
	struct stretch whole;
	struct stretch *pieces; /* what is not covered, in order; NULL while that is all of it */
	size_t n_pieces;
	unsigned int probes, tries;
	bool waiting;
	bool in_flight; /* on a first try, which is what the window counts */
	bool blind;	/* it left on credit */
};

enum outlook {
	OUTLOOK_UNKNOWN,
	OUTLOOK_EMPTY,
	OUTLOOK_WANTED,
};

void outbox_init(struct gosskip *g)
{
	struct outbox *outbox = &g->outbox;

	TAILQ_INIT(&outbox->parcels);
	TAILQ_INIT(&outbox->waiting);
	outbox->window = MIN_WINDOW;
}

u64 gosskip_settled(const struct gosskip *g)
{
	const struct parcel *first = TAILQ_FIRST(&g->outbox.parcels);

	return first ? first->number - 1 : g->outbox.last_number;
}

bool gosskip_has_room(const struct gosskip *g)
{
	const struct outbox *outbox = &g->outbox;

	return outbox->n_parcels < ROOM_PARCELS && outbox->tickets.count < ROOM_SPANS &&
	       outbox->last_number - gosskip_settled(g) < PARCEL_WINDOW / 2;
}

static struct span *span_new(struct outbox *outbox, const struct stretch *whole)
{
	struct span *span = xcalloc(1, sizeof(*span));

	/* Ticket 0 is for renewals, which no span waits for. */
	outbox->last_ticket += 1 + (outbox->last_ticket == UINT32_MAX);
	span->ticket = outbox->last_ticket;
	span->whole = *whole;
	span->waiting = true;
	map_put(&outbox->tickets, span->ticket, span);
	TAILQ_INSERT_TAIL(&outbox->waiting, span, entry);
	return span;
}

static void stop_waiting(struct outbox *outbox, struct span *span)
{
	if (span->waiting)
		TAILQ_REMOVE(&outbox->waiting, span, entry);
	span->waiting = false;
}

static void set_in_flight(struct outbox *outbox, struct span *span, bool in_flight)
{
	outbox->in_flight += in_flight - span->in_flight;
	span->in_flight = in_flight;
}

static void span_free(struct outbox *outbox, struct span *span)
{
	stop_waiting(outbox, span);
	set_in_flight(outbox, span, false);
	timer_set(&outbox->timers, &span->timer, NEVER);
	map_del(&outbox->tickets, span->ticket);
	if (span->parcel)
		LIST_REMOVE(span, sibling);
	else
		outbox->regretting = NULL;
	outbox->n_pieces -= span->n_pieces;
	free(span->pieces);
	free(span);
}

static void settle(struct gosskip *g, struct parcel *parcel)
{
	struct outbox *outbox = &g->outbox;

	if (outbox->unplanned == parcel)
		outbox->unplanned = TAILQ_NEXT(parcel, entry);
	TAILQ_REMOVE(&outbox->parcels, parcel, entry);
	outbox->n_parcels--;
	outbox->progressed = true;
	free(parcel);
}

static void complete(struct gosskip *g, struct span *span)
{
	struct parcel *parcel = span->parcel;

	span_free(&g->outbox, span);
	if (!parcel || !LIST_EMPTY(&parcel->spans))
		return;
	g->stats.stopped += !parcel->left;
	settle(g, parcel);
}

static void regret(struct outbox *outbox, const struct position *from, const struct position *to)
{
	if (!outbox->has_regret || position_below(from, &outbox->regret.from))
		outbox->regret.from = *from;
	if (!outbox->has_regret || position_below(&outbox->regret.to, to))
		outbox->regret.to = *to;
	outbox->has_regret = true;
}

static void give_up(struct gosskip *g, struct parcel *parcel)
{
	struct stretch all = stretch_of_all();
	struct span *span, *next;

	if (parcel == g->outbox.unplanned)
		regret(&g->outbox, &all.from, &all.to);
	for (span = LIST_FIRST(&parcel->spans); span; span = next) {
		next = LIST_NEXT(span, sibling);
		if (span->pieces)
			regret(&g->outbox, &span->pieces[0].from,
			       &span->pieces[span->n_pieces - 1].to);
		else
			regret(&g->outbox, &span->whole.from, &span->whole.to);
		span_free(&g->outbox, span);
	}
	g->stats.given_up++;
	settle(g, parcel);
}

u64 outbox_add(struct gosskip *g, enum audience audience, const char *topic,
	       const struct record *record)
{
	size_t size = record->payload_len + record->attrs_len + strlen(topic) + 1;
	struct parcel *parcel = xcalloc(1, sizeof(*parcel) + size);
	struct encoder e = ENCODER(parcel->bytes, size);
	struct outbox *outbox = &g->outbox;

	if (outbox->last_number - gosskip_settled(g) == PARCEL_WINDOW)
		give_up(g, TAILQ_FIRST(&outbox->parcels));
	parcel->number = ++outbox->last_number;
	parcel->published_us = gosskip_now(g);
	parcel->audience = audience;
	parcel->len = record->payload_len;
	parcel->attrs_len = record->attrs_len;
	put_bytes(&e, record->payload, record->payload_len);
	put_bytes(&e, record->attrs, record->attrs_len);
	put_bytes(&e, topic, strlen(topic));
	TAILQ_INSERT_TAIL(&outbox->parcels, parcel, entry);
	outbox->n_parcels++;
	if (!outbox->unplanned)
		outbox->unplanned = parcel;
	gosskip_wake(g, gosskip_now(g));
	return parcel->number;
}

static void plan(struct gosskip *g, struct parcel *parcel)
{
	const u8 *attrs = parcel->bytes + parcel->len;
	const char *topic = (const char *)attrs + parcel->attrs_len;
	const struct known_shape *known;
	struct key_span keys;

	g->shapes.asked_us = MAX(g->shapes.asked_us, parcel->published_us);
	map_for_each(&g->shapes.by_id, known) {
		struct stretch whole;
		struct span *span;

		if (shape_audience(&known->shape) != parcel->audience ||
		    !order_span(&known->shape, topic, attrs, parcel->attrs_len, &keys))
			continue;
		whole = stretch_of_span(&keys);
		span = span_new(&g->outbox, &whole);
		span->parcel = parcel;
		span->shape_id = known->id;
		LIST_INSERT_HEAD(&parcel->spans, span, sibling);
	}
	g->outbox.unplanned = TAILQ_NEXT(parcel, entry);
	if (LIST_EMPTY(&parcel->spans)) {
		g->stats.stopped++;
		settle(g, parcel);
	}
}

/* Returns whether there is a way out. *guide is NULL where the routing table is the way. */
static bool find_way(struct gosskip *g, const struct contact **guide)
{
	struct outbox *outbox = &g->outbox;
	const struct link *parent = leaf_parent(g->node);
	const struct contact *keeper;

	*guide = parent ? &parent->contact : NULL;
	if (g->node->config.leaf || g->spots.count)
		return parent || !g->node->config.leaf;
	if (!outbox->guide || outbox->guide->lost) {
		keeper = shapes_way_in(g);
		partner_assign(g, &outbox->guide, keeper ? partner_get(g, keeper) : NULL);
		outbox->guide_is_keeper = true;
	}
	outbox->busy_us = gosskip_now(g);
	if (!outbox->guide || !partner_is_sound(outbox->guide) || !g->partners.address.port)
		return false;
	*guide = &outbox->guide->contact;
	return true;
}

static struct envelope envelope_for(const struct gosskip *g, enum errand errand, u32 ticket)
{
	const struct link *parent = leaf_parent(g->node);
	struct envelope envelope = { .errand = errand, .sender = g->node->self, .ticket = ticket };

	envelope.sender.addr = g->partners.address;
	if (parent)
		envelope.sender = parent->contact;
	envelope.stamp_us = (u32)gosskip_now(g);
	envelope.letter.origin = g->node->self.epoch;
	envelope.letter.number = envelope.letter.floor = gosskip_settled(g);
	return envelope;
}

/* A node that this one knows of, and that may know better. */
static const struct contact *detour(struct gosskip *g)
{
	const struct spot *spot = g->spots.all[rng_below(&g->node->rng, g->spots.count)];

	return spot->host != &g->partners.self && partner_is_sound(spot->host)
		       ? &spot->host->contact
		       : NULL;
}

static void arm(struct gosskip *g, struct span *span, unsigned int tries)
{
	struct outbox *outbox = &g->outbox;
	u64 timeout_us =
		outbox->rtt_us ? outbox->rtt_us + 4 * outbox->rtt_spread_us : 4 * FIRST_RTT_US;

	timeout_us = MAX(timeout_us, MIN_TIMEOUT_US);
	timeout_us = MAX(timeout_us, MIN(timeout_us << MIN(tries, 8), MAX_BACKOFF_US));
	timer_set(&outbox->timers, &span->timer, gosskip_now(g) + timeout_us);
}

static void transmit(struct gosskip *g, struct span *span, bool probe, const struct contact *guide)
{
	struct parcel *parcel = probe ? NULL : span->parcel;
	enum errand errand = probe ? ERRAND_PROBE : parcel ? ERRAND_PARCEL : ERRAND_REGRET;
	struct envelope envelope = envelope_for(g, errand, span->ticket);
	unsigned int tries = probe ? span->probes++ : span->tries++;
	size_t n = MAX(span->n_pieces, 1);
	struct stretch *pieces;
	bool left;

	if (parcel) {
		envelope.letter.number = parcel->number;
		envelope.letter.bytes = parcel->bytes;
		envelope.letter.len = parcel->len;
		g->stats.resent += !!tries;
	}
	g->stats.probes += probe;
	set_in_flight(&g->outbox, span, !tries);
	arm(g, span, tries);
	if (!guide && tries >= KEYED_TRIES && tries % 2)
		guide = detour(g);
	if (tries < KEYED_TRIES && !span->pieces && errand != ERRAND_REGRET) {
		left = spread_keyed(g, &envelope, &span->whole, guide);
	} else {
		pieces = span->pieces ? span->pieces : &span->whole;
		left = spread_stretches(g, &envelope, pieces, n, guide);
	}
	if (parcel && left && !parcel->left) {
		parcel->left = true;
		g->stats.sent++;
	}
}

static void renew(struct gosskip *g, struct proxy *proxy, const struct stretch *span)
{
	struct envelope envelope = envelope_for(g, ERRAND_PROBE, 0);
	const struct contact *guide;

	if (proxy->renewing || gosskip_now(g) + PROXY_LEASE_US / 3 < proxy->until_us ||
	    !find_way(g, &guide))
		return;
	proxy->renewing = true;
	g->stats.probes++;
	spread_keyed(g, &envelope, span, guide);
}

/* A lease need only have run until the parcel was published: later filters have no right to it. */
static enum outlook foresee(struct gosskip *g, const struct span *span)
{
	const struct stretch *whole = &span->whole;
	const struct spot *spot;
	struct proxy *proxy;

	if (!span->parcel)
		return g->shapes.by_id.count ? OUTLOOK_WANTED : OUTLOOK_EMPTY;
	if (!map_get(&g->shapes.by_id, span->shape_id))
		return OUTLOOK_EMPTY;
	spot = spots_after(g, &whole->from);
	if (span->tries || (spot && position_below(&spot->at, &whole->to)))
		return OUTLOOK_WANTED;
	proxy = proxies_around(&g->outbox.proxies, whole);
	if (proxy && span->parcel->published_us < proxy->until_us) {
		renew(g, proxy, whole);
		return OUTLOOK_EMPTY;
	}
	return proxies_show_place(&g->outbox.proxies, whole) ? OUTLOOK_WANTED : OUTLOOK_UNKNOWN;
}

/* Takes a span one step on. Returns false if those after it must not overtake it. */
static bool advance(struct gosskip *g, struct span *span, bool may_leave)
{
	struct outbox *outbox = &g->outbox;
	struct known_shape *known = map_get(&g->shapes.by_id, span->shape_id);
	enum outlook outlook = foresee(g, span);
	bool asks = outlook == OUTLOOK_UNKNOWN && (span->probes || !known->credit);
	const struct contact *guide;

	if (outlook == OUTLOOK_EMPTY) {
		complete(g, span);
		return true;
	}
	if (span->waiting && !span->in_flight && outbox->in_flight >= outbox->window)
		return false;
	if (!find_way(g, &guide)) {
		if (!span->waiting)
			arm(g, span, span->tries + span->probes);
		return false;
	}
	if (asks && !(span->waiting && span->in_flight))
		transmit(g, span, true, guide);
	if (asks || !may_leave)
		return false;
	if (outlook == OUTLOOK_UNKNOWN) {
		known->credit--;
		span->blind = true;
	} else if (known && span->probes && !span->tries) {
		known->credit = MIN(known->credit + 1, MAX_CREDIT);
	}
	stop_waiting(outbox, span);
	transmit(g, span, false, guide);
	return true;
}

static void pump(struct gosskip *g)
{
	struct span *span = TAILQ_FIRST(&g->outbox.waiting), *next;
	unsigned int held_up = 0;

	for (; span && held_up < LOOKAHEAD; span = next) {
		next = TAILQ_NEXT(span, entry);
		held_up += !advance(g, span, !held_up);
	}
}

/* Order is not kept under loss, so a probe that has timed out holds nothing up. */
static void time_out(struct gosskip *g, struct span *span)
{
	struct outbox *outbox = &g->outbox;

	if (span->in_flight &&
	    gosskip_now(g) >= outbox->shrunk_us + MAX(outbox->rtt_us, MIN_TIMEOUT_US)) {
		outbox->window = MAX(outbox->window / 2, MIN_WINDOW);
		outbox->shrunk_us = gosskip_now(g);
	}
	if (span->tries + span->probes > KEYED_TRIES && outbox->guide) {
		const struct contact *keeper = shapes_way_in(g);

		if (keeper && keeper->epoch != outbox->guide->contact.epoch)
			partner_assign(g, &outbox->guide, NULL);
	}
	set_in_flight(outbox, span, false);
	stop_waiting(outbox, span);
	advance(g, span, true);
}

/* Returns whether nothing is left. At the bound a piece is not split, and goes again whole. */
static bool subtract(struct outbox *outbox, struct span *span, const struct stretch *covered)
{
	const struct stretch *old = span->pieces ? span->pieces : &span->whole;
	size_t n_old = MAX(span->n_pieces, 1), first = 0, end, n_rest = 0, n;
	struct stretch rest[2];

	for (end = n_old; first < end;) {
		size_t middle = (first + end) / 2;

		if (position_below(&covered->from, &old[middle].to))
			end = middle;
		else
			first = middle + 1;
	}
	while (end < n_old && position_below(&old[end].from, &covered->to))
		end++;
	if (first == end)
		return false;
	if (position_below(&old[first].from, &covered->from))
		rest[n_rest++] = (struct stretch){ old[first].from, covered->from };
	if (position_below(&covered->to, &old[end - 1].to))
		rest[n_rest++] = (struct stretch){ covered->to, old[end - 1].to };
	n = n_old - (end - first) + n_rest;
	if (!n || (n > n_old && outbox->n_pieces >= MAX_PIECES))
		return !n;
	if (n > span->n_pieces)
		span->pieces = xreallocarray(span->pieces, n, sizeof(*rest));
	memmove(span->pieces + first + n_rest, span->pieces + end, (n_old - end) * sizeof(*rest));
	memcpy(span->pieces + first, rest, n_rest * sizeof(*rest));
	outbox->n_pieces += n - span->n_pieces;
	span->n_pieces = n;
	return false;
}

static void measure(struct outbox *outbox, u64 rtt_us)
{
	u64 error_us = MAX(rtt_us, outbox->rtt_us) - MIN(rtt_us, outbox->rtt_us);

	outbox->rtt_spread_us =
		outbox->rtt_us ? (3 * outbox->rtt_spread_us + error_us) / 4 : rtt_us / 2;
	outbox->rtt_us = outbox->rtt_us ? (7 * outbox->rtt_us + rtt_us) / 8 : rtt_us;
}

/* A lease runs from when the question left, so it ends no later than the gap's owner thinks. */
static void take_gap(struct gosskip *g, struct span *span, const struct receipt *receipt,
		     u64 age_us)
{
	struct known_shape *known = span ? map_get(&g->shapes.by_id, span->shape_id) : NULL;

	if (age_us <= gosskip_now(g))
		proxies_add(&g->outbox.proxies, &receipt->stretch,
			    gosskip_now(g) - age_us + PROXY_LEASE_US);
	if (!known)
		return;
	if (proxies_around(&g->outbox.proxies, &span->whole)) {
		known->credit = 0;
		span->blind = false;
	}
	if (!span->tries && !span->waiting)
		timer_set(&g->outbox.timers, &span->timer, gosskip_now(g));
}

void outbox_take_receipt(struct gosskip *g, const struct receipt *receipt)
{
	struct outbox *outbox = &g->outbox;
	struct span *span = map_get(&outbox->tickets, receipt->ticket);
	u32 age_us = (u32)gosskip_now(g) - receipt->stamp_us;
	struct known_shape *known;

	gosskip_wake(g, gosskip_now(g));
	if (span && age_us < GIVE_UP_US)
		measure(outbox, age_us);
	if (receipt->kind == RECEIPT_GAP) {
		take_gap(g, span, receipt, age_us);
		return;
	}
	if (!span || !span->tries)
		return;
	if (!subtract(outbox, span, &receipt->stretch)) {
		arm(g, span, 0);
		return;
	}
	known = map_get(&g->shapes.by_id, span->shape_id);
	if (known && span->blind)
		known->credit = MIN(known->credit + 2, MAX_CREDIT);
	if (span->in_flight)
		outbox->window = MIN(outbox->window + 1, MAX_WINDOW);
	complete(g, span);
}

/* Publishers would all enter at one keeper, so each moves on once, when that reorders nothing. */
void outbox_heard_from(struct gosskip *g, const struct contact *from)
{
	struct outbox *outbox = &g->outbox;

	if (!outbox->guide || !outbox->guide_is_keeper || outbox->tickets.count ||
	    from->epoch == g->node->self.epoch)
		return;
	partner_assign(g, &outbox->guide, partner_get(g, from));
	outbox->guide_is_keeper = false;
}

u64 outbox_run(struct gosskip *g)
{
	struct outbox *outbox = &g->outbox;
	struct timer *timer;

	while (outbox->unplanned && g->shapes.informed && outbox->tickets.count < MAX_SPANS)
		plan(g, outbox->unplanned);
	if (outbox->has_regret && !outbox->regretting) {
		outbox->regretting = span_new(outbox, &outbox->regret);
		outbox->has_regret = false;
	}
	while ((timer = timers_pop(&outbox->timers, gosskip_now(g))))
		time_out(g, container_of(timer, struct span, timer));
	pump(g);
	if (outbox->progressed) {
		outbox->progressed = false;
		g->ops.progress(g->ctx);
	}
	if (outbox->unplanned && g->shapes.informed && outbox->tickets.count < MAX_SPANS)
		return gosskip_now(g) + 1;
	return timers_next_us(&outbox->timers);
}

void outbox_round(struct gosskip *g)
{
	struct outbox *outbox = &g->outbox;
	struct parcel *parcel, *next;

	for (parcel = TAILQ_FIRST(&outbox->parcels);
	     parcel && gosskip_now(g) >= parcel->published_us + GIVE_UP_US; parcel = next) {
		next = TAILQ_NEXT(parcel, entry);
		give_up(g, parcel);
	}
	proxies_expire(&outbox->proxies, gosskip_now(g));
	if (gosskip_now(g) >= outbox->busy_us + GUIDE_IDLE_US)
		partner_assign(g, &outbox->guide, NULL);
}

void outbox_free(struct gosskip *g)
{
	struct outbox *outbox = &g->outbox;
	struct parcel *parcel, *next;
	struct span *span;

	map_for_each(&outbox->tickets, span)
		span_free(outbox, span);
	for (parcel = TAILQ_FIRST(&outbox->parcels); parcel; parcel = next) {
		next = TAILQ_NEXT(parcel, entry);
		free(parcel);
	}
	map_clear(&outbox->tickets);
	timers_clear(&outbox->timers);
	proxies_free(&outbox->proxies);
	partner_assign(g, &outbox->guide, NULL);
}
