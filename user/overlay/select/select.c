// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/select.h"

#include <stdlib.h>

#include "overlay/ring/ring.h"
#include "overlay/select/advice.h"
#include "overlay/select/exchange.h"
#include "overlay/select/gossip.h"
#include "overlay/select/maintenance.h"
#include "overlay/select/reassign.h"
#include "overlay/select/self.h"

void select_init(struct node *node, struct route_table *routes)
{
	struct select *s = xcalloc(1, sizeof(*s));

	s->node = node;
	s->routes = routes;
	s->variant = node->config.rules.select ?: &variant_daemon;
	if (s->variant->positions)
		s->positions = xcalloc(1, s->variant->positions->state_bytes);
	s->lookahead.position = node->self.id;
	s->lookahead.bandwidth_mbit = node->config.bandwidth_mbit;
	node->select = s;
	node->links.guest = &exchange_link_guest;
}

void select_free(struct node *node)
{
	struct select *s = node->select;

	/* The tree edges were freed with their links. */
	map_free_values(&s->feeds);
	friend_table_free(s);
	lookahead_clear(&s->lookahead);
	free(s->social_links.list);
	free(s->slots);
	free(s->positions);
	free(s);
}

void select_seed(struct node *node, u64 id)
{
	struct select *s = node->select;

	if (s->positions && !node->ring->joined)
		s->variant->positions->add_inviter(s, id);
}

bool select_receive_position(struct node *node, const struct contact *from, struct decoder *d)
{
	struct select *s = node->select;

	return !s->positions || s->variant->positions->receive(s, from, d);
}

static void reroute(struct select *s)
{
	struct feed *feed;

	s->rerouted = false;
	map_for_each(&s->feeds, feed) {
		const struct link *source = feed->steady ? slot_link(s, feed->source_slot) : NULL;

		if (!source || !link_is_usable(source) || s->node->config.leaf)
			feed_review(s, feed);
	}
}

/*
 * Schedules the feeds that wait for a new round. If the node's lookahead has changed, it also
 * schedules those that might now find a better parent.
 */
static void mark_feeds(struct select *s, bool new_lookahead)
{
	struct feed *feed;

	while ((feed = s->watched)) {
		s->watched = feed->next_watched;
		feed->watched = false;
		feed->new_round = true;
		feed_touch(s, feed);
	}
	if (!new_lookahead && !s->regrouped)
		return;

	/* A feed that comes straight from its owner cannot do better, unless sites have changed. */
	map_for_each(&s->feeds, feed) {
		if (!feed->steady || feed->path.cost > 1 || s->regrouped)
			feed_review(s, feed);
	}
	s->regrouped = false;
}

static void update_feeds(struct select *s)
{
	struct feed *feed;

	if (s->rerouted)
		reroute(s);
	while ((feed = s->dirty)) {
		s->dirty = feed->next_dirty;
		feed->dirty = false;
		if (maintenance_update(s, feed) && !feed->watched) {
			feed->watched = true;
			feed->next_watched = s->watched;
			s->watched = feed;
		}
		tree_edges_prune(s, feed);
		if (!feed->interest && !feed->edges && !feed->dirty && !feed->watched)
			free(map_del(&s->feeds, feed->id));
	}
}

static u64 digest(const struct lookahead *lookahead)
{
	u64 sum = lookahead->position + lookahead->settled;

	for (unsigned int i = 0; i < lookahead->n_links; i++)
		sum = mix64(sum + (lookahead->links[i] & ~(u32)LISTED_ROOM));
	return sum;
}

/*
 * Sends the node's lookahead to its neighbours if it has changed, and returns whether it has. A
 * node with no friends and no social links announces none, and withdraws an earlier one.
 */
static bool announce(struct select *s)
{
	bool takes_part = s->friends.by_id.count || s->social_links.count;
	u64 before = s->digest;
	struct link *link;

	s->digest = digest(self_lookahead(s));
	if (s->social_links.review || s->digest != before)
		s->lookahead.price = social_price(s);
	if (takes_part != s->announced || (takes_part && s->digest != before)) {
		s->announced = takes_part;
		links_for_each(&s->node->links, link)
			link_state_owe_lookahead(s, link);
	}
	return s->digest != before;
}

static void begin_round(struct select *s)
{
	bool new_lookahead;

	s->active_rounds++;
	if (s->node->config.leaf) {
		mark_feeds(s, false);
		return;
	}
	if (s->social_links.review)
		self_estimate_k(s);
	if (s->positions)
		s->variant->positions->round(s);
	new_lookahead = announce(s);
	s->advice_stale |= new_lookahead;
	s->social_links.review |= new_lookahead;
	if (s->advice_stale && s->variant->advises)
		advice_update(s);
	gossip_round(s, new_lookahead);
	mark_feeds(s, new_lookahead);
	update_feeds(s);
	reassign_round(s);
}

void select_update(struct node *node, bool new_round)
{
	struct select *s = node->select;

	s->relinked |= node->links.rerouted || node->links.regrouped;
	s->regrouped |= node->links.regrouped;
	s->rerouted |= node->links.rerouted;
	self_lookahead(s);
	if (new_round)
		begin_round(s);
	if (s->social_links.choose_soon)
		reassign_choose(s);
	update_feeds(s);
}

void select_set_interest(struct node *node, u64 id, enum overlay_interest interest)
{
	struct feed *feed = map_get(&node->select->feeds, id);
	struct select *s;

	if (interest == INTEREST_PUBLISH && id != node->self.id)
		interest = INTEREST_NONE;
	if (interest == (feed ? feed->interest : INTEREST_NONE))
		return;
	s = self_wake(node);
	feed = feed_get(s, id, true);
	feed->live &= interest == INTEREST_PUBLISH;
	feed->interest = interest;

	/* Update now, so that the route delivers locally as soon as this call returns. */
	feed_review(s, feed);
	update_feeds(s);
}

bool select_is_live(const struct node *node, u64 id)
{
	const struct feed *feed = map_get(&node->select->feeds, id);

	return feed && feed->live;
}

unsigned int select_roles(const struct node *node, u64 id)
{
	const struct feed *feed = map_get(&node->select->feeds, id);

	return feed ? feed->roles : 0;
}

struct overlay_social select_describe(const struct node *node)
{
	const struct select *s = node->select;

	return (struct overlay_social){
		.position = s->lookahead.position,
		.moving = s->positions && s->friends.by_id.count && !s->lookahead.settled,
		.k = s->k,
		.outgoing = s->social_links.in_state[SOCIAL_OUTGOING],
		.incoming = s->social_links.in_state[SOCIAL_INCOMING],
		.reserved = s->social_links.in_state[SOCIAL_RESERVED],
		.friends = s->friends.by_id.count,
		.followers = s->friends.n_followers,
	};
}
