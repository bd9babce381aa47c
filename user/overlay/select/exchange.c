// SPDX-License-Identifier: BSD-2-Clause
/*
 * What neighbours tell each other over their link: their cards, and an update for each feed that
 * the link carries. A record is made when it is sent, so what changes often is sent once.
 */
#include <stdlib.h>

#include "overlay/select/social.h"

#define UPDATE_MAX_BYTES (1 + 8 + 4 + 3)
#define MODE_SHIFT 4

/* In a record's first byte, in place of an update's flags and mode. */
#define RECORD_CARD 0x80
#define RECORD_BONDED 0x01

#define HAS_PATH (EDGE_FED | EDGE_PUSH)

struct record_in {
	u8 head;
	u8 worth;
	u64 feed;
	struct tree_update update;
	struct card card;
	u32 marks[MAX_MARKS];
};

static struct link_state *link_state_of(struct link *link)
{
	if (!link->guest)
		link->guest = xcalloc(1, sizeof(struct link_state));
	return link->guest;
}

struct tree_edge *exchange_edge(struct feed *feed, struct link *link)
{
	struct tree_edge *edge = feed->edges;

	while (edge && edge->slot != link->slot)
		edge = edge->next;
	if (edge)
		return edge;
	edge = xmalloc(sizeof(*edge));
	*edge = (struct tree_edge){ .next = feed->edges, .feed = feed, .slot = link->slot };
	feed->edges = edge;
	link_state_of(link)->n_edges++;
	return edge;
}

void exchange_prune(struct select *s, struct feed *feed)
{
	for (struct tree_edge **at = &feed->edges, *edge; (edge = *at);) {
		if (edge->mine.flags || edge->theirs.flags || edge->queued) {
			at = &edge->next;
			continue;
		}
		*at = edge->next;
		link_state_of(slot_link(s, edge->slot))->n_edges--;
		free(edge);
	}
}

static bool same_update(const struct tree_update *a, const struct tree_update *b)
{
	return a->flags == b->flags && a->mode.kind == b->mode.kind &&
	       a->mode.waypoint == b->mode.waypoint && a->path.tag == b->path.tag &&
	       a->path.cost == b->path.cost;
}

void exchange_say(struct select *s, struct tree_edge *edge, const struct tree_update *update)
{
	struct link_state *link_state;
	struct link *link;

	if (same_update(&edge->mine, update))
		return;
	edge->mine = *update;
	if (edge->queued)
		return;
	link = slot_link(s, edge->slot);
	link_state = link->guest;
	edge->queued = true;
	edge->next_queued = NULL;
	*(link_state->queue ? &link_state->queue_tail->next_queued : &link_state->queue) = edge;
	link_state->queue_tail = edge;
	link_kick_guest(s->node, link);
}

void exchange_owe_card(struct select *s, struct link *link)
{
	if (!link->up || link->leaf)
		return;
	link_state_of(link)->owed_card = true;
	link_kick_guest(s->node, link);
}

static void put_card(struct select *s, struct encoder *e, const struct link *link)
{
	const struct bond *bond = bonds_find(s, mark_of(link->contact.id));
	bool bonded = bond && bond->epoch == link->contact.epoch;

	put_u8(e, RECORD_CARD | (bonded ? RECORD_BONDED : 0));
	put_u8(e, bonded ? bond->worth : 0);
	card_put(e, s->announced || s->bonds.count ? select_card(s) : &(struct card){ 0 });
}

static void put_update(struct encoder *e, u64 feed, const struct tree_update *update)
{
	put_u8(e, update->flags | update->mode.kind << MODE_SHIFT);
	put_u64(e, feed);
	if (update->mode.kind != WAY_RING)
		put_u32(e, update->mode.waypoint);
	if (update->flags & HAS_PATH) {
		put_u16(e, update->path.tag);
		put_u8(e, update->path.cost);
	}
}

static void get_feed_record(struct decoder *d, struct record_in *record)
{
	struct tree_update *update = &record->update;

	record->head = get_u8(d);
	if (record->head & RECORD_CARD) {
		record->worth = get_u8(d);
		card_get(d, &record->card, record->marks);
		return;
	}
	*update = (struct tree_update){ .flags = record->head & EDGE_FLAGS,
					.mode.kind = record->head >> MODE_SHIFT };
	record->feed = get_u64(d);
	if (update->mode.kind != WAY_RING)
		update->mode.waypoint = get_u32(d);
	if (update->flags & HAS_PATH) {
		update->path.tag = get_u16(d);
		update->path.cost = get_u8(d);
	}
	d->bad |= update->mode.kind >= WAY_KINDS || update->path.cost > MAX_COST ||
		  (update->flags & EDGE_PUSH && !update->path.tag);
}

