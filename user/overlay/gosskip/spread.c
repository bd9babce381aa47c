// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/spread.h"

#include <stdlib.h>

#include "overlay/gosskip/acks.h"
#include "overlay/gosskip/dedup.h"
#include "overlay/gosskip/filters.h"
#include "overlay/gosskip/leaf_proxy.h"
#include "overlay/gosskip/level0.h"
#include "overlay/gosskip/template_table.h"

/* The message that a walk is building for one next hop. */
struct spread_outgoing {
	struct contact to;
	struct skip_range last; /* not written yet, because the next piece may extend it */
	struct order_key base;
	struct encoder msg;
	size_t list;
	u8 bytes[MESSAGE_MAX_BYTES];
};

/* This node's walk through the ranges of one message, piece by piece in ascending order. */
struct spread_walk {
	struct gosskip *g;
	const struct spread_message *message;
	const struct contact *first_hop;
	struct map outgoing;	   /* by the next hop's epoch */
	struct map leaves;	   /* those that have been sent the event */
	struct skip_range covered; /* dealt with here, and not yet acknowledged */
	bool has_covered;
	bool wanted; /* a skip node here lies in the ranges */
};

static void start_message(const struct spread_walk *walk, struct spread_outgoing *out)
{
	out->base = (struct order_key){ 0 };
	out->msg = ENCODER(out->bytes, sizeof(out->bytes));
	put_u8(&out->msg, MSG_SPREAD);
	put_spread_message(&out->msg, walk->message);
	out->list = begin_list(&out->msg);
}

static void send_message(const struct spread_walk *walk, struct spread_outgoing *out)
{
	end_list(&out->msg, out->list);
	node_send_watched(walk->g->node, &out->to, &out->msg);
}

/* Writes the last range. If it does not fit, sends the message and starts another. */
static void close_range(const struct spread_walk *walk, struct spread_outgoing *out)
{
	size_t len = out->msg.len;

	put_range(&out->msg, &out->last, &out->base);
	if (!out->msg.overflow)
		return;
	out->msg.len = len;
	out->msg.overflow = false;
	send_message(walk, out);
	start_message(walk, out);
	put_range(&out->msg, &out->last, &out->base);
}

static void forward(struct spread_walk *walk, const struct contact *to,
		    const struct skip_range *piece)
{
	struct spread_outgoing *out;

	if (!to || to->epoch == walk->g->node->self.epoch || walk->message->hops >= VINE_MAX_HOPS)
		return;
	out = map_get(&walk->outgoing, to->epoch);
	if (!out) {
		out = xmalloc(sizeof(*out));
		out->to = *to;
		map_put(&walk->outgoing, to->epoch, out);
		start_message(walk, out);
	} else if (!position_compare(&out->last.to, &piece->from)) {
		out->last.to = piece->to;
		return;
	} else {
		close_range(walk, out);
	}
	out->last = *piece;
}

static void ack_covered(struct spread_walk *walk)
{
	if (walk->has_covered)
		acks_add(walk->g, walk->message, ACK_COVERED, &walk->covered);
}

/* Adjacent pieces share one ack. */
static void cover(struct spread_walk *walk, const struct skip_range *piece)
{
	if (walk->has_covered && !position_compare(&walk->covered.to, &piece->from)) {
		walk->covered.to = piece->to;
		return;
	}
	ack_covered(walk);
	walk->covered = *piece;
	walk->has_covered = true;
}

/*
 * Reports the skip node's whole gap, which the publisher keeps as a proxy filter. A gap that wraps
 * round the end of the order is two ranges, and only the one that holds `at` is reported.
 */
static void ack_gap(struct spread_walk *walk, struct skip_node *snode,
		    const struct skip_position *at)
{
	struct skip_range gap = { snode->entry->at, snode->next->at };

	if (!position_below(&gap.from, &gap.to)) {
		if (position_below(at, &gap.from))
			gap.from = range_of_all().from;
		else
			gap.to = range_of_all().to;
	}
	level0_mark_acked(snode);
	acks_add(walk->g, walk->message, ACK_GAP, &gap);
}

