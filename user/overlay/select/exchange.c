// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/exchange.h"

#include <stdlib.h>

#include "overlay/select/self.h"

#define UPDATE_MAX_BYTES (1 + 8 + 4 + 3)

/* A record's first byte holds an update's flags and routing kind, or else the two RECORD flags. */
#define MODE_SHIFT 4
#define RECORD_LOOKAHEAD 0x80
#define RECORD_SOCIAL 0x01

#define HAS_PATH (EDGE_FED | EDGE_PUSH)

struct select_record {
	u8 head;
	u8 worth;
	u64 feed;
	struct tree_update update;
	struct lookahead lookahead;
	u32 links[LOOKAHEAD_MAX_LINKS];
};

static void put_lookahead(struct select *s, struct encoder *e, const struct link *link)
{
	const struct social_link *social = social_find(s, lookahead_id(link->contact.id));
	bool is_social = social && social->epoch == link->contact.epoch;

	put_u8(e, RECORD_LOOKAHEAD | (is_social ? RECORD_SOCIAL : 0));
	put_u8(e, is_social ? social->worth : 0);
	lookahead_put(e, s->announced || s->social_links.count ? self_lookahead(s)
							       : &(struct lookahead){ 0 });
}

static void put_update(struct encoder *e, u64 feed, const struct tree_update *update)
{
	put_u8(e, update->flags | update->mode.kind << MODE_SHIFT);
	put_u64(e, feed);
	if (update->mode.kind != BY_RING)
		put_u32(e, update->mode.waypoint);
	if (update->flags & HAS_PATH) {
		put_u16(e, update->path.tag);
		put_u8(e, update->path.cost);
	}
}

static void get_feed_record(struct decoder *d, struct select_record *record)
{
	struct tree_update *update = &record->update;

	record->head = get_u8(d);
	if (record->head & RECORD_LOOKAHEAD) {
		record->worth = get_u8(d);
		lookahead_get(d, &record->lookahead, record->links);
		return;
	}
	*update = (struct tree_update){ .flags = record->head & EDGE_FLAGS,
					.mode.kind = record->head >> MODE_SHIFT };
	record->feed = get_u64(d);
	if (update->mode.kind != BY_RING)
		update->mode.waypoint = get_u32(d);
	if (update->flags & HAS_PATH) {
		update->path.tag = get_u16(d);
		update->path.cost = get_u8(d);
	}
	d->bad |= update->mode.kind >= ROUTING_KINDS || update->path.cost > MAX_COST ||
		  (update->flags & EDGE_PUSH && !update->path.tag);
}

static bool fill(struct node *node, struct link *link, struct encoder *e)
{
	struct link_state *link_state = link->guest;
	struct select *s = node->select;
	struct tree_edge *edge;

	if (link_state->owes_lookahead)
		put_lookahead(s, e, link);
	link_state->owes_lookahead = false;
	while ((edge = link_state->queue) && encoder_room(e) >= UPDATE_MAX_BYTES) {
		link_state->queue = edge->next_queued;
		edge->queued = false;
		put_update(e, edge->feed->id, &edge->mine);

		/*
		 * Withdrawing a request voids its answer, which could otherwise be mistaken for the
		 * answer to the next request.
		 */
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
	struct select_record record;

	while (records.left && !records.bad)
		get_feed_record(&records, &record);
	return !records.bad;
}

static void apply_lookahead(struct select *s, struct link *link, const struct select_record *record)
{
	struct link_state *link_state = link_state_of(link);

	s->relinked |= !link_state->lookahead.room != !record->lookahead.room;
	lookahead_copy(&link_state->lookahead, &record->lookahead);
	link_state->is_social = record->head & RECORD_SOCIAL;
	link_state->worth = record->worth;
}

static void apply_update(struct select *s, struct link *link, struct select_record *record)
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
	feed = update->flags & (EDGE_JOIN | EDGE_PUSH) ? feed_get(s, record->feed, false)
						       : map_get(&s->feeds, record->feed);
	if (!feed)
		return;
	edge = tree_edge_get(feed, link);
	redirected = (edge->theirs.flags ^ update->flags) & EDGE_JOIN ||
		     edge->theirs.mode.kind != update->mode.kind ||
		     edge->theirs.mode.waypoint != update->mode.waypoint;

	/* A neighbour that withdraws a request forgets our answer, as in fill(). */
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
	struct select *s = self_wake(node);
	struct select_record record;

	while (records.left) {
		get_feed_record(&records, &record);
		if (!(record.head & RECORD_LOOKAHEAD))
			apply_update(s, link, &record);
		else if (!link->leaf && !node->config.leaf)
			apply_lookahead(s, link, &record);
	}
}

static void up(struct node *node, struct link *link)
{
	struct select *s = node->select;

	if (!node->has_feeds)
		return;
	s->relinked = s->rerouted = true;
	if (s->announced || link->wants & WANT_SOCIAL)
		link_state_owe_lookahead(s, link);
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
			tree_edges_prune(s, feed);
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
		friend_link_failed(s, &link->contact);
	if (!link_state)
		return;
	if (link_state->n_edges)
		cut_edges(s, link);
	lookahead_clear(&link_state->lookahead);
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