static bool fill(struct node *node, struct link *link, struct encoder *e)
{
	struct link_state *link_state = link->guest;
	struct select *s = node->select;
	struct tree_edge *edge;

	if (link_state->owed_card)
		put_card(s, e, link);
	link_state->owed_card = false;
	while ((edge = link_state->queue) && encoder_room(e) >= UPDATE_MAX_BYTES) {
		link_state->queue = edge->next_queued;
		edge->queued = false;
		put_update(e, edge->feed->id, &edge->mine);

		/* An answer lapses with the request, so that it does not meet the next one. */
		if (!(edge->mine.flags & EDGE_JOIN))
			edge->theirs.flags &= ~EDGE_FED;
		if (!(edge->mine.flags & EDGE_PUSH))
			edge->theirs.flags &= ~EDGE_ROOTED;
		if (!edge->mine.flags && !edge->theirs.flags)
			feed_touch(s, edge->feed);
	}
	return !link_state->queue;
}

static bool check(struct decoder records)
{
	struct record_in record;

	while (records.left && !records.bad)
		get_feed_record(&records, &record);
	return !records.bad;
}

static void apply_card(struct select *s, struct link *link, const struct record_in *record)
{
	struct link_state *link_state = link_state_of(link);

	s->relinked |= !link_state->card.room != !record->card.room;
	card_copy(&link_state->card, &record->card);
	link_state->bonded = record->head & RECORD_BONDED;
	link_state->worth = record->worth;
}

static void apply_update(struct select *s, struct link *link, struct record_in *record)
{
	struct tree_update *update = &record->update;
	struct tree_edge *edge;
	struct feed *feed;
	bool redirected;

	/* A leaf relays for nobody. */
	if (s->node->config.leaf)
		update->flags &= EDGE_FED | EDGE_ROOTED;
	if (link->leaf)
		update->flags &= record->feed == link->contact.id ? EDGE_PUSH : EDGE_JOIN;
	feed = update->flags & (EDGE_JOIN | EDGE_PUSH) ? feeds_get(s, record->feed, false)
						       : map_get(&s->feeds, record->feed);
	if (!feed)
		return;
	edge = exchange_edge(feed, link);
	redirected = (edge->theirs.flags ^ update->flags) & EDGE_JOIN ||
		     edge->theirs.mode.kind != update->mode.kind ||
		     edge->theirs.mode.waypoint != update->mode.waypoint;

	/* The other end has dropped the answer to a request that it has taken back. */
	if (!(update->flags & EDGE_JOIN))
		edge->mine.flags &= ~EDGE_FED;
	if (!(update->flags & EDGE_PUSH))
		edge->mine.flags &= ~EDGE_ROOTED;
	edge->theirs = *update;
	feed->review |= redirected && !feed->owner;
	feed_touch(s, feed);
}

static void apply(struct node *node, struct link *link, struct decoder records)
{
	struct select *s = select_wake(node);
	struct record_in record;

	while (records.left) {
		get_feed_record(&records, &record);
		if (!(record.head & RECORD_CARD))
			apply_update(s, link, &record);
		else if (!link->leaf && !node->config.leaf)
			apply_card(s, link, &record);
	}
}

static void up(struct node *node, struct link *link)
{
	struct select *s = node->select;

	if (!node->has_feeds)
		return;
	s->relinked = s->rerouted = true;
	if (s->announced || link->wants & WANT_BOND)
		exchange_owe_card(s, link);
}

static void cut_edges(struct select *s, const struct link *link)
{
	struct feed *feed;

	map_for_each(&s->feeds, feed) {
		for (struct tree_edge *edge = feed->edges; edge; edge = edge->next) {
			if (edge->slot != link->slot)
				continue;
			edge->mine.flags = edge->theirs.flags = 0;
			edge->queued = false;
			exchange_prune(s, feed);
			feed_review(s, feed);
			break;
		}
	}
}

static void down(struct node *node, struct link *link)
{
	struct link_state *link_state = link->guest;
	struct select *s = node->select;

	if (!node->has_feeds)
		return;
	s->relinked = s->rerouted = true;
	if (!link->retiring && !link->leaf)
		circle_lose(s, &link->contact);
	if (!link_state)
		return;
	if (link_state->n_edges)
		cut_edges(s, link);
	card_clear(&link_state->card);
	free(link_state);
}

static bool in_use(const struct link *link)
{
	const struct link_state *link_state = link->guest;

	return link_state && link_state->n_edges;
}

const struct link_user exchange_link_guest = {
	.up = up,
	.down = down,
	.in_use = in_use,
	.fill = fill,
	.check = check,
	.apply = apply,
};
