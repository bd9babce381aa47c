// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/spread.h"

#include <assert.h>
#include <stdlib.h>

#include "overlay/gosskip/core.h"

#define EPOCH_BYTES 7
#define CONTACT_MAX_BYTES (8 + EPOCH_BYTES + ADDR_MAX_BYTES)
#define LETTER_MAX_BYTES (EPOCH_BYTES + 8 + 2 + 2 + GOSSKIP_MAX_PAYLOAD)
#define ENVELOPE_MAX_BYTES (2 + CONTACT_MAX_BYTES + 4 + 4 + LETTER_MAX_BYTES)
#define MAX_NUMBER ((u64)1 << 62)

static_assert(ENVELOPE_MAX_BYTES + 2 + VINE_ORDER_KEY_BYTES <= KEYED_MAX_BYTES, "keyed message");
static_assert(1 + ENVELOPE_MAX_BYTES + LIST_HEAD_MAX_BYTES + 2 * POSITION_MAX_BYTES <=
		      MESSAGE_MAX_BYTES,
	      "one key range");

/* The key ranges that a walk has for one other node. The last may still grow. */
struct share {
	struct contact to;
	struct skip_range last;
	struct order_key base;
	struct encoder msg;
	size_t list;
	u8 bytes[MESSAGE_MAX_BYTES];
};

/* One node's handling of one message. */
struct walk {
	struct gosskip *g;
	const struct envelope *envelope;
	const struct contact *guide;
	struct map shares;
	struct map leaves;	   /* that have been sent the parcel */
	struct skip_range covered; /* and not yet answered for */
	bool has_covered;
	bool wanted;
};

void put_letter(struct encoder *e, const struct letter *letter)
{
	put_uint(e, letter->origin, EPOCH_BYTES);
	put_u64(e, letter->floor);
	put_u16(e, letter->number - letter->floor);
	put_u16(e, letter->len);
	put_bytes(e, letter->bytes, letter->len);
}

void get_letter(struct decoder *d, struct letter *letter)
{
	letter->origin = get_uint(d, EPOCH_BYTES);
	letter->floor = get_u64(d);
	letter->number = letter->floor + get_u16(d);
	letter->len = get_u16(d);
	letter->bytes = get_bytes(d, letter->len);
	d->bad |= !letter->origin || letter->origin >= EPOCH_END || letter->floor >= MAX_NUMBER ||
		  letter->number - letter->floor > PARCEL_WINDOW ||
		  letter->len > GOSSKIP_MAX_PAYLOAD;
}

/* Each message that leaves has made one hop more. */
static void put_envelope(struct encoder *e, const struct envelope *envelope)
{
	put_u8(e, envelope->kind);
	put_u8(e, envelope->hops + 1);
	put_contact(e, &envelope->sender);
	put_u32(e, envelope->ticket);
	put_u32(e, envelope->stamp_us);
	put_letter(e, &envelope->letter);
}

void get_envelope(struct decoder *d, struct envelope *envelope)
{
	envelope->kind = (enum spread_kind)get_u8(d);
	envelope->hops = get_u8(d);
	get_contact(d, &envelope->sender, &(struct contact){ 0 });
	envelope->ticket = get_u32(d);
	envelope->stamp_us = get_u32(d);
	get_letter(d, &envelope->letter);
}

static void start_share(const struct walk *walk, struct share *share)
{
	share->base = (struct order_key){ 0 };
	share->msg = ENCODER(share->bytes, sizeof(share->bytes));
	put_u8(&share->msg, MSG_SPREAD);
	put_envelope(&share->msg, walk->envelope);
	share->list = begin_list(&share->msg);
}

static void send_share(const struct walk *walk, struct share *share)
{
	end_list(&share->msg, share->list);
	node_send_watched(walk->g->node, &share->to, &share->msg);
}

static void close_range(const struct walk *walk, struct share *share)
{
	size_t len = share->msg.len;

	put_range(&share->msg, &share->last, &share->base);
	if (!share->msg.overflow)
		return;
	share->msg.len = len;
	share->msg.overflow = false;
	send_share(walk, share);
	start_share(walk, share);
	put_range(&share->msg, &share->last, &share->base);
}