static bool is_backlogged(const struct gosskip *g)
{
	return g->ops.backlogged && g->ops.backlogged(g->ctx);
}

/* Returns false if a filter or leaf cannot take the event now, so that it must come again. */
static bool deliver(struct spread_walk *walk, struct skip_node *snode)
{
	const struct spread_message *message = walk->message;
	struct gosskip_filter *filter;
	bool taken = true;

	walk->wanted = true;
	if (message->kind == SPREAD_LOSS) {
		if (snode->live)
			skip_node_warn(walk->g, snode, gosskip_now(walk->g));
		return true;
	}
	LIST_FOREACH(filter, &snode->filters, link) {
		struct neighbour *leaf = filter->leaf;

		if (!leaf)
			taken &= !is_backlogged(walk->g) &&
				 dedup_deliver(walk->g, &message->event, message->hops);
		else if (map_get(&walk->leaves, leaf->contact.epoch))
			continue;
		else if (leaf_proxy_deliver(walk->g, leaf, message))
			map_put(&walk->leaves, leaf->contact.epoch, leaf);
		else
			taken = false;
	}
	return taken;
}

static bool owns_gap(const struct skip_node *snode)
{
	return snode->gap_empty && entry_alive(snode->next);
}

/* Whether the entry is a skip node of this node's, and is known to be the first with the key. */
static bool is_first_with(const struct routing_entry *entry, const struct order_key *key)
{
	const struct skip_node *snode = entry->snode;

	if (!snode || key_compare(&entry->at.key, key) || !snode->prev_gap_empty ||
	    !entry_alive(snode->prev))
		return false;
	return key_compare(&snode->prev->at.key, key) || snode->prev->at.epoch >= entry->at.epoch;
}

/* Handles a piece that starts in the skip node's gap, and cuts the piece off where the gap ends. */
static void visit_gap(struct spread_walk *walk, struct skip_node *snode, struct skip_range *piece)
{
	const struct routing_entry *next = entry_alive(snode->next);

	if (next && position_below(&piece->from, &next->at) &&
	    position_below(&next->at, &piece->to))
		piece->to = next->at;
	if (!position_compare(&snode->entry->at, &piece->from) && !deliver(walk, snode))
		return;
	if (!owns_gap(snode))
		return;

	/* Only an event's whole range has these two epochs, so the range lies in this one gap. */
	if (!piece->from.epoch && piece->to.epoch == EPOCH_END)
		ack_gap(walk, snode, &piece->from);
	level0_mark_acked(snode);
	cover(walk, piece);
}

/*
 * A range starts at epoch 0 of its low key, which lies in the prev's gap. The first skip node with
 * that key acknowledges the piece before itself, which saves a hop to the prev.
 */
static void cover_before(struct spread_walk *walk, struct skip_node *first,
			 const struct skip_range *piece)
{
	first->was_first = true;
	cover(walk, piece);
}

static const struct contact *next_hop(const struct spread_walk *walk,
				      const struct routing_entry *owner)
{
	return owner ? &owner->host->contact : template_table_entry_point(walk->g);
}

/* Cuts the range at each skip node that this node knows, and handles or forwards each piece. */
static void walk_range(struct spread_walk *walk, const struct skip_range *range)
{
	struct skip_range piece = { .to = range->from };

	while (position_below(&piece.to, &range->to)) {
		const struct routing_entry *after = routing_after(walk->g, &piece.to);
		const struct routing_entry *owner = level0_owner(walk->g, &piece.to);

		piece.from = piece.to;
		piece.to = after && position_below(&after->at, &range->to) ? after->at : range->to;
		if (owner && owner->snode)
			visit_gap(walk, owner->snode, &piece);
		else if (after && !piece.from.epoch && is_first_with(after, &piece.from.key))
			cover_before(walk, after->snode, &piece);
		else
			forward(walk, next_hop(walk, owner), &piece);
	}
}

