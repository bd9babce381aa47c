// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/dispatch.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"
#include "overlay/gosskip/uncovered.h"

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
	TAILQ_ENTRY(parcel) link;
	LIST_HEAD(, span) spans;
	u64 number;
	u64 published_us;
	bool left;
	size_t len, attrs_len;
	u8 bytes[]; /* the parcel, the attributes and the topic */
};

struct span {
	TAILQ_ENTRY(span) link;
	LIST_ENTRY(span) sibling;
	struct parcel *parcel; /* NULL for a loss notice */
	u64 shape_id;
	u32 ticket;
	struct timer timer;
	struct uncovered uncovered;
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

void dispatch_init(struct gosskip *g)
{
	struct dispatch *dispatch = &g->dispatch;

	TAILQ_INIT(&dispatch->parcels);
	TAILQ_INIT(&dispatch->waiting);
	dispatch->window = MIN_WINDOW;
}

u64 gosskip_settled(const struct gosskip *g)
{
	const struct parcel *first = TAILQ_FIRST(&g->dispatch.parcels);

	return first ? first->number - 1 : g->dispatch.last_number;
}

bool gosskip_has_room(const struct gosskip *g)
{
	const struct dispatch *dispatch = &g->dispatch;

	return dispatch->n_parcels < ROOM_PARCELS && dispatch->tickets.count < ROOM_SPANS &&
	       dispatch->last_number - gosskip_settled(g) < PARCEL_WINDOW / 2;
}

static struct span *span_new(struct dispatch *dispatch, const struct skip_range *whole)
{
	struct span *span = xcalloc(1, sizeof(*span));

