// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/chain.h"

#include "overlay/gosskip/core.h"

#define RELINK_ROUNDS 2

/* The time that the other survivors of a crash have to find their way into a repaired gap. */
#define GRACE_ROUNDS 4

enum link_flag {
	LINK_SURE = 1 << 0,
	LINK_BEYOND = 1 << 1, /* the sender's old next follows, with nothing in between */
	LINK_CLAIM = 1 << 2,
};

/* How a record between two places starts. */
struct pair {
	struct order_key to_key;
	struct lead from;
	struct position from_at;
};

static void put_pair(struct encoder *e, const struct routing_entry *to, const struct place *from)
{
	put_key(e, &to->at.key, NULL);
	put_key(e, &from->entry->at.key, &to->at.key);
}

static void get_pair(struct decoder *d, struct pair *pair, const struct partner *from)
{
	get_key(d, &pair->to_key, NULL);
	get_key(d, &pair->from.key, &pair->to_key);
	pair->from.host = from->contact;
	pair->from_at = lead_position(&pair->from);
}

static bool is_at(struct routing_entry *entry, const struct position *at)
{
	return entry_alive(entry) && !position_compare(&entry->at, at);
}

bool chain_holds(const struct place *place)
{
	return entry_alive(place->prev) && entry_alive(place->next) && place->confirmed;
}

static void extend_claim(struct place *place, const struct position *to)
{
	if (!place->has_claim || position_between(&place->entry->at, &place->claim, to))
		place->claim = *to;
	place->has_claim = true;
}

void chain_claim(struct place *place)
{
	extend_claim(place, &place->next->at);
}

static bool claims_past_next(struct place *place)
{
	return place->has_claim && entry_alive(place->next) &&
	       position_between(&place->entry->at, &place->next->at, &place->claim);
}

/* A claim that reaches past the next place is news to it, and becomes its own to pass on. */
static void send_link(struct gosskip *g, struct place *place, const struct routing_entry *beyond)
{
	const struct routing_entry *next = place->next;
	bool claim = claims_past_next(place);
	RECORD(record, RECORD_LINK);

	put_pair(&record, next, place);
	put_u8(&record, (place->sure ? LINK_SURE : 0) | (beyond ? LINK_BEYOND : 0) |
				(claim ? LINK_CLAIM : 0));
	if (beyond)
		put_lead(&record, lead_of(beyond), &next->at.key);
	if (claim) {
		put_position(&record, &place->claim, &next->at.key);
		place->claim = next->at;
	}
	partner_send(g, next->host, &record);
	place->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
	place_wake(g, place, place->link_us);
}

static bool set_next(struct gosskip *g, struct place *place, const struct lead *next, bool sure)
{
	if (!entry_assign_lead(g, &place->next, next))
		return false;
	place->confirmed = false;
	place->sure = sure;
	place->sure_us = NEVER;
	return true;
}

/* A gap that is known to be empty is split, and both parts stay so. */
void chain_adopt(struct gosskip *g, struct place *place, const struct lead *seeker)
{
	struct position at = lead_position(seeker);
	struct routing_entry *old = NULL;
	RECORD(unlink, RECORD_UNLINK);

	chain_sweep(g, place);
	if (is_at(place->next, &at)) {
		send_link(g, place, NULL);
		return;
	}
	entry_assign(g, &old, place->next);
	if (set_next(g, place, seeker, place->sure)) {
		send_link(g, place, place->sure ? old : NULL);
		if (old) {
			put_pair(&unlink, old, place);
			partner_send(g, old->host, &unlink);
		}
		if (old && !place->sure)
			seek_send(g, place->next->host, lead_of(old), 0);
	}
	entry_assign(g, &old, NULL);
}

static void send_gone(struct gosskip *g, struct partner *to, const struct order_key *key)
{
	RECORD(record, RECORD_GONE);

	put_key(&record, key, NULL);
	partner_send(g, to, &record);
}

static void send_nearer(struct gosskip *g, const struct place *place, const struct lead *to)
{
	RECORD(record, RECORD_NEARER);

	put_key(&record, &to->key, NULL);
	put_key(&record, &place->entry->at.key, &to->key);
	put_lead(&record, lead_of(place->prev), &to->key);
	partner_send(g, partner_get(g, &to->host), &record);
}

static void join_ring(struct gosskip *g, struct place *place)
{
	if (place->entry->listed)
		return;
	entry_list(g, place->entry);
	place_doubt(g, place, gosskip_now(g) + SETTLE_US);
	place->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
	shapes_linked(g, place->shape);
}