static void forward(struct walk *walk, const struct contact *to, const struct skip_range *piece)
{
	struct share *share;

	if (!to || to->epoch == walk->g->node->self.epoch || walk->envelope->hops >= VINE_MAX_HOPS)
		return;
	share = map_get(&walk->shares, to->epoch);
	if (!share) {
		share = xmalloc(sizeof(*share));
		share->to = *to;
		map_put(&walk->shares, to->epoch, share);
		start_share(walk, share);
	} else if (!position_compare(&share->last.to, &piece->from)) {
		share->last.to = piece->to;
		return;
	} else {
		close_range(walk, share);
	}
	share->last = *piece;
}

static void answer_covered(struct walk *walk)
{
	if (walk->has_covered)
		arrivals_answer(walk->g, walk->envelope, RECEIPT_COVERED, &walk->covered);
}

static void cover(struct walk *walk, const struct skip_range *piece)
{
	if (walk->has_covered && !position_compare(&walk->covered.to, &piece->from)) {
		walk->covered.to = piece->to;
		return;
	}
	answer_covered(walk);
	walk->covered = *piece;
	walk->has_covered = true;
}

/* The gap that goes round the end of the order is two key ranges. This tells of the one with `at`.
 */
static void answer_gap(struct walk *walk, struct place *place, const struct position *at)
{
	struct skip_range gap = { place->entry->at, place->next->at };

	if (!position_below(&gap.from, &gap.to)) {
		if (position_below(at, &gap.from))
			gap.from = range_of_all().from;
		else
			gap.to = range_of_all().to;
	}
	chain_claim(place);
	arrivals_answer(walk->g, walk->envelope, RECEIPT_GAP, &gap);
}

static bool is_backlogged(const struct gosskip *g)
{
	return g->ops.backlogged && g->ops.backlogged(g->ctx);
}

/* Returns false if a filter has to go without for now. */
static bool deliver(struct walk *walk, struct place *place)
{
	const struct envelope *envelope = walk->envelope;
	struct gosskip_filter *filter;
	bool taken = true;

	walk->wanted = true;
	if (envelope->kind == SPREAD_LOSS) {
		if (place->live)
			place_doubt(walk->g, place, gosskip_now(walk->g));
		return true;
	}
	LIST_FOREACH(filter, &place->filters, link) {
		struct partner *leaf = filter->leaf;

		if (!leaf)
			taken &= !is_backlogged(walk->g) &&
				 arrivals_take(walk->g, &envelope->letter, envelope->hops);
		else if (map_get(&walk->leaves, leaf->contact.epoch))
			continue;
		else if (leaf_proxy_deliver(walk->g, leaf, envelope))
			map_put(&walk->leaves, leaf->contact.epoch, leaf);
		else
			taken = false;
	}
	return taken;
}

static bool owns_gap(const struct place *place)
{
	return place->sure && entry_alive(place->next);
}

/* Whether the routing entry is this node's, and there is known to be no place before it with its
 * key. */
static bool is_first_with(const struct routing_entry *entry, const struct order_key *key)
{
	const struct place *place = entry->place;

	if (!place || key_compare(&entry->at.key, key) || !place->prev_sure ||
	    !entry_alive(place->prev))
		return false;
	return key_compare(&place->prev->at.key, key) || place->prev->at.epoch >= entry->at.epoch;
}

/* Cuts the piece off at the end of the place's gap. */
static void visit_gap(struct walk *walk, struct place *place, struct skip_range *piece)
{
	const struct routing_entry *next = entry_alive(place->next);

	if (next && position_below(&piece->from, &next->at) &&
	    position_below(&next->at, &piece->to))
		piece->to = next->at;
	if (!position_compare(&place->entry->at, &piece->from) && !deliver(walk, place))
		return;
	if (!owns_gap(place))
		return;

	/* No place is at either end, so this is a whole span, and nobody wants the parcel. */
	if (!piece->from.epoch && piece->to.epoch == EPOCH_END)
		answer_gap(walk, place, &piece->from);
	chain_claim(place);
	cover(walk, piece);
}

static void cover_before(struct walk *walk, struct place *first, const struct skip_range *piece)
{
	first->was_first = true;
	cover(walk, piece);
}

static const struct contact *next_hop(const struct walk *walk, const struct routing_entry *owner)
{
	return owner ? &owner->host->contact : shapes_way_in(walk->g);
}

