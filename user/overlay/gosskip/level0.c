// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/level0.h"

#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/template_table.h"

#define RELINK_ROUNDS 2

/* A skip node that has lost its prev waits so long for another before it seeks. */
#define PATIENCE_US (30 * MSEC)

/* The time that the other survivors of a crash have to find their way into a repaired gap. */
#define GRACE_ROUNDS 4

enum link_flag {
	LINK_GAP_EMPTY = 1 << 0,
	LINK_BEYOND = 1 << 1, /* the sender's old next follows, for the receiver to link to */
	LINK_ACKED = 1 << 2,  /* the sender has acknowledged events past the receiver */
};

/* The two skip nodes that a record is between, with which the record starts. */
struct link_ends {
	struct order_key to_key;
	struct skip_descriptor from;
	struct skip_position from_at;
};

static void put_ends(struct encoder *e, const struct routing_entry *to,
		     const struct skip_node *from)
{
	put_key(e, &to->at.key, NULL);
	put_key(e, &from->entry->at.key, &to->at.key);
}

static void get_ends(struct decoder *d, struct link_ends *ends, const struct neighbour *from)
{
	get_key(d, &ends->to_key, NULL);
	get_key(d, &ends->from.key, &ends->to_key);
	ends->from.host = from->contact;
	ends->from_at = descriptor_position(&ends->from);
}

static void send_key(struct gosskip *g, struct neighbour *to, enum record_type type,
		     const struct order_key *key)
{
	RECORD(record, type);

	put_key(&record, key, NULL);
	neighbour_send(g, to, &record);
}

static bool is_at(struct routing_entry *entry, const struct skip_position *at)
{
	return entry_alive(entry) && !position_compare(&entry->at, at);
}

bool level0_is_linked(const struct skip_node *snode)
{
	return entry_alive(snode->prev) && entry_alive(snode->next) && snode->confirmed;
}

struct routing_entry *level0_owner(const struct gosskip *g, const struct skip_position *at)
{
	struct routing_entry *entry = routing_at_or_before(g, at);
	struct routing_entry *next = entry && entry->snode ? entry_alive(entry->snode->next) : NULL;

	/*
	 * The lookup passes over silent hosts. If it has passed over the next of one of our own
	 * skip nodes, the position is not in our gap, and only that next leads to it.
	 */
	if (next && position_compare(at, &entry->at) &&
	    !position_between(&entry->at, at, &next->at))
		return next;
	return entry;
}

static void extend_acked(struct skip_node *snode, const struct skip_position *to)
{
	if (!snode->has_acked || position_between(&snode->entry->at, &snode->acked_to, to))
		snode->acked_to = *to;
	snode->has_acked = true;
}

void level0_mark_acked(struct skip_node *snode)
{
	extend_acked(snode, &snode->next->at);
}

static bool has_acked_past_next(struct skip_node *snode)
{
	return snode->has_acked && entry_alive(snode->next) &&
	       position_between(&snode->entry->at, &snode->next->at, &snode->acked_to);
}

static void relink_later(struct gosskip *g, struct skip_node *snode)
{
	snode->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
	skip_node_wake(g, snode, snode->link_us);
}

/*
 * If this skip node has acknowledged events past its next, the next may have missed them. The LINK
 * hands that part of the range over, and the next passes on what lies past its own gap.
 */
static void send_link(struct gosskip *g, struct skip_node *snode,
		      const struct routing_entry *beyond)
{
	const struct routing_entry *next = snode->next;
	bool acked_past = has_acked_past_next(snode);
	RECORD(record, RECORD_LINK);

	put_ends(&record, next, snode);
	put_u8(&record, (snode->gap_empty ? LINK_GAP_EMPTY : 0) | (beyond ? LINK_BEYOND : 0) |
				(acked_past ? LINK_ACKED : 0));
	if (beyond)
		put_descriptor(&record, descriptor_of(beyond), &next->at.key);
	if (acked_past) {
		put_position(&record, &snode->acked_to, &next->at.key);
		snode->acked_to = next->at;
	}
	neighbour_send(g, next->host, &record);
	relink_later(g, snode);
}

static bool set_next(struct gosskip *g, struct skip_node *snode, const struct skip_descriptor *next,
		     bool gap_empty)
{
	if (!entry_assign_descriptor(g, &snode->next, next))
		return false;
	snode->confirmed = false;
	snode->gap_empty = gap_empty;
	snode->gap_empty_us = NEVER;
	return true;
}

void level0_send_seek(struct gosskip *g, struct neighbour *to, struct skip_descriptor seeker,
		      u8 hops)
{
	RECORD(record, RECORD_SEEK);

	put_u8(&record, hops);
	put_descriptor(&record, seeker, NULL);
	neighbour_send(g, to, &record);
}

