// SPDX-License-Identifier: BSD-2-Clause
/* The neighbour that seems nearest a feed's owner, by the cards at hand (section III-E). */
#include "overlay/select/social.h"

#define RELAY_HOP (1 + RELAY_COST)

/* What a way is taken to cost that ends beside its waypoint, and not at it. */
#define GREEDY_COST (1 + 4 * RELAY_HOP)

static struct way way_by(const struct link *link, enum way_kind kind, u32 waypoint, u8 cost)
{
	if (!link)
		return (struct way){ 0 };
	return (struct way){ { waypoint, (u8)kind }, true, link->slot, cost };
}

static u32 mark_distance(u32 a, u32 b)
{
	a = mark_name(a);
	b = mark_name(b);
	return MIN(a - b, b - a);
}

/* The card's mark that is nearest the given one. The card is not empty. */
static u32 nearest_mark(const struct card *card, u32 mark)
{
	unsigned int at = card_search(card, mark_name(mark));
	u32 after = card->marks[at % card->n_marks];
	u32 before = card->marks[(at + card->n_marks - 1) % card->n_marks];

	return mark_distance(after, mark) <= mark_distance(before, mark) ? after : before;
}

static struct link *listed_link(const struct select *s, unsigned int index)
{
	struct link *link = slot_link(s, s->slots[index]);

	return link && link_is_usable(link) ? link : NULL;
}

/* The link that is, or has a link that is, nearest the mark. NULL if none is within the limit. */
static struct link *look_ahead(const struct select *s, u32 mark, u32 limit)
{
	struct link *best = NULL;
	u64 least = (u64)limit * 2;

	for (unsigned int i = 0; i < s->card.n_marks; i++) {
		struct link *link = listed_link(s, i);
		const struct card *card = link ? link_card(link) : NULL;
		u64 score = (u64)mark_distance(s->card.marks[i], mark) * 2;

		if (card)
			score = MIN(score,
				    (u64)mark_distance(nearest_mark(card, mark), mark) * 2 + 1);
		if (link && score < least) {
			least = score;
			best = link;
		}
	}
	return best;
}

static struct link *towards_mark(const struct select *s, u32 mark)
{
	return look_ahead(s, mark, mark_distance(mark_of(s->node->self.id), mark));
}

static struct link *towards_position(const struct select *s, u32 position)
{
	u64 target = (u64)position << 32, least = ring_distance(s->card.position, target);
	struct link *link, *best = NULL;

	links_for_each(&s->node->links, link) {
		const struct card *card = link_card(link);

		if (card && link_is_usable(link) && ring_distance(card->position, target) < least) {
			least = ring_distance(card->position, target);
			best = link;
		}
	}
	return best;
}

struct way ways_onward(const struct select *s, u64 feed, struct routing_mode mode)
{
	u32 owner = mark_of(feed);
	struct link *link;

	if (mode.kind != WAY_RING) {
		link = look_ahead(s, owner, 1);
		if (link)
			return way_by(link, WAY_MARK, owner, 0);
		link = mode.kind == WAY_MARK ? towards_mark(s, mode.waypoint)
					     : towards_position(s, mode.waypoint);
		if (link)
			return way_by(link, mode.kind, mode.waypoint, 0);
		link = towards_mark(s, owner);
		if (link)
			return way_by(link, WAY_MARK, owner, 0);
	}
	return way_by(select_next_hop(s->node, feed), WAY_RING, 0, 0);
}

/* A link that both ends have: a follower before a relay, then the present one, then the fastest. */
static struct way through_common_link(const struct select *s, const struct friend *owner)
{
	const struct card *card = &owner->card;
	struct way way = { 0 };
	u64 best = 0;

	for (unsigned int mine = 0, theirs = 0; mine < s->card.n_marks && theirs < card->n_marks;) {
		u32 a = mark_name(s->card.marks[mine]), b = mark_name(card->marks[theirs]);
		const struct link *link = a == b ? listed_link(s, mine) : NULL;
		bool follows = card->marks[theirs] & MARK_FOLLOWER;
		u64 score = 0;

		if (link)
			score = (u64)follows << 34 |
				(u64)(owner->feed->way.found && owner->feed->way.slot == link->slot)
					<< 33 |
				((u64)link->bandwidth_mbit + 1);
		if (score > best) {
			best = score;
			way = way_by(link, WAY_MARK, a, NEAR_COST + (follows ? 0 : RELAY_COST));
		}
		mine += a <= b;
		theirs += b <= a;
	}
	return way;
}

/* Aims for whichever of the owner's links lies nearest to some link of a neighbour. */
static struct way through_lookahead(const struct select *s, const struct friend *owner)
{
	struct way way = { 0 };
	u64 least = UINT64_MAX;

	for (unsigned int i = 0; i < s->card.n_marks; i++) {
		const struct link *link = listed_link(s, i);
		const struct card *card = link ? link_card(link) : NULL;
		const struct card alone = { &s->card.marks[i], .n_marks = 1 };

		for (unsigned int j = 0; link && j < owner->card.n_marks; j++) {
			u32 mark = owner->card.marks[j];
			u32 distance =
				mark_distance(nearest_mark(card ? card : &alone, mark), mark);
			u64 score = (u64)distance * 2 + !(mark & MARK_FOLLOWER);
			u8 cost = RELAY_HOP + NEAR_COST + (mark & MARK_FOLLOWER ? 0 : RELAY_COST);

			if (score < least) {
				least = score;
				way = way_by(link, WAY_MARK, mark_name(mark),
					     distance ? GREEDY_COST : cost);
			}
		}
	}
	return way;
}

struct way ways_to_owner(const struct select *s, const struct friend *owner, u8 ceiling)
{
	const struct link *link = links_find(&s->node->links, owner->contact.epoch);
	const struct advice *advice = &owner->heard;
	struct way way;

	if (link && link_is_usable(link))
		return way_by(link, WAY_MARK, mark_of(link->contact.id), 1);
	way = through_common_link(s, owner);
	link = advice->parent ? select_link(s, advice->parent) : NULL;
	if (link && (!way.found || (way.cost > NEAR_COST && advice->cost <= way.cost)))
		return way_by(link, WAY_MARK, advice->waypoint, advice->cost);
	if (way.found || ceiling <= RELAY_HOP + NEAR_COST)
		return way;
	if (as_published(s))
		return ways_onward(
			s, owner->contact.id,
			(struct routing_mode){ (u32)(owner->card.position >> 32), WAY_POSITION });
	return through_lookahead(s, owner);
}
