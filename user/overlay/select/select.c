// SPDX-License-Identifier: BSD-2-Clause
/* The node's own card, its estimate of the cluster's size, and the order of a round's work. */
#include <math.h>
#include <stdlib.h>

#include "overlay/ring/ring.h"
#include "overlay/select/social.h"

/* K moves only when the estimate of log2 N is this far from it, or bonds would come and go. */
#define K_SLACK 0.8

void select_init(struct node *node, struct route_table *routes)
{
	struct select *s = xcalloc(1, sizeof(*s));

	s->node = node;
	s->routes = routes;
	s->card.position = node->self.id;
	s->card.bandwidth_mbit = node->config.bandwidth_mbit;
	node->select = s;
	node->links.guest = &exchange_link_guest;
}

void select_free(struct node *node)
{
	struct select *s = node->select;

	feeds_free(s);
	circle_free(s);
	card_clear(&s->card);
	free(s->bonds.list);
	free(s->slots);
	free(s);
}

void select_seed(struct node *node, u64 id)
{
	struct select *s = node->select;

	for (unsigned int i = 0; i < s->n_inviters; i++) {
		if (s->inviters[i] == id)
			return;
	}
	if (as_published(s) && !node->ring->joined && s->n_inviters < MAX_INVITERS)
		s->inviters[s->n_inviters++] = id;
}

/* Over the two ring neighbours and theirs. In a small cluster they overlap, which does no harm. */
static u32 own_gap(const struct node *node)
{
	u64 sum = 0, n = 0;

	for (enum side side = BEFORE; side <= AFTER; side++) {
		const struct link *link =
			links_find(&node->links, node->ring->neighbour[side].epoch);

		if (!link)
			continue;
		sum += ring_offset(link->contact.id, node->self.id, side) >> 32;
		sum += link->has_beside
			       ? ring_offset(link->beside[side], link->contact.id, side) >> 32
			       : 0;
		n += 1 + link->has_beside;
	}
	return n ? (u32)MAX(sum / n, 1) : UINT32_MAX;
}

/* N ids leave gaps of 1/N on average. Neighbours' gaps steady that. K rounds up. */
static void estimate_k(struct select *s)
{
	double sum, n = 1, k;
	const struct link *link;

	s->card.gap = own_gap(s->node);
	sum = s->card.gap;
	links_for_each(&s->node->links, link) {
		const struct card *card = link_card(link);

		sum += card ? card->gap : 0;
		n += !!card;
	}
	k = CLAMP(32.5 - log2(sum / n), MIN_K, MAX_K);
	if (s->node->config.rules.social_links)
		k = MIN(s->node->config.rules.social_links, MAX_SOCIAL_LINKS);
	if (fabs(k - s->k) > K_SLACK) {
		s->k = (u8)lround(k);
		s->bonds.unsure = true;
	}
}

struct select *select_wake(struct node *node)
{
	struct select *s = node->select;

	if (!node->has_feeds) {
		node->has_feeds = s->relinked = true;
		s->round = 1;
		estimate_k(s);
	}
	select_card(s);
	return s;
}

static u32 link_mark(const struct select *s, const struct link *link)
{
	const struct friend *friend = circle_find(s, link->contact.id);
	const struct card *card = link_card(link);

	return mark_of(link->contact.id) | (friend && friend->follower ? MARK_FOLLOWER : 0) |
	       (!card || card->room ? MARK_ROOM : 0);
}

static void list_links(struct select *s)
{
	u32 marks[MAX_MARKS];
	u8 slots[MAX_MARKS];
	struct card card = s->card;
	const struct link *link;

	card.marks = marks;
	card.n_marks = 0;
	links_for_each(&s->node->links, link) {
		u32 name = mark_of(link->contact.id);
		unsigned int at;

		if (!link_is_usable(link) || link->replaced || link->slow ||
		    card.n_marks == MAX_MARKS || card_find(&card, name))
			continue;
		at = card_search(&card, name);
		memmove(&marks[at + 1], &marks[at], (card.n_marks - at) * sizeof(*marks));
		memmove(&slots[at + 1], &slots[at], card.n_marks++ - at);
		marks[at] = link_mark(s, link);
		slots[at] = link->slot;
	}
	card_copy(&s->card, &card);
	free(s->slots);
	s->slots = xmemdup(slots, card.n_marks);
}