void level0_seek_soon(struct gosskip *g, struct skip_node *snode)
{
	snode->seeks = 0;
	snode->seek_us = gosskip_now(g) + PATIENCE_US + rng_below(&g->node->rng, SEEK_SHUFFLE_US);
	skip_node_wake(g, snode, snode->seek_us);
}

/*
 * Takes the seeker, which lies in the gap or is the next already, as the next. If the gap was known
 * to be empty then so are both halves, and the seeker links straight to the old next. Otherwise the
 * old next has to seek from the seeker.
 */
static void adopt(struct gosskip *g, struct skip_node *snode, const struct skip_descriptor *seeker)
{
	struct skip_position at = descriptor_position(seeker);
	struct routing_entry *old = NULL;
	RECORD(unlink, RECORD_UNLINK);

	level0_sweep(g, snode);
	if (is_at(snode->next, &at)) {
		send_link(g, snode, NULL);
		return;
	}
	entry_assign(g, &old, snode->next);
	if (set_next(g, snode, seeker, snode->gap_empty)) {
		send_link(g, snode, snode->gap_empty ? old : NULL);
		if (old) {
			put_ends(&unlink, old, snode);
			neighbour_send(g, old->host, &unlink);
		}
		if (old && !snode->gap_empty)
			level0_send_seek(g, snode->next->host, descriptor_of(old), 0);
	}
	entry_assign(g, &old, NULL);
}

void level0_route_seek(struct gosskip *g, const struct skip_descriptor *seeker, u8 hops)
{
	struct skip_position before = { seeker->key, seeker->host.epoch - 1 };
	struct routing_entry *owner = level0_owner(g, &before);

	if (owner && owner->snode && owner->listed)
		adopt(g, owner->snode, seeker);
	else if (hops < UINT8_MAX)
		level0_send_seek(g, owner ? owner->host : template_table_entry_neighbour(g),
				 *seeker, hops + 1);
}

static void send_nearer(struct gosskip *g, const struct skip_node *snode,
			const struct skip_descriptor *to)
{
	RECORD(record, RECORD_NEARER);

	put_key(&record, &to->key, NULL);
	put_key(&record, &snode->entry->at.key, &to->key);
	put_descriptor(&record, descriptor_of(snode->prev), &to->key);
	neighbour_send(g, neighbour_get(g, &to->host), &record);
}

static void join_ring(struct gosskip *g, struct skip_node *snode)
{
	if (snode->entry->listed)
		return;
	entry_list(g, snode->entry);
	skip_node_warn(g, snode, gosskip_now(g) + SETTLE_US);
	snode->link_us = gosskip_now(g) + rounds_us(g->node, RELINK_ROUNDS);
	template_table_linked(g, snode->template);
}

/*
 * Takes the sender of a LINK as the prev, unless the present prev is nearer. Whichever of the two
 * loses gets NEARER. If this skip node acknowledged events as the first with its key, and the new
 * prev has that key too, LINKED tells the prev that it was passed over.
 */
static void consider_prev(struct gosskip *g, struct skip_node *snode, const struct link_ends *ends,
			  bool gap_empty)
{
	bool displaces = snode->prev && !is_at(snode->prev, &ends->from_at);
	bool passed_over = snode->was_first && !key_compare(&ends->from.key, &ends->to_key) &&
			   position_below(&ends->from_at, &snode->entry->at);
	struct skip_descriptor old = snode->prev ? descriptor_of(snode->prev) : ends->from;
	RECORD(record, RECORD_LINKED);

	if (displaces && !position_between(&snode->prev->at, &ends->from_at, &snode->entry->at)) {
		send_nearer(g, snode, &ends->from);

		/* Our prev may have left before its host knew that we link to it. */
		level0_verify(g, snode->prev);
		return;
	}
	if (!entry_assign_descriptor(g, &snode->prev, &ends->from))
		return;
	if (displaces)
		send_nearer(g, snode, &old);
	join_ring(g, snode);
	if (snode->orphaned_us && rounds_past(g->node, snode->orphaned_us, GRACE_ROUNDS))
		skip_node_warn(g, snode, gosskip_now(g) + SETTLE_US);
	put_ends(&record, snode->prev, snode);
	put_varint(&record, snode->lost_prev);
	put_u8(&record, passed_over);
	snode->was_first &= !passed_over;
	neighbour_send(g, snode->prev->host, &record);
	snode->prev_gap_empty = gap_empty;
	snode->lost_prev = snode->orphaned_us = 0;
	skip_node_wake(g, snode, gosskip_now(g));
}

