// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/self.h"

#include <math.h>
#include <stdlib.h>

#include "overlay/ring/ring.h"

#define MIN_K 3
#define MAX_K 24

/* K changes only when the estimate is this far from it, or social links would come and go. */
#define K_SLACK 0.8

/*
 * The mean gap between the ids of this node, its two ring neighbours and theirs. In a small cluster
 * a gap may be counted twice, which does no harm.
 */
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

/* One node's gap varies a lot, so it is averaged with those of the neighbours. */
void self_estimate_k(struct select *s)
{
	double sum, n = 1, k;
	const struct link *link;

	s->lookahead.gap = own_gap(s->node);
	sum = s->lookahead.gap;
	links_for_each(&s->node->links, link) {
		const struct lookahead *lookahead = link_lookahead(link);

		sum += lookahead ? lookahead->gap : 0;
		n += !!lookahead;
	}

	/* N ids leave a mean gap of 2^32 / N. The added half makes K round up. */
	k = CLAMP(32.5 - log2(sum / n), MIN_K, MAX_K);
	if (s->node->config.rules.social_links)
		k = MIN(s->node->config.rules.social_links, MAX_SOCIAL_LINKS);
	if (fabs(k - s->k) > K_SLACK) {
		s->k = (u8)lround(k);
		s->social_links.review = true;
	}
}

struct select *self_wake(struct node *node)
{
	struct select *s = node->select;

	if (!node->has_feeds) {
		node->has_feeds = s->relinked = true;
		s->active_rounds = 1;
		self_estimate_k(s);
	}
	self_lookahead(s);
	return s;
}

static u32 listing_of(const struct select *s, const struct link *link)
{
	const struct friend *friend = friend_find(s, link->contact.id);
	const struct lookahead *lookahead = link_lookahead(link);

	return lookahead_id(link->contact.id) | (friend && friend->follower ? LISTED_FOLLOWER : 0) |
	       (!lookahead || lookahead->room ? LISTED_ROOM : 0);
}

/* Slow nodes are left out, so that others do not plan paths through them. */
static void list_links(struct select *s)
{
	u32 links[LOOKAHEAD_MAX_LINKS];
	u8 slots[LOOKAHEAD_MAX_LINKS];
	struct lookahead lookahead = s->lookahead;
	const struct link *link;

	lookahead.links = links;
	lookahead.n_links = 0;
	links_for_each(&s->node->links, link) {
		u32 short_id = lookahead_id(link->contact.id);
		unsigned int at;

		if (!link_is_usable(link) || link->replaced || link->slow ||
		    lookahead.n_links == LOOKAHEAD_MAX_LINKS ||
		    lookahead_find(&lookahead, short_id))
			continue;
		at = lookahead_search(&lookahead, short_id);
		memmove(&links[at + 1], &links[at], (lookahead.n_links - at) * sizeof(*links));
		memmove(&slots[at + 1], &slots[at], lookahead.n_links++ - at);
		links[at] = listing_of(s, link);
		slots[at] = link->slot;
	}
	lookahead_copy(&s->lookahead, &lookahead);
	free(s->slots);
	s->slots = xmemdup(slots, lookahead.n_links);
}

const struct lookahead *self_lookahead(struct select *s)
{
	if (s->relinked)
		list_links(s);
	s->relinked = false;
	s->lookahead.room = (u8)social_room(s);
	return &s->lookahead;
}

struct link *self_listed_link(const struct select *s, unsigned int index)
{
	struct link *link = slot_link(s, s->slots[index]);

	return link && link_is_usable(link) ? link : NULL;
}

struct link *self_find_link(const struct select *s, u32 short_id)
{
	const u32 *found = lookahead_find(&s->lookahead, listed_id(short_id));

	return found ? self_listed_link(s, found - s->lookahead.links) : NULL;
}

struct link *self_ring_hop(const struct node *node, u64 id)
{
	if (node->config.leaf)
		return leaf_parent(node);
	return relay_is_carrying(&node->relay) ? relay_next_hop(node, id)
					       : sites_next_hop(node, id);
}
