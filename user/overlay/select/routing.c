// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/routing.h"

#include "overlay/select/self.h"

#define RELAY_HOP (1 + RELAY_COST)

/* The cost assumed for a path whose waypoint is not in sight, so that relays go on greedily. */
#define GREEDY_COST (1 + 4 * RELAY_HOP)

static struct feed_hop hop_by(const struct link *link, enum routing_kind kind, u32 waypoint,
			      u8 cost)
{
	if (!link)
		return (struct feed_hop){ 0 };
	return (struct feed_hop){ { waypoint, (u8)kind }, true, link->slot, cost };
}

static u32 id_distance(u32 a, u32 b)
{
	a = listed_id(a);
	b = listed_id(b);
	return MIN(a - b, b - a);
}

/* The distance from the target to the nearest link of a lookahead, which must not be empty. */
static u64 listed_distance(const struct lookahead *lookahead, u32 target)
{
	unsigned int at = lookahead_search(lookahead, listed_id(target));
	u32 after = lookahead->links[at % lookahead->n_links];
	u32 before = lookahead->links[(at + lookahead->n_links - 1) % lookahead->n_links];

	return MIN(id_distance(after, target), id_distance(before, target));
}

/*
 * Returns the link whose peer, or one of whose peer's neighbours, is nearest the short id. At equal
 * distance a peer beats a peer's neighbour. Returns NULL if none is nearer than the limit.
 */
static struct link *look_ahead(const struct select *s, u32 short_id, u32 limit)
{
	struct link *best = NULL;
	u64 least = (u64)limit * 2;

	for (unsigned int i = 0; i < s->lookahead.n_links; i++) {
		struct link *link = self_listed_link(s, i);
		const struct lookahead *lookahead = link ? link_lookahead(link) : NULL;
		u64 score = (u64)id_distance(s->lookahead.links[i], short_id) * 2;

		if (lookahead)
			score = MIN(score, listed_distance(lookahead, short_id) * 2 + 1);
		if (link && score < least) {
			least = score;
			best = link;
		}
	}
	return best;
}

static struct link *towards_id(const struct select *s, u32 short_id)
{
	return look_ahead(s, short_id, id_distance(lookahead_id(s->node->self.id), short_id));
}

static struct link *towards_position(const struct select *s, u32 position)
{
	u64 target = (u64)position << 32, least = ring_distance(s->lookahead.position, target);
	struct link *link, *best = NULL;

	links_for_each(&s->node->links, link) {
		const struct lookahead *lookahead = link_lookahead(link);

		if (lookahead && link_is_usable(link) &&
		    ring_distance(lookahead->position, target) < least) {
			least = ring_distance(lookahead->position, target);
			best = link;
		}
	}
	return best;
}

struct feed_hop routing_onward(const struct select *s, u64 feed, struct routing_mode mode)
{
	u32 owner = lookahead_id(feed);
	struct link *link;

	if (mode.kind != BY_RING) {
		link = look_ahead(s, owner, 1);
		if (link)
			return hop_by(link, BY_SHORT_ID, owner, 0);
		link = mode.kind == BY_SHORT_ID ? towards_id(s, mode.waypoint)
						: towards_position(s, mode.waypoint);
		if (link)
			return hop_by(link, mode.kind, mode.waypoint, 0);
		link = towards_id(s, owner);
		if (link)
			return hop_by(link, BY_SHORT_ID, owner, 0);
	}
	return hop_by(self_ring_hop(s->node, feed), BY_RING, 0, 0);
}

/*
 * Picks a neighbour that is also the owner's. It prefers a follower to a relay, then the present
 * next hop, then the highest bandwidth.
 */
static struct feed_hop through_common_link(const struct select *s, const struct friend *owner)
{
	const struct lookahead *lookahead = &owner->lookahead;
	struct feed_hop hop = { 0 };
	u64 best = 0;

	for (unsigned int mine = 0, theirs = 0;
	     mine < s->lookahead.n_links && theirs < lookahead->n_links;) {
		u32 a = listed_id(s->lookahead.links[mine]);
		u32 b = listed_id(lookahead->links[theirs]);
		const struct link *link = a == b ? self_listed_link(s, mine) : NULL;
		bool follows = lookahead->links[theirs] & LISTED_FOLLOWER;
		u64 score = 0;

		if (link)
			score = (u64)follows << 34 |
				(u64)(owner->feed->hop.found && owner->feed->hop.slot == link->slot)
					<< 33 |
				((u64)link->bandwidth_mbit + 1);
		if (score > best) {
			best = score;
			hop = hop_by(link, BY_SHORT_ID, a, NEAR_COST + (follows ? 0 : RELAY_COST));
		}
		mine += a <= b;
		theirs += b <= a;
	}
	return hop;
}

struct feed_hop routing_by_lookahead(const struct select *s, const struct friend *owner)
{
	struct feed_hop hop = { 0 };
	u64 least = UINT64_MAX;

	for (unsigned int i = 0; i < s->lookahead.n_links; i++) {
		const struct link *link = self_listed_link(s, i);
		const struct lookahead *lookahead = link ? link_lookahead(link) : NULL;

		for (unsigned int j = 0; link && j < owner->lookahead.n_links; j++) {
			u32 target = owner->lookahead.links[j];
			bool follows = target & LISTED_FOLLOWER;
			u64 distance = lookahead ? listed_distance(lookahead, target)
						 : id_distance(s->lookahead.links[i], target);
			u64 score = distance * 2 + !follows;
			u8 cost = RELAY_HOP + NEAR_COST + (follows ? 0 : RELAY_COST);

			if (score < least) {
				least = score;
				hop = hop_by(link, BY_SHORT_ID, listed_id(target),
					     distance ? GREEDY_COST : cost);
			}
		}
	}
	return hop;
}

struct feed_hop routing_to_owner(const struct select *s, const struct friend *owner, u8 ceiling)
{
	const struct link *link = links_find(&s->node->links, owner->contact.epoch);
	const struct advice *advice = &owner->heard;
	struct feed_hop hop;

	if (link && link_is_usable(link))
		return hop_by(link, BY_SHORT_ID, lookahead_id(link->contact.id), 1);
	hop = through_common_link(s, owner);
	link = advice->parent ? self_find_link(s, advice->parent) : NULL;
	if (link && (!hop.found || (hop.cost > NEAR_COST && advice->cost <= hop.cost)))
		return hop_by(link, BY_SHORT_ID, advice->waypoint, advice->cost);
	if (hop.found || ceiling <= RELAY_HOP + NEAR_COST)
		return hop;
	return s->variant->route_far(s, owner);
}