bool level0_receive_link(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct skip_position acked_to;
	struct skip_node *snode;
	struct skip_descriptor beyond;
	struct link_ends ends;
	u8 flags;

	get_ends(d, &ends, from);
	flags = get_u8(d);
	if (flags & LINK_BEYOND)
		get_descriptor(d, &beyond, &ends.to_key, from);
	if (flags & LINK_ACKED)
		get_position(d, &acked_to, &ends.to_key);
	if (d->bad)
		return false;
	snode = skip_node_find(g, &ends.to_key);
	if (!snode) {
		send_key(g, from, RECORD_GONE, &ends.to_key);
		return true;
	}
	level0_sweep(g, snode);
	consider_prev(g, snode, &ends, flags & LINK_GAP_EMPTY);
	if (flags & LINK_ACKED) {
		skip_node_warn(g, snode, gosskip_now(g) + SETTLE_US);
		extend_acked(snode, &acked_to);
	}
	if (flags & LINK_BEYOND && !snode->next && !snode->live &&
	    set_next(g, snode, &beyond, true))
		send_link(g, snode, NULL);
	else if (flags & LINK_BEYOND)
		level0_route_seek(g, &beyond, 0);
	if (has_acked_past_next(snode))
		send_link(g, snode, NULL);
	return true;
}

/*
 * Nobody knows what the gap's earlier owners acknowledged, so all of the gap counts as
 * acknowledged. A node that is cut off from all others skips this, or its return would warn every
 * filter in the cluster.
 */
static void mark_acked_for_others(const struct gosskip *g, struct skip_node *snode)
{
	if (!snode->next->snode || !partitions_is_cut_off(g->node))
		level0_mark_acked(snode);
}

static void trust_gap(struct gosskip *g, struct skip_node *snode)
{
	snode->gap_empty = true;
	snode->lost_next = 0;
	mark_acked_for_others(g, snode);
	send_link(g, snode, NULL);
}

/* The skip node that the record is for, or NULL if the sender is no longer its next. */
static struct skip_node *addressee_if_next(struct gosskip *g, const struct link_ends *ends)
{
	struct skip_node *snode = skip_node_find(g, &ends->to_key);

	return snode && is_at(snode->next, &ends->from_at) ? snode : NULL;
}

bool level0_receive_linked(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct skip_node *snode;
	struct link_ends ends;
	bool passed_over;
	u64 lost_prev;

	get_ends(d, &ends, from);
	lost_prev = get_varint(d);
	passed_over = get_u8(d);
	if (d->bad)
		return false;
	snode = addressee_if_next(g, &ends);
	if (!snode)
		return true;
	if (passed_over && snode->live)
		skip_node_warn(g, snode, gosskip_now(g) + SETTLE_US);
	if (!snode->confirmed)
		snode->gap_empty_us = gosskip_now(g) + rounds_us(g->node, GRACE_ROUNDS);
	snode->confirmed = true;

	/* If both sides lost the same skip node, no other one lay between them. */
	if (!snode->gap_empty && lost_prev && lost_prev == snode->lost_next)
		trust_gap(g, snode);
	skip_node_wake(g, snode, gosskip_now(g));
	return true;
}

/* The nearer skip node may be gone by now, so it is not linked to at once, but asked to seek. */
bool level0_receive_nearer(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct skip_node *snode;
	struct skip_descriptor nearer;
	struct link_ends ends;

	get_ends(d, &ends, from);
	get_descriptor(d, &nearer, &ends.to_key, from);
	if (d->bad)
		return false;
	snode = addressee_if_next(g, &ends);
	if (!snode)
		return true;
	snode->confirmed = false;
	relink_later(g, snode);
	send_key(g, neighbour_get(g, &nearer.host), RECORD_MEET, &nearer.key);
	return true;
}

static void orphan(struct gosskip *g, struct skip_node *snode)
{
	entry_assign(g, &snode->prev, NULL);
	snode->prev_gap_empty = false;
	snode->orphaned_us = gosskip_now(g);
	level0_seek_soon(g, snode);
}

bool level0_receive_unlink(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct skip_node *snode;
	struct link_ends ends;

	get_ends(d, &ends, from);
	if (d->bad)
		return false;
	snode = skip_node_find(g, &ends.to_key);
	if (snode && is_at(snode->prev, &ends.from_at))
		orphan(g, snode);
	return true;
}

void level0_verify(struct gosskip *g, const struct routing_entry *entry)
{
	send_key(g, entry->host, RECORD_VERIFY, &entry->at.key);
}

bool level0_receive_verify(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct order_key key;

	get_key(d, &key, NULL);
	if (d->bad)
		return false;
	if (!skip_node_find(g, &key))
		send_key(g, from, RECORD_GONE, &key);
	return true;
}

