// SPDX-License-Identifier: BSD-2-Clause
/*
 * A node's part in one feed's tree. A way is only a guess: a node believes a parent once that has
 * said what the feed costs there, and keeps the old one until then. Where guesses lead nowhere or
 * in a circle, the cost is never told or grows past its bound, and the node turns to the ring of
 * ids.
 */
#include <inttypes.h>

#include "overlay/select/social.h"

/* An old parent is kept for two whole rounds beside a new one that works. */
#define OVERLAP_ROUNDS 3
#define TRIAL_ROUNDS 3
#define PATIENCE_ROUNDS 2

/*
 * Of a link that is about to close. It is more than any sound path costs, so another source is
 * preferred, and every node below the link knows to look for one.
 */
#define RETIRING_COST 96

/* What the neighbours ask of a feed, and offer. */
struct survey {
	struct strand *source; /* the best of those that supply it */
	struct supply supply;
	struct supply pushed; /* tag 0 for none */
	struct course course; /* the one to go on by, for a relay */
	bool has_children;
	bool has_leaves;
	bool has_pushers;
	bool rescue; /* a child has turned to the ring */
};

/* The links that a feed is asked of, and the one that it is pushed to. Any may be NULL. */
struct parents {
	struct strand *way;
	struct strand *ring;
	struct strand *push;
	bool is_end; /* this is the place of the feed's id */
};

static bool supplies(const struct strand *strand)
{
	return strand->theirs.flags & STRAND_PUSH ||
	       (strand->theirs.flags & STRAND_FED && strand->mine.flags & STRAND_JOIN);
}

static bool is_on_way(const struct feed *feed, const struct strand *strand)
{
	return feed->way.found && strand->slot == feed->way.slot;
}

/* The lower the better. Of equals, the way comes first and then the present source. */
static unsigned int rank(const struct select *s, const struct feed *feed,
			 const struct strand *strand, struct supply supply)
{
	return !supply.tag << 16 | (goes_by_ring(s) && !is_on_way(feed, strand)) << 15 |
	       supply.cost << 2 | !is_on_way(feed, strand) << 1 |
	       (strand->slot != feed->source_slot);
}

static void note_child(const struct feed *feed, struct survey *survey, const struct strand *child,
		       const struct link *link)
{
	struct course course = child->theirs.course;

	if (!survey->has_children || survey->course.kind == WAY_RING ||
	    (course.kind != WAY_RING && course.waypoint == feed->way.course.waypoint))
		survey->course = course;
	survey->has_children = true;
	survey->has_leaves |= link->leaf;
	survey->rescue |= course.kind == WAY_RING && !link->leaf;
}

static struct survey take_survey(const struct select *s, const struct feed *feed)
{
	struct survey survey = { 0 };

	for (struct strand *strand = feed->strands; strand; strand = strand->next) {
		const struct link *link = slot_link(s, strand->slot);
		struct supply supply = strand->theirs.supply;

		if (strand->theirs.flags & STRAND_JOIN)
			note_child(feed, &survey, strand, link);
		survey.has_pushers |= !!(strand->theirs.flags & STRAND_PUSH);
		if (!supplies(strand) || link->suspect)
			continue;
		if (strand->theirs.flags & STRAND_PUSH &&
		    (!survey.pushed.tag || supply.cost < survey.pushed.cost))
			survey.pushed = supply;
		if (link->retiring)
			supply.cost = MIN(supply.cost + RETIRING_COST, MAX_COST);
		if (!survey.source ||
		    rank(s, feed, strand, supply) < rank(s, feed, survey.source, survey.supply)) {
			survey.source = strand;
			survey.supply = supply;
		}
	}
	return survey;
}

static void set_following(struct select *s, struct feed *feed, bool following)
{
	if (following == !!feed->owner)
		return;
	feed->review = true;
	if (following) {
		feed->owner = circle_follow(s, feed);
	} else {
		circle_unfollow(s, feed->owner);
		feed->owner = NULL;
		feed->hold_rounds = 0;
	}
}

/* Whether the feed comes from its owner, by links that will last. */
static bool is_solid(const struct survey *survey)
{
	return survey->supply.tag && survey->supply.cost < RETIRING_COST;
}

/* It comes from its owner, but not for long. */
static bool is_shaky(const struct survey *survey)
{
	return survey->supply.tag && !is_solid(survey);
}

static void find_way(struct select *s, struct feed *feed, const struct survey *survey)
{
	const struct link *link = feed->way.found ? slot_link(s, feed->way.slot) : NULL;
	u8 ceiling = is_solid(survey) ? survey->supply.cost : MAX_COST;
	struct way way;

	if (!feed->review && link && link_is_usable(link))
		return;
	if (goes_by_ring(s) || (feed->owner && !feed->owner->card.n_marks))
		way = ways_onward(s, feed->id, (struct course){ .kind = WAY_RING });
	else if (!feed->owner)
		way = ways_onward(s, feed->id, survey->course);
	else
		way = ways_to_owner(s, feed->owner, feed->hold_rounds ? 0 : ceiling);
	if (way.slot != feed->way.slot || way.course.waypoint != feed->way.course.waypoint) {
		feed->spurned = false;
		feed->way_rounds = 0;
	}
	feed->way = way;
	feed->review = false;
}