	/* Ticket 0 is for renewals, which no span waits for. */
	dispatch->last_ticket += 1 + (dispatch->last_ticket == UINT32_MAX);
	span->ticket = dispatch->last_ticket;
	span->uncovered.whole = *whole;
	span->waiting = true;
	map_put(&dispatch->tickets, span->ticket, span);
	TAILQ_INSERT_TAIL(&dispatch->waiting, span, link);
	return span;
}

static void stop_waiting(struct dispatch *dispatch, struct span *span)
{
	if (span->waiting)
		TAILQ_REMOVE(&dispatch->waiting, span, link);
	span->waiting = false;
}

static void set_in_flight(struct dispatch *dispatch, struct span *span, bool in_flight)
{
	dispatch->in_flight += in_flight - span->in_flight;
	span->in_flight = in_flight;
}

static void span_free(struct dispatch *dispatch, struct span *span)
{
	stop_waiting(dispatch, span);
	set_in_flight(dispatch, span, false);
	timer_set(&dispatch->timers, &span->timer, NEVER);
	map_del(&dispatch->tickets, span->ticket);
	if (span->parcel)
		LIST_REMOVE(span, sibling);
	else
		dispatch->loss_notice = NULL;
	dispatch->n_pieces -= span->uncovered.n_pieces;
	free(span->uncovered.pieces);
	free(span);
}

static void settle(struct gosskip *g, struct parcel *parcel)
{
	struct dispatch *dispatch = &g->dispatch;

	if (dispatch->unplanned == parcel)
		dispatch->unplanned = TAILQ_NEXT(parcel, link);
	TAILQ_REMOVE(&dispatch->parcels, parcel, link);
	dispatch->n_parcels--;
	dispatch->progressed = true;
	free(parcel);
}

static void complete(struct gosskip *g, struct span *span)
{
	struct parcel *parcel = span->parcel;

	g->partitions.settled_us = gosskip_now(g);
	span_free(&g->dispatch, span);
	if (!parcel || !LIST_EMPTY(&parcel->spans))
		return;
	g->stats.stopped += !parcel->left;
	settle(g, parcel);
}

static void note_loss(struct dispatch *dispatch, const struct position *from,
		      const struct position *to)
{
	if (!dispatch->has_loss || position_below(from, &dispatch->loss.from))
		dispatch->loss.from = *from;
	if (!dispatch->has_loss || position_below(&dispatch->loss.to, to))
		dispatch->loss.to = *to;
	dispatch->has_loss = true;
}

static void give_up(struct gosskip *g, struct parcel *parcel)
{
	struct skip_range all = range_of_all();
	const struct skip_range *pieces;
	struct span *span, *next;
	size_t n;

	if (parcel == g->dispatch.unplanned)
		note_loss(&g->dispatch, &all.from, &all.to);
	for (span = LIST_FIRST(&parcel->spans); span; span = next) {
		next = LIST_NEXT(span, sibling);
		pieces = uncovered_pieces(&span->uncovered, &n);
		note_loss(&g->dispatch, &pieces[0].from, &pieces[n - 1].to);
		span_free(&g->dispatch, span);
	}
	g->stats.given_up++;
	settle(g, parcel);
}

bool dispatch_give_up(struct gosskip *g)
{
	struct dispatch *dispatch = &g->dispatch;
	struct parcel *parcel, *next;

	for (parcel = TAILQ_FIRST(&dispatch->parcels); parcel; parcel = next) {
		next = TAILQ_NEXT(parcel, link);
		give_up(g, parcel);
		gosskip_wake(g, gosskip_now(g));
	}
	return !dispatch->has_loss && !dispatch->loss_notice;
}

u64 dispatch_add(struct gosskip *g, const char *topic, const struct record *record)
{
	size_t size = record->payload_len + record->attrs_len + strlen(topic) + 1;
	struct parcel *parcel = xcalloc(1, sizeof(*parcel) + size);
	struct encoder e = ENCODER(parcel->bytes, size);
	struct dispatch *dispatch = &g->dispatch;

	if (dispatch->last_number - gosskip_settled(g) == PARCEL_WINDOW)
		give_up(g, TAILQ_FIRST(&dispatch->parcels));
	parcel->number = ++dispatch->last_number;
	parcel->published_us = gosskip_now(g);
	parcel->len = record->payload_len;
	parcel->attrs_len = record->attrs_len;
	put_bytes(&e, record->payload, record->payload_len);
	put_bytes(&e, record->attrs, record->attrs_len);
	put_bytes(&e, topic, strlen(topic));
	TAILQ_INSERT_TAIL(&dispatch->parcels, parcel, link);
	dispatch->n_parcels++;
	if (!dispatch->unplanned)
		dispatch->unplanned = parcel;
	gosskip_wake(g, gosskip_now(g));
	return parcel->number;
}

static void plan(struct gosskip *g, struct parcel *parcel)
{
	const u8 *attrs = parcel->bytes + parcel->len;
	const char *topic = (const char *)attrs + parcel->attrs_len;
	const struct known_shape *known;
	struct key_range keys;

	g->shapes.asked_us = MAX(g->shapes.asked_us, parcel->published_us);
	map_for_each(&g->shapes.by_id, known) {
		struct skip_range whole;
		struct span *span;

		if (template_is_bare(&known->shape) ||
		    !order_event_range(&known->shape, topic, attrs, parcel->attrs_len, &keys))
			continue;
		whole = range_of_span(&keys);
		span = span_new(&g->dispatch, &whole);
		span->parcel = parcel;
		span->shape_id = known->id;
		LIST_INSERT_HEAD(&parcel->spans, span, sibling);
	}
	g->dispatch.unplanned = TAILQ_NEXT(parcel, link);
	if (LIST_EMPTY(&parcel->spans)) {
		g->stats.stopped++;
		settle(g, parcel);
	}
}

/* Returns whether there is a way out. *guide is NULL where the routing table is the way. */
static bool find_way(struct gosskip *g, const struct contact **guide)
{
	struct dispatch *dispatch = &g->dispatch;
	const struct link *parent = leaf_parent(g->node);
	const struct contact *holder;

	*guide = parent ? &parent->contact : NULL;
	if (g->node->config.leaf)
		return parent;
	if (g->routing.count)
		return g->partners.address.port || !g->partners.by_epoch.count;
	if (!dispatch->guide || dispatch->guide->lost) {
		holder = shapes_way_in(g);
		partner_assign(g, &dispatch->guide, holder ? partner_get(g, holder) : NULL);
		dispatch->guide_is_holder = true;
	}
	dispatch->busy_us = gosskip_now(g);
	if (!dispatch->guide || !partner_is_sound(dispatch->guide) || !g->partners.address.port)
		return false;
	*guide = &dispatch->guide->contact;
	return true;
}

static struct envelope envelope_for(const struct gosskip *g, enum spread_kind kind, u32 ticket)
{
	const struct link *parent = leaf_parent(g->node);
	struct envelope envelope = { .kind = kind, .sender = g->node->self, .ticket = ticket };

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
	const struct routing_entry *entry =
		g->routing.all[rng_below(&g->node->rng, g->routing.count)];