static void consider_prev(struct gosskip *g, struct place *place, const struct pair *pair,
			  bool sure)
{
	bool displaces = place->prev && !is_at(place->prev, &pair->from_at);
	bool passed_over = place->was_first && !key_compare(&pair->from.key, &pair->to_key) &&
			   position_below(&pair->from_at, &place->entry->at);
	struct lead old = place->prev ? lead_of(place->prev) : pair->from;
	RECORD(record, RECORD_LINKED);

	if (displaces && !position_between(&place->prev->at, &pair->from_at, &place->entry->at)) {
		send_nearer(g, place, &pair->from);

		/* The nearer place may have left before its host knew that this node links to it.
		 */
		chain_verify(g, place->prev);
		return;
	}
	if (!entry_assign_lead(g, &place->prev, &pair->from))
		return;
	if (displaces)
		send_nearer(g, place, &old);
	join_ring(g, place);
	if (place->orphaned_us && rounds_past(g->node, place->orphaned_us, GRACE_ROUNDS))
		place_doubt(g, place, gosskip_now(g) + SETTLE_US);
	put_pair(&record, place->prev, place);
	put_varint(&record, place->lost_prev);
	put_u8(&record, passed_over);
	place->was_first &= !passed_over;
	partner_send(g, place->prev->host, &record);
	place->prev_sure = sure;
	place->lost_prev = place->orphaned_us = 0;
	place_wake(g, place, gosskip_now(g));
}

bool chain_receive_link(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct position claim;
	struct place *place;
	struct lead beyond;
	struct pair pair;
	u8 flags;

	get_pair(d, &pair, from);
	flags = get_u8(d);
	if (flags & LINK_BEYOND)
		get_lead(d, &beyond, &pair.to_key, from);
	if (flags & LINK_CLAIM)
		get_position(d, &claim, &pair.to_key);
	if (d->bad)
		return false;
	place = places_find(g, &pair.to_key);
	if (!place) {
		send_gone(g, from, &pair.to_key);
		return true;
	}
	chain_sweep(g, place);
	consider_prev(g, place, &pair, flags & LINK_SURE);
	if (flags & LINK_CLAIM) {
		place_doubt(g, place, gosskip_now(g) + SETTLE_US);
		extend_claim(place, &claim);
	}
	if (flags & LINK_BEYOND && !place->next && !place->live &&
	    set_next(g, place, &beyond, true))
		send_link(g, place, NULL);
	else if (flags & LINK_BEYOND)
		seek_route(g, &beyond, 0);
	if (claims_past_next(place))
		send_link(g, place, NULL);
	return true;
}

/*
 * What the gap's earlier owners claimed is lost with them, so all of it counts as claimed. A node
 * that is cut off from all others is spared that, or its return would alarm the whole cluster.
 */
static void claim_for_others(const struct gosskip *g, struct place *place)
{
	if (!place->next->place || !partitions_is_cut_off(g->node))
		chain_claim(place);
}

static void become_sure(struct gosskip *g, struct place *place)
{
	place->sure = true;
	place->lost_next = 0;
	claim_for_others(g, place);
	send_link(g, place, NULL);
}

/* The place that the record is for, if the sender is still its next. */
static struct place *answered(struct gosskip *g, const struct pair *pair)
{
	struct place *place = places_find(g, &pair->to_key);

	return place && is_at(place->next, &pair->from_at) ? place : NULL;
}

bool chain_receive_linked(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct place *place;
	struct pair pair;
	bool passed_over;
	u64 lost_prev;

	get_pair(d, &pair, from);
	lost_prev = get_varint(d);
	passed_over = get_u8(d);
	if (d->bad)
		return false;
	place = answered(g, &pair);
	if (!place)
		return true;
	if (passed_over && place->live)
		place_doubt(g, place, gosskip_now(g) + SETTLE_US);
	if (!place->confirmed)
		place->sure_us = gosskip_now(g) + rounds_us(g->node, GRACE_ROUNDS);
	place->confirmed = true;

	/* If both lost the same neighbour, there was no other between them. */
	if (!place->sure && lost_prev && lost_prev == place->lost_next)
		become_sure(g, place);
	place_wake(g, place, gosskip_now(g));
	return true;
}

/* The nearer place may be gone by now, so it is asked to speak for itself. */
bool chain_receive_nearer(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct place *place;
	struct lead nearer;
	struct pair pair;
	RECORD(record, RECORD_MEET);

	get_pair(d, &pair, from);
	get_lead(d, &nearer, &pair.to_key, from);
	if (d->bad)
		return false;
	place = answered(g, &pair);
	if (!place)
		return true;
	place->confirmed = false;
	place->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
	place_wake(g, place, place->link_us);
	put_key(&record, &nearer.key, NULL);
	partner_send(g, partner_get(g, &nearer.host), &record);
	return true;
}

static void orphan(struct gosskip *g, struct place *place)
{
	entry_assign(g, &place->prev, NULL);
	place->prev_sure = false;
	place->orphaned_us = gosskip_now(g);
	seek_soon(g, place);
}

bool chain_receive_unlink(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct place *place;
	struct pair pair;

	get_pair(d, &pair, from);
	if (d->bad)
		return false;
	place = places_find(g, &pair.to_key);
	if (place && is_at(place->prev, &pair.from_at))
		orphan(g, place);
	return true;
}