static void walk_range(struct walk *walk, const struct skip_range *range)
{
	struct skip_range piece = { .to = range->from };

	while (position_below(&piece.to, &range->to)) {
		const struct routing_entry *after = routing_after(walk->g, &piece.to);
		const struct routing_entry *owner = routing_owner(walk->g, &piece.to);

		piece.from = piece.to;
		piece.to = after && position_below(&after->at, &range->to) ? after->at : range->to;
		if (owner && owner->place)
			visit_gap(walk, owner->place, &piece);
		else if (after && !piece.from.epoch && is_first_with(after, &piece.from.key))
			cover_before(walk, after->place, &piece);
		else
			forward(walk, next_hop(walk, owner), &piece);
	}
}

static void walk_probe(struct walk *walk, const struct skip_range *range)
{
	struct position at = { range->from.key, walk->g->node->self.epoch };
	const struct routing_entry *owner = routing_find(&walk->g->routing, &at);

	if (!owner) {
		at = range->from;
		owner = routing_owner(walk->g, &at);
	}
	if (!owner || !owner->place)
		forward(walk, next_hop(walk, owner), range);
	else if (owns_gap(owner->place))
		answer_gap(walk, owner->place, &at);
}

static void step(struct walk *walk, const struct skip_range *range)
{
	if (walk->guide)
		forward(walk, walk->guide, range);
	else if (walk->envelope->kind == SPREAD_PROBE)
		walk_probe(walk, range);
	else
		walk_range(walk, range);
}

static void count_noise(struct gosskip *g, const struct envelope *envelope)
{
	g->stats.noise += envelope->kind == SPREAD_PARCEL && envelope->hops;
}

/* Returns whether anything was sent on. */
static bool finish(struct walk *walk)
{
	bool forwarded = walk->shares.count;
	struct share *share;

	map_for_each(&walk->shares, share) {
		close_range(walk, share);
		send_share(walk, share);
		free(share);
	}
	answer_covered(walk);
	if (!walk->wanted)
		count_noise(walk->g, walk->envelope);
	map_clear(&walk->shares);
	map_clear(&walk->leaves);
	return forwarded;
}

bool spread_ranges(struct gosskip *g, const struct envelope *envelope,
		   const struct skip_range *ranges, size_t n, const struct contact *guide)
{
	struct walk walk = { .g = g, .envelope = envelope, .guide = guide };

	for (size_t i = 0; i < n; i++)
		step(&walk, &ranges[i]);
	return finish(&walk);
}

bool spread_keyed(struct gosskip *g, const struct envelope *envelope, const struct skip_range *span,
		  const struct contact *guide)
{
	const struct routing_entry *hop = routing_keyed_hop(g, &span->from.key);
	const struct contact *first = guide;
	u8 bytes[KEYED_MAX_BYTES];
	struct encoder msg = ENCODER(bytes, sizeof(bytes));

	if (!first && hop && !hop->place)
		first = &hop->host->contact;

	/* The datapath forwards only to the nodes that it reaches directly. */
	if (!first || reach_is_distant(g->node, first->epoch))
		return spread_ranges(g, envelope, span, 1, guide);
	if (envelope->hops >= VINE_MAX_HOPS)
		return false;
	put_envelope(&msg, envelope);
	put_key(&msg, &span->to.key, &span->from.key);
	reach_watch(g->node, first);
	g->ops.send_keyed(g->ctx, first, &span->from.key, msg.buf, msg.len);
	g->stats.passed_on += !!envelope->hops;
	count_noise(g, envelope);
	return true;
}

bool spread_receive_keyed(struct gosskip *g, const struct order_key *key, struct decoder *d)
{
	struct key_range span = { .low = *key };
	struct envelope envelope;
	struct skip_range range;

	get_envelope(d, &envelope);
	get_key(d, &span.high, key);
	if (d->bad || key_compare(&span.high, key) < 0)
		return false;
	range = range_of_span(&span);
	if (!g->node->config.leaf && envelope.kind < SPREAD_KINDS)
		spread_keyed(g, &envelope, &range, NULL);
	return true;
}

bool spread_receive(struct gosskip *g, struct decoder *d)
{
	struct envelope envelope;
	struct walk walk = { .g = g, .envelope = &envelope };
	struct order_key base = { 0 };
	struct decoder ranges;
	struct skip_range range;

	get_envelope(d, &envelope);
	enter_list(d);
	for (ranges = *d; d->left && !d->bad;)
		get_range(d, &range, &base);
	if (!decoder_done(d))
		return false;
	if (envelope.kind >= SPREAD_KINDS)
		return true;
	for (base = (struct order_key){ 0 }; ranges.left && !g->node->config.leaf;) {
		get_range(&ranges, &range, &base);
		step(&walk, &range);
	}
	finish(&walk);
	return true;
}