	return entry->host != &g->partners.self && partner_is_sound(entry->host)
		       ? &entry->host->contact
		       : NULL;
}

static void arm(struct gosskip *g, struct span *span, unsigned int tries)
{
	struct dispatch *dispatch = &g->dispatch;
	u64 timeout_us = dispatch->rtt_us ? dispatch->rtt_us + 4 * dispatch->rtt_spread_us
					  : 4 * FIRST_RTT_US;

	timeout_us = MAX(timeout_us, MIN_TIMEOUT_US);
	timeout_us = MAX(timeout_us, MIN(timeout_us << MIN(tries, 8), MAX_BACKOFF_US));
	timer_set(&dispatch->timers, &span->timer, gosskip_now(g) + timeout_us);
}

static void transmit(struct gosskip *g, struct span *span, bool probe, const struct contact *guide)
{
	struct parcel *parcel = probe ? NULL : span->parcel;
	enum spread_kind kind = probe ? SPREAD_PROBE : parcel ? SPREAD_PARCEL : SPREAD_LOSS;
	struct envelope envelope = envelope_for(g, kind, span->ticket);
	unsigned int tries = probe ? span->probes++ : span->tries++;
	const struct skip_range *pieces;
	size_t n;
	bool left;

	if (parcel) {
		envelope.letter.number = parcel->number;
		envelope.letter.bytes = parcel->bytes;
		envelope.letter.len = parcel->len;
		g->stats.resent += !!tries;
	}
	g->stats.probes += probe;
	set_in_flight(&g->dispatch, span, !tries);
	arm(g, span, tries);
	if (!guide && tries >= KEYED_TRIES && tries % 2)
		guide = detour(g);
	if (tries < KEYED_TRIES && !span->uncovered.pieces && kind != SPREAD_LOSS) {
		left = spread_keyed(g, &envelope, &span->uncovered.whole, guide);
	} else {
		pieces = uncovered_pieces(&span->uncovered, &n);
		left = spread_ranges(g, &envelope, pieces, n, guide);
	}
	if (parcel && left && !parcel->left) {
		parcel->left = true;
		g->stats.sent++;
	}
}

static void renew(struct gosskip *g, struct proxy *proxy, const struct skip_range *span)
{
	struct envelope envelope = envelope_for(g, SPREAD_PROBE, 0);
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
	const struct skip_range *whole = &span->uncovered.whole;
	const struct routing_entry *entry;
	struct proxy *proxy;

	if (!span->parcel)
		return g->shapes.by_id.count ? OUTLOOK_WANTED : OUTLOOK_EMPTY;
	if (!map_get(&g->shapes.by_id, span->shape_id))
		return OUTLOOK_EMPTY;
	entry = routing_after(g, &whole->from);
	if (span->tries || (entry && position_below(&entry->at, &whole->to)))
		return OUTLOOK_WANTED;
	proxy = proxies_around(&g->dispatch.proxies, whole);
	if (proxy && span->parcel->published_us < proxy->until_us) {
		renew(g, proxy, whole);
		return OUTLOOK_EMPTY;
	}
	return proxies_show_place(&g->dispatch.proxies, whole) ? OUTLOOK_WANTED : OUTLOOK_UNKNOWN;
}

/* Takes a span one step on. Returns false if those after it must not overtake it. */
static bool advance(struct gosskip *g, struct span *span, bool may_leave)
{
	struct dispatch *dispatch = &g->dispatch;
	struct known_shape *known = map_get(&g->shapes.by_id, span->shape_id);
	enum outlook outlook = foresee(g, span);
	bool asks = outlook == OUTLOOK_UNKNOWN && (span->probes || !known->credit);
	const struct contact *guide;

	if (outlook == OUTLOOK_EMPTY) {
		complete(g, span);
		return true;
	}
	if (span->waiting && !span->in_flight && dispatch->in_flight >= dispatch->window)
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
	stop_waiting(dispatch, span);
	transmit(g, span, false, guide);
	return true;
}

static void pump(struct gosskip *g)
{
	struct span *span = TAILQ_FIRST(&g->dispatch.waiting), *next;
	unsigned int held_up = 0;

	for (; span && held_up < LOOKAHEAD; span = next) {
		next = TAILQ_NEXT(span, link);
		held_up += !advance(g, span, !held_up);
	}
}

/* Order is not kept under loss, so a probe that has timed out holds nothing up. */
static void time_out(struct gosskip *g, struct span *span)
{
	struct dispatch *dispatch = &g->dispatch;

	if (span->in_flight &&
	    gosskip_now(g) >= dispatch->shrunk_us + MAX(dispatch->rtt_us, MIN_TIMEOUT_US)) {
		dispatch->window = MAX(dispatch->window / 2, MIN_WINDOW);
		dispatch->shrunk_us = gosskip_now(g);
	}
	if (span->tries + span->probes > KEYED_TRIES && dispatch->guide) {
		const struct contact *holder = shapes_way_in(g);

		if (holder && holder->epoch != dispatch->guide->contact.epoch)
			partner_assign(g, &dispatch->guide, NULL);
	}
	set_in_flight(dispatch, span, false);
	stop_waiting(dispatch, span);
	advance(g, span, true);
}

static bool cover(struct dispatch *dispatch, struct span *span, const struct skip_range *covered)
{
	size_t n_before = span->uncovered.n_pieces;
	bool done = uncovered_subtract(&span->uncovered, covered, dispatch->n_pieces < MAX_PIECES);

	dispatch->n_pieces += span->uncovered.n_pieces - n_before;
	return done;
}

static void measure(struct dispatch *dispatch, u64 rtt_us)
{
	u64 error_us = MAX(rtt_us, dispatch->rtt_us) - MIN(rtt_us, dispatch->rtt_us);

	dispatch->rtt_spread_us =
		dispatch->rtt_us ? (3 * dispatch->rtt_spread_us + error_us) / 4 : rtt_us / 2;
	dispatch->rtt_us = dispatch->rtt_us ? (7 * dispatch->rtt_us + rtt_us) / 8 : rtt_us;
}

/* A lease runs from when the question left, so it ends no later than the gap's owner thinks. */
static void take_gap(struct gosskip *g, struct span *span, const struct receipt *receipt,
		     u64 age_us)
{
	struct known_shape *known = span ? map_get(&g->shapes.by_id, span->shape_id) : NULL;

	if (age_us <= gosskip_now(g))
		proxies_add(&g->dispatch.proxies, &receipt->range,
			    gosskip_now(g) - age_us + PROXY_LEASE_US);
	if (!known)
		return;
	if (proxies_around(&g->dispatch.proxies, &span->uncovered.whole)) {
		known->credit = 0;
		span->blind = false;
	}
	if (!span->tries && !span->waiting)
		timer_set(&g->dispatch.timers, &span->timer, gosskip_now(g));
}

void dispatch_take_receipt(struct gosskip *g, const struct receipt *receipt)
{
	struct dispatch *dispatch = &g->dispatch;
	struct span *span = map_get(&dispatch->tickets, receipt->ticket);
	u32 age_us = (u32)gosskip_now(g) - receipt->stamp_us;
	struct known_shape *known;

	gosskip_wake(g, gosskip_now(g));
	if (span && age_us < GIVE_UP_US)
		measure(dispatch, age_us);
	if (receipt->kind == RECEIPT_GAP) {
		take_gap(g, span, receipt, age_us);
		return;
	}
	if (!span || !span->tries)
		return;
	if (!cover(dispatch, span, &receipt->range)) {
		arm(g, span, 0);
		return;
	}
	known = map_get(&g->shapes.by_id, span->shape_id);
	if (known && span->blind)
		known->credit = MIN(known->credit + 2, MAX_CREDIT);
	if (span->in_flight)
		dispatch->window = MIN(dispatch->window + 1, MAX_WINDOW);
	complete(g, span);
}

/* Publishers would all enter at one lease holder, so each moves on once, when that reorders
 * nothing. */
void dispatch_heard_from(struct gosskip *g, const struct contact *from)
{
	struct dispatch *dispatch = &g->dispatch;

	if (!dispatch->guide || !dispatch->guide_is_holder || dispatch->tickets.count ||
	    from->epoch == g->node->self.epoch)
		return;
	partner_assign(g, &dispatch->guide, partner_get(g, from));
	dispatch->guide_is_holder = false;
}

u64 dispatch_run(struct gosskip *g)
{
	struct dispatch *dispatch = &g->dispatch;
	struct timer *timer;

	while (dispatch->unplanned && g->shapes.informed && dispatch->tickets.count < MAX_SPANS)
		plan(g, dispatch->unplanned);
	if (dispatch->has_loss && !dispatch->loss_notice) {
		dispatch->loss_notice = span_new(dispatch, &dispatch->loss);
		dispatch->has_loss = false;
	}
	while ((timer = timers_pop(&dispatch->timers, gosskip_now(g))))
		time_out(g, container_of(timer, struct span, timer));
	pump(g);
	if (dispatch->progressed) {
		dispatch->progressed = false;
		g->ops.progress(g->ctx);
	}
	if (dispatch->unplanned && g->shapes.informed && dispatch->tickets.count < MAX_SPANS)
		return gosskip_now(g) + 1;
	return timers_next_us(&dispatch->timers);
}

void dispatch_round(struct gosskip *g)
{
	struct dispatch *dispatch = &g->dispatch;
	struct parcel *parcel, *next;

	for (parcel = TAILQ_FIRST(&dispatch->parcels);
	     parcel && gosskip_now(g) >= parcel->published_us + GIVE_UP_US; parcel = next) {
		next = TAILQ_NEXT(parcel, link);
		give_up(g, parcel);
	}
	proxies_expire(&dispatch->proxies, gosskip_now(g));
	if (gosskip_now(g) >= dispatch->busy_us + GUIDE_IDLE_US)
		partner_assign(g, &dispatch->guide, NULL);
}

void dispatch_free(struct gosskip *g)
{
	struct dispatch *dispatch = &g->dispatch;
	struct parcel *parcel, *next;
	struct span *span;

	map_for_each(&dispatch->tickets, span)
		span_free(dispatch, span);
	for (parcel = TAILQ_FIRST(&dispatch->parcels); parcel; parcel = next) {
		next = TAILQ_NEXT(parcel, link);
		free(parcel);
	}
	map_clear(&dispatch->tickets);
	timers_clear(&dispatch->timers);
	proxies_free(&dispatch->proxies);
	partner_assign(g, &dispatch->guide, NULL);
}