static bool takes_way(struct feed *feed, const struct survey *survey)
{
	/* With no owner to reach, ways could only keep each other up. */
	if (!feed->way.found || (survey->source && !survey->supply.tag))
		return false;
	if (!is_solid(survey)) {
		feed->spurned = false;
		return !feed->hold_rounds || (feed->way.cost && feed->way.cost <= NEAR_COST + 1);
	}
	if (is_on_way(feed, survey->source)) {
		feed->way_rounds = 0;
		return true;
	}
	if (survey->source->theirs.flags & STRAND_PUSH || survey->supply.cost <= feed->way.cost)
		return false;
	feed->way_rounds += feed->new_round && !feed->spurned;
	feed->spurned |= feed->way_rounds >= TRIAL_ROUNDS;
	if (feed->spurned)
		feed->way_rounds = 0;
	return !feed->spurned;
}

static bool takes_ring(const struct feed *feed, const struct survey *survey)
{
	if (is_solid(survey))
		return false;
	if (survey->rescue || (survey->source && !survey->supply.tag))
		return true;
	return !feed->hold_rounds && (!feed->way.found || feed->way.course.kind == WAY_RING ||
				      feed->dry_rounds >= PATIENCE_ROUNDS);
}

static struct parents choose_parents(struct select *s, struct feed *feed,
				     const struct survey *survey, bool wanted)
{
	bool by_ring = wanted && takes_ring(feed, survey);
	struct parents parents = { 0 };
	struct link *next;

	if (wanted && (goes_by_ring(s) ? feed->way.found : takes_way(feed, survey)))
		parents.way = exchange_strand(feed, slot_link(s, feed->way.slot));
	if (!by_ring && !survey->pushed.tag)
		return parents;
	next = select_next_hop(s->node, feed->id);
	parents.is_end = !next && s->node->ring.settled && s->node->small_world.navigable;
	if (next && by_ring)
		parents.ring = exchange_strand(feed, next);
	if (next && survey->pushed.tag)
		parents.push = exchange_strand(feed, next);
	return parents;
}

/* What it costs at the next node. False if that is past the bound. */
static bool pass_on(const struct feed *feed, bool is_owner, struct supply *supply)
{
	unsigned int cost = supply->cost + 1 + (is_owner || feed->owner ? 0 : RELAY_COST);

	supply->cost = (u8)MIN(cost, MAX_COST);
	return cost <= MAX_COST;
}

static bool is_chosen(const struct strand *strand, const struct survey *survey,
		      const struct parents *parents)
{
	if (strand == parents->way || strand == parents->ring)
		return true;
	return strand == survey->source && strand->mine.flags & STRAND_JOIN &&
	       (survey->supply.tag ||
		!(parents->is_end || (parents->ring && supplies(parents->ring))));
}

/* How a feed stands at this node once its parents are chosen. */
struct standing {
	struct survey survey;
	struct parents parents;
	bool is_owner;
	bool wanted;
	bool fed;
	bool rooted; /* what is pushed from here reaches the place of the feed's id */
	bool has_old;
};

/* A parent that is silent, or says that it has nothing, may well be forwarding still. */
static bool keeps_old(const struct select *s, const struct feed *feed, struct strand *strand,
		      const struct standing *standing)
{
	/* A cost that keeps rising is going round a loop, and nothing else is. */
	if (standing->survey.supply.cost > feed->supply.cost)
		strand->old_rounds = 0;
	strand->old_rounds +=
		feed->new_round && standing->fed && strand->old_rounds < OVERLAP_ROUNDS;
	return strand->proven &&
	       (strand->old_rounds < OVERLAP_ROUNDS || slot_link(s, strand->slot)->suspect);
}

static struct word request(const struct select *s, const struct feed *feed, struct strand *strand,
			   struct standing *standing)
{
	const struct parents *parents = &standing->parents;
	struct word word = { .flags = STRAND_JOIN, .course = strand->mine.course };

	strand->proven = strand->mine.flags & STRAND_JOIN && (strand->proven || supplies(strand));
	if (!standing->wanted)
		return (struct word){ 0 };
	if (!is_chosen(strand, &standing->survey, parents)) {
		if (!keeps_old(s, feed, strand, standing))
			return (struct word){ 0 };
		standing->has_old = true;
		return word;
	}
	strand->old_rounds = 0;
	if (strand == parents->ring)
		word.course = (struct course){ 0 };
	else if (strand == parents->way)
		word.course = feed->way.course;
	return word;
}

static void speak(struct select *s, struct feed *feed, struct standing *standing)
{
	struct supply offer = standing->survey.supply, pushed = standing->survey.pushed;
	bool offers = standing->fed && pass_on(feed, standing->is_owner, &offer);
	bool pushes = pass_on(feed, standing->is_owner, &pushed);

	for (struct strand *strand = feed->strands; strand; strand = strand->next) {
		struct word word = request(s, feed, strand, standing);

		if (strand->theirs.flags & STRAND_JOIN && offers &&
		    strand != standing->survey.source) {
			word.flags |= STRAND_FED;
			word.supply = offer;
		}
		if (strand == standing->parents.push && pushes) {
			word.flags |= STRAND_PUSH;
			word.supply = pushed;
		}
		if (strand->theirs.flags & STRAND_PUSH && standing->rooted)
			word.flags |= STRAND_ROOTED;
		exchange_say(s, strand, &word);
	}
}