static void walk_probe(struct spread_walk *walk, const struct skip_range *range)
{
	struct skip_position at = { range->from.key, walk->g->node->self.epoch };
	const struct routing_entry *owner = routing_find(walk->g->routing, &at);

	if (!owner) {
		at = range->from;
		owner = level0_owner(walk->g, &at);
	}
	if (!owner || !owner->snode)
		forward(walk, next_hop(walk, owner), range);
	else if (owns_gap(owner->snode))
		ack_gap(walk, owner->snode, &at);
}

static void step(struct spread_walk *walk, const struct skip_range *range)
{
	if (walk->first_hop)
		forward(walk, walk->first_hop, range);
	else if (walk->message->kind == SPREAD_PROBE)
		walk_probe(walk, range);
	else
		walk_range(walk, range);
}

static void count_noise(struct gosskip *g, const struct spread_message *message)
{
	g->stats.noise += message->kind == SPREAD_EVENT && message->hops;
}

/* Sends what the walk has gathered. Returns whether anything was forwarded. */
static bool finish(struct spread_walk *walk)
{
	bool forwarded = walk->outgoing.count;
	struct spread_outgoing *out;

	map_for_each(&walk->outgoing, out) {
		close_range(walk, out);
		send_message(walk, out);
		free(out);
	}
	ack_covered(walk);
	if (!walk->wanted)
		count_noise(walk->g, walk->message);
	map_clear(&walk->outgoing);
	map_clear(&walk->leaves);
	return forwarded;
}

bool spread_ranges(struct gosskip *g, const struct spread_message *message,
		   const struct skip_range *ranges, size_t n, const struct contact *first_hop)
{
	struct spread_walk walk = { .g = g, .message = message, .first_hop = first_hop };

	for (size_t i = 0; i < n; i++)
		step(&walk, &ranges[i]);
	return finish(&walk);
}

bool spread_keyed(struct gosskip *g, const struct spread_message *message,
		  const struct skip_range *range, const struct contact *first_hop)
{
	const struct routing_entry *hop = routing_keyed_hop(g, &range->from.key);
	const struct contact *first = first_hop;
	u8 bytes[KEYED_MAX_BYTES];
	struct encoder msg = ENCODER(bytes, sizeof(bytes));

	if (!first && hop && !hop->snode)
		first = &hop->host->contact;

	/* A datapath forwards only to nodes that it reaches directly. */
	if (!first || reach_is_distant(g->node, first->epoch))
		return spread_ranges(g, message, range, 1, first_hop);
	if (message->hops >= VINE_MAX_HOPS)
		return false;
	put_spread_message(&msg, message);
	put_key(&msg, &range->to.key, &range->from.key);
	reach_watch(g->node, first);
	g->ops.send_keyed(g->ctx, first, &range->from.key, msg.buf, msg.len);
	g->stats.passed_on += !!message->hops;
	count_noise(g, message);
	return true;
}

bool spread_receive_keyed(struct gosskip *g, const struct order_key *key, struct decoder *d)
{
	struct key_range keys = { .low = *key };
	struct spread_message message;
	struct skip_range range;

	get_spread_message(d, &message);
	get_key(d, &keys.high, key);
	if (d->bad || key_compare(&keys.high, key) < 0)
		return false;
	range = range_of_keys(&keys);
	if (!g->node->config.leaf && message.kind < SPREAD_KINDS)
		spread_keyed(g, &message, &range, NULL);
	return true;
}

bool spread_receive(struct gosskip *g, struct decoder *d)
{
	struct spread_message message;
	struct spread_walk walk = { .g = g, .message = &message };
	struct order_key base = { 0 };
	struct decoder ranges;
	struct skip_range range;

	get_spread_message(d, &message);
	enter_list(d);
	for (ranges = *d; d->left && !d->bad;)
		get_range(d, &range, &base);
	if (!decoder_done(d))
		return false;
	if (message.kind >= SPREAD_KINDS)
		return true;
	for (base = (struct order_key){ 0 }; ranges.left && !g->node->config.leaf;) {
		get_range(&ranges, &range, &base);
		step(&walk, &range);
	}
	finish(&walk);
	return true;
}