const struct card *select_card(struct select *s)
{
	if (s->relinked)
		list_links(s);
	s->relinked = false;
	s->card.room = (u8)bonds_room(s);
	return &s->card;
}

struct link *select_link(const struct select *s, u32 mark)
{
	const u32 *found = card_find(&s->card, mark_name(mark));
	struct link *link = found ? slot_link(s, s->slots[found - s->card.marks]) : NULL;

	return link && link_is_usable(link) ? link : NULL;
}

struct link *select_next_hop(const struct node *node, u64 id)
{
	if (node->config.leaf)
		return leaf_parent(node);
	return relay_is_carrying(&node->relay) ? relay_next_hop(node, id)
					       : sites_next_hop(node, id);
}

static u64 digest(const struct card *card)
{
	u64 sum = card->position + card->settled;

	for (unsigned int i = 0; i < card->n_marks; i++)
		sum = mix64(sum + (card->marks[i] & ~(u32)MARK_ROOM));
	return sum;
}

/* A node that only relays keeps its card to itself, and one that stops taking part withdraws it. */
static bool announce(struct select *s)
{
	bool takes_part = s->circle.friends.count || s->bonds.count;
	u64 before = s->digest;
	struct link *link;

	s->digest = digest(select_card(s));
	if (s->bonds.unsure || s->digest != before)
		s->card.price = bonds_price(s);
	if (takes_part != s->announced || (takes_part && s->digest != before)) {
		s->announced = takes_part;
		links_for_each(&s->node->links, link)
			exchange_owe_card(s, link);
	}
	return s->digest != before;
}

static void begin_round(struct select *s)
{
	bool new_card;

	s->round++;
	if (s->node->config.leaf) {
		feeds_round(s, false);
		return;
	}
	if (s->bonds.unsure)
		estimate_k(s);
	if (as_published(s))
		position_round(s);
	new_card = announce(s);
	s->replan |= new_card;
	s->bonds.unsure |= new_card;
	if (s->replan)
		plan_tree(s);
	gossip_round(s, new_card);
	feeds_round(s, new_card);
	feeds_update(s);
	bonds_round(s);
}

void select_update(struct node *node, bool new_round)
{
	struct select *s = node->select;

	s->relinked |= node->links.rerouted || node->links.regrouped;
	s->regrouped |= node->links.regrouped;
	s->rerouted |= node->links.rerouted;
	select_card(s);
	if (new_round)
		begin_round(s);
	if (s->bonds.choose_soon)
		bonds_choose(s);
	feeds_update(s);
}

void select_set_interest(struct node *node, u64 id, enum overlay_interest interest)
{
	struct feed *feed = map_get(&node->select->feeds, id);
	struct select *s;

	if (interest == INTEREST_PUBLISH && id != node->self.id)
		interest = INTEREST_NONE;
	if (interest == (feed ? feed->interest : INTEREST_NONE))
		return;
	s = select_wake(node);
	feed = feeds_get(s, id, true);
	feed->live &= interest == INTEREST_PUBLISH;
	feed->interest = interest;

	/* At once, so that the route is local from now on. */
	feed_review(s, feed);
	feeds_update(s);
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
		.position = s->card.position,
		.moving = as_published(s) && s->circle.friends.count && !s->card.settled,
		.k = s->k,
		.chosen = s->bonds.in_state[BOND_CHOSEN],
		.accepted = s->bonds.in_state[BOND_ACCEPTED],
		.held = s->bonds.in_state[BOND_HELD],
		.friends = s->circle.friends.count,
		.followers = s->circle.n_followers,
	};
}