static void write_route(struct select *s, const struct feed *feed)
{
	u64 hops[MAX_LINKS];
	size_t n_hops = 0;

	for (const struct strand *strand = feed->strands; strand; strand = strand->next) {
		if (strand->theirs.flags & STRAND_JOIN || strand->mine.flags & STRAND_PUSH)
			hops[n_hops++] = slot_link(s, strand->slot)->contact.epoch;
	}
	routes_set(s->routes, (struct route_key){ feed->id, 0 }, hops, n_hops,
		   feed->interest == INTEREST_SUBSCRIBE);
}

/* A leaf is not on the ring, so it pushes its feed to the place where followers look for it. */
static void stand_as_owner(struct select *s, struct feed *feed, struct standing *standing)
{
	struct link *parent = feed->interest ? leaf_parent(s->node) : NULL;
	struct survey *survey = &standing->survey;

	survey->source = NULL;
	survey->supply = survey->pushed = (struct supply){ tag_of(s->node->self.epoch), 0 };
	standing->fed = true;
	standing->parents.is_end = s->node->ring.settled && s->node->small_world.navigable;
	if (parent)
		standing->parents.push = exchange_strand(feed, parent);
}

static void stand_as_follower(struct select *s, struct feed *feed, struct standing *standing)
{
	struct survey *survey = &standing->survey;
	bool follows = feed->interest || survey->has_leaves;

	set_following(s, feed, follows && !s->node->config.leaf);
	standing->wanted = follows || survey->has_children;
	feed->hold_rounds = survey->source ? 0 : feed->hold_rounds;
	feed->hold_rounds -= feed->hold_rounds && feed->new_round;
	feed->review |= is_shaky(survey) && feed->new_round;
	if ((survey->source && !is_shaky(survey)) || feed->hold_rounds)
		feed->dry_rounds = 0;
	else if (feed->new_round && feed->way.found && feed->dry_rounds < PATIENCE_ROUNDS)
		feed->dry_rounds++;
	if (standing->wanted)
		find_way(s, feed, survey);
	standing->parents = choose_parents(s, feed, survey, standing->wanted);
	if (standing->parents.is_end && !survey->supply.tag) {
		survey->source = NULL;
		survey->supply.cost = 0;
	}
	standing->fed = survey->source || standing->parents.is_end;
}

static u8 roles(const struct feed *feed, const struct standing *standing)
{
	bool relays = standing->survey.has_children || standing->survey.has_pushers;

	if (standing->is_owner)
		return ROLE_PUBLISHER |
		       (feed->interest == INTEREST_SUBSCRIBE ? ROLE_SUBSCRIBER : 0);
	return (feed->interest ? ROLE_SUBSCRIBER : relays * ROLE_RELAY) |
	       (standing->parents.is_end ? ROLE_RENDEZVOUS : 0);
}

static void remember(struct select *s, struct feed *feed, const struct standing *standing)
{
	const struct survey *survey = &standing->survey;
	bool new_run = survey->supply.tag != feed->supply.tag;

	if (survey->source && (new_run || survey->source->slot != feed->source_slot))
		node_trace(s->node, &slot_link(s, survey->source->slot)->contact,
			   "is the parent on feed %016" PRIx64, feed->id);
	feed->new_round = false;
	feed->steady =
		survey->source && is_solid(survey) && !survey->has_pushers && !s->node->config.leaf;
	feed->source_slot = survey->source ? survey->source->slot : 0;
	feed->roles = roles(feed, standing);
	if (!standing->fed) {
		feed->supply.cost = 0;
		return;
	}
	feed->supply = survey->supply;
	if (feed->owner && (new_run || feed->supply.tag))
		circle_note_run(s, feed->owner, feed->supply.tag);
}

bool feed_grow(struct select *s, struct feed *feed)
{
	struct standing standing = { take_survey(s, feed),
				     .is_owner = feed->id == s->node->self.id };
	const struct parents *parents = &standing.parents;

	(standing.is_owner ? stand_as_owner : stand_as_follower)(s, feed, &standing);
	standing.rooted =
		parents->is_end || (parents->push && parents->push->mine.flags & STRAND_PUSH &&
				    parents->push->theirs.flags & STRAND_ROOTED);
	speak(s, feed, &standing);
	write_route(s, feed);
	remember(s, feed, &standing);
	if (feed->interest && !feed->live && (standing.is_owner ? standing.rooted : standing.fed)) {
		feed->live = true;
		s->node->ops.live(s->node->ctx, feed->id);
	}
	return standing.has_old ||
	       (standing.wanted && (!standing.fed || is_shaky(&standing.survey))) ||
	       (parents->way && parents->way != standing.survey.source && feed->supply.tag);
}