/* Takes over the gap of a next that leaves. The prev that does so is called the heir. */
static void inherit(struct gosskip *g, struct skip_node *snode, const struct skip_position *leaver,
		    const struct skip_descriptor *next)
{
	if (!snode || !snode->gap_empty || !is_at(snode->next, leaver) ||
	    !set_next(g, snode, next, true))
		return;
	level0_mark_acked(snode);
	send_link(g, snode, NULL);
}

bool level0_receive_gone(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct skip_position at = { .epoch = from->contact.epoch };
	struct order_key heir;
	struct routing_entry *entry;
	struct skip_descriptor next;
	bool hands_over;

	get_key(d, &at.key, NULL);
	enter_list(d);
	hands_over = d->left;
	if (hands_over) {
		get_key(d, &heir, &at.key);
		get_descriptor(d, &next, &at.key, from);
	}
	if (!decoder_done(d))
		return false;
	if (hands_over)
		inherit(g, skip_node_find(g, &heir), &at, &next);
	entry = routing_find(g->routing, &at);
	if (entry && from != &g->neighbours->self)
		entry_retire(g, entry);
	return true;
}

void level0_leave(struct gosskip *g, struct skip_node *snode)
{
	const struct skip_position *at = &snode->entry->at;
	struct routing_entry *prev = entry_alive(snode->prev), *next = entry_alive(snode->next);
	struct neighbour *neighbour;
	RECORD(record, RECORD_GONE);

	if (prev && next && snode->gap_empty && prev != snode->entry) {
		struct skip_descriptor successor = descriptor_of(next);
		size_t list;

		put_key(&record, &at->key, NULL);
		list = begin_list(&record);
		put_key(&record, &prev->at.key, &at->key);
		put_descriptor(&record, successor, &at->key);
		end_list(&record, list);
		if (prev->snode)
			inherit(g, prev->snode, at, &successor);
		else
			neighbour_send(g, prev->host, &record);

		/* The next may leave before the heir's LINK comes, and must know its own heir. */
		if (next->snode && next->snode->prev == snode->entry)
			entry_assign(g, &next->snode->prev, prev);
	}

	/* Every host that links to the skip node is a neighbour that wants this node. */
	map_for_each(&g->neighbours->by_epoch, neighbour) {
		if (neighbour->wants_us && !neighbour_is_leaf(g, neighbour))
			send_key(g, neighbour, RECORD_GONE, &at->key);
	}
}

void level0_sweep(struct gosskip *g, struct skip_node *snode)
{
	if (snode->prev && snode->prev->gone) {
		snode->lost_prev = snode->prev_gap_empty ? position_hash(&snode->prev->at) : 0;
		orphan(g, snode);
	}
	if (snode->next && snode->next->gone) {
		snode->lost_next = snode->gap_empty ? position_hash(&snode->next->at) : 0;
		entry_assign(g, &snode->next, NULL);
		snode->confirmed = snode->gap_empty = false;
		relink_later(g, snode);
	}
}

void level0_found_ring(struct gosskip *g, struct skip_node *snode)
{
	struct skip_descriptor self = descriptor_of(snode->entry);

	join_ring(g, snode);
	set_next(g, snode, &self, true);
	mark_acked_for_others(g, snode);
	send_link(g, snode, NULL);
}

static struct routing_entry *nearest_after(const struct gosskip *g, const struct skip_node *snode)
{
	struct routing_entry *entry = routing_after(g, &snode->entry->at);

	return entry ? entry : routing_after(g, &(struct skip_position){ 0 });
}

void level0_check_gap(struct gosskip *g, struct skip_node *snode)
{
	struct routing_entry *nearest = nearest_after(g, snode), *next = entry_alive(snode->next);
	struct skip_descriptor descriptor = descriptor_of(nearest);

	if (!next || position_between(&snode->entry->at, &nearest->at, &next->at))
		adopt(g, snode, &descriptor);
}

u64 level0_run(struct gosskip *g, struct skip_node *snode)
{
	u64 now_us = gosskip_now(g);

	if (!snode->entry->listed)
		return NEVER;
	if (!snode->confirmed && now_us >= snode->link_us) {
		snode->link_us = now_us + rounds_us(g->node, RELINK_ROUNDS);
		if (!snode->next)
			level0_check_gap(g, snode);
		else if (snode->next->host->records.n_queued < NEIGHBOUR_BUSY)
			send_link(g, snode, NULL);
	}
	if (!snode->confirmed)
		return snode->link_us;
	if (!snode->gap_empty && now_us >= snode->gap_empty_us)
		trust_gap(g, snode);
	return snode->gap_empty ? NEVER : snode->gap_empty_us;
}