void chain_verify(struct gosskip *g, const struct routing_entry *entry)
{
	RECORD(record, RECORD_VERIFY);

	put_key(&record, &entry->at.key, NULL);
	partner_send(g, entry->host, &record);
}

bool chain_receive_verify(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct order_key key;

	get_key(d, &key, NULL);
	if (d->bad)
		return false;
	if (!places_find(g, &key))
		send_gone(g, from, &key);
	return true;
}

/* Takes over the gap of a next place that leaves. */
static void inherit(struct gosskip *g, struct place *place, const struct position *leaver,
		    const struct lead *next)
{
	if (!place || !place->sure || !is_at(place->next, leaver) ||
	    !set_next(g, place, next, true))
		return;
	chain_claim(place);
	send_link(g, place, NULL);
}

bool chain_receive_gone(struct gosskip *g, struct partner *from, struct decoder *d)
{
	struct position at = { .epoch = from->contact.epoch };
	struct order_key heir;
	struct routing_entry *entry;
	struct lead next;
	bool bequeaths;

	get_key(d, &at.key, NULL);
	enter_list(d);
	bequeaths = d->left;
	if (bequeaths) {
		get_key(d, &heir, &at.key);
		get_lead(d, &next, &at.key, from);
	}
	if (!decoder_done(d))
		return false;
	if (bequeaths)
		inherit(g, places_find(g, &heir), &at, &next);
	entry = routing_find(&g->routing, &at);
	if (entry && from != &g->partners.self)
		entry_retire(g, entry);
	return true;
}

void chain_leave(struct gosskip *g, struct place *place)
{
	const struct position *at = &place->entry->at;
	struct routing_entry *prev = entry_alive(place->prev), *next = entry_alive(place->next);
	struct partner *partner;
	RECORD(record, RECORD_GONE);

	if (prev && next && place->sure && prev != place->entry) {
		struct lead heirloom = lead_of(next);
		size_t list;

		put_key(&record, &at->key, NULL);
		list = begin_list(&record);
		put_key(&record, &prev->at.key, &at->key);
		put_lead(&record, heirloom, &at->key);
		end_list(&record, list);
		if (prev->place)
			inherit(g, prev->place, at, &heirloom);
		else
			partner_send(g, prev->host, &record);

		/* It may leave too before it hears from the heir. */
		if (next->place && next->place->prev == place->entry)
			entry_assign(g, &next->place->prev, prev);
	}

	/* Whoever links to it is among these. */
	map_for_each(&g->partners.by_epoch, partner) {
		if (partner->wants_us && !partner_is_leaf(g, partner))
			send_gone(g, partner, &at->key);
	}
}

void chain_sweep(struct gosskip *g, struct place *place)
{
	if (place->prev && place->prev->gone) {
		place->lost_prev = place->prev_sure ? position_hash(&place->prev->at) : 0;
		orphan(g, place);
	}
	if (place->next && place->next->gone) {
		place->lost_next = place->sure ? position_hash(&place->next->at) : 0;
		entry_assign(g, &place->next, NULL);
		place->confirmed = place->sure = false;
		place->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
		place_wake(g, place, place->link_us);
	}
}

void chain_found(struct gosskip *g, struct place *place)
{
	struct lead self = lead_of(place->entry);

	join_ring(g, place);
	set_next(g, place, &self, true);
	claim_for_others(g, place);
	send_link(g, place, NULL);
}

static struct routing_entry *nearest_after(const struct gosskip *g, const struct place *place)
{
	struct routing_entry *entry = routing_after(g, &place->entry->at);

	return entry ? entry : routing_after(g, &(struct position){ 0 });
}

void chain_inspect(struct gosskip *g, struct place *place)
{
	struct routing_entry *nearest = nearest_after(g, place), *next = entry_alive(place->next);
	struct lead lead = lead_of(nearest);

	if (!next || position_between(&place->entry->at, &nearest->at, &next->at))
		chain_adopt(g, place, &lead);
}

u64 chain_tend(struct gosskip *g, struct place *place)
{
	u64 now_us = gosskip_now(g), due_us = NEVER;

	chain_sweep(g, place);
	if (!place->prev && now_us >= place->seek_us)
		seek_try(g, place);
	if (!place->prev)
		due_us = place->seek_us;
	if (!place->entry->listed)
		return due_us;
	if (!place->confirmed && now_us >= place->link_us) {
		place->link_us = now_us + rounds_us(g->node, RELINK_ROUNDS);
		if (!place->next)
			chain_inspect(g, place);
		else if (place->next->host->records.n_queued < PARTNER_BUSY)
			send_link(g, place, NULL);
	}
	if (!place->confirmed)
		return earlier(due_us, place->link_us);
	if (!place->sure && now_us >= place->sure_us)
		become_sure(g, place);
	return place->sure ? due_us : earlier(due_us, place->sure_us);
}
