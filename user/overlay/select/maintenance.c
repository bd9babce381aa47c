// SPDX-License-Identifier: BSD-2-Clause
/*
 * A node's part in one feed's tree. A way is only a guess: a node believes a parent once that has
 * said what the feed costs there, and keeps the old one until then. Where guesses lead nowhere or
 * in a circle, the cost is never told or grows past its bound, and the node turns to the ring of
 * ids.
 */
#include <inttypes.h>

#include "overlay/ring/ring.h"
#include "overlay/ring/small_world.h"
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
	struct tree_edge *source; /* the best of those that supply it */
	struct path_state path;
	struct path_state pushed; /* tag 0 for none */
	struct routing_mode mode; /* the one to go on by, for a relay */
	bool has_children;
	bool has_leaves;
	bool has_pushers;
	bool rescue; /* a child has turned to the ring */
};

/* The links that a feed is asked of, and the one that it is pushed to. Any may be NULL. */
struct parents {
	struct tree_edge *way;
	struct tree_edge *ring;
	struct tree_edge *push;
	bool is_end; /* this is the place of the feed's id */
};

static bool supplies(const struct tree_edge *edge)
{
	return edge->theirs.flags & EDGE_PUSH ||
	       (edge->theirs.flags & EDGE_FED && edge->mine.flags & EDGE_JOIN);
}

static bool is_on_way(const struct feed *feed, const struct tree_edge *edge)
{
	return feed->way.found && edge->slot == feed->way.slot;
}

/* The lower the better. Of equals, the way comes first and then the present source. */
static unsigned int rank(const struct select *s, const struct feed *feed,
			 const struct tree_edge *edge, struct path_state path)
{
	return !path.tag << 16 | (goes_by_ring(s) && !is_on_way(feed, edge)) << 15 |
	       path.cost << 2 | !is_on_way(feed, edge) << 1 | (edge->slot != feed->source_slot);
}

static void note_child(const struct feed *feed, struct survey *survey,
		       const struct tree_edge *child, const struct link *link)
{
	struct routing_mode mode = child->theirs.mode;

	if (!survey->has_children || survey->mode.kind == WAY_RING ||
	    (mode.kind != WAY_RING && mode.waypoint == feed->way.mode.waypoint))
		survey->mode = mode;
	survey->has_children = true;
	survey->has_leaves |= link->leaf;
	survey->rescue |= mode.kind == WAY_RING && !link->leaf;
}

static struct survey take_survey(const struct select *s, const struct feed *feed)
{
	struct survey survey = { 0 };

	for (struct tree_edge *edge = feed->edges; edge; edge = edge->next) {
		const struct link *link = slot_link(s, edge->slot);
		struct path_state path = edge->theirs.path;

		if (edge->theirs.flags & EDGE_JOIN)
			note_child(feed, &survey, edge, link);
		survey.has_pushers |= !!(edge->theirs.flags & EDGE_PUSH);
		if (!supplies(edge) || link->suspect)
			continue;
		if (edge->theirs.flags & EDGE_PUSH &&
		    (!survey.pushed.tag || path.cost < survey.pushed.cost))
			survey.pushed = path;
		if (link->retiring)
			path.cost = MIN(path.cost + RETIRING_COST, MAX_COST);
		if (!survey.source ||
		    rank(s, feed, edge, path) < rank(s, feed, survey.source, survey.path)) {
			survey.source = edge;
			survey.path = path;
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
	return survey->path.tag && survey->path.cost < RETIRING_COST;
}

/* It comes from its owner, but not for long. */
static bool is_shaky(const struct survey *survey)
{
	return survey->path.tag && !is_solid(survey);
}

static void find_way(struct select *s, struct feed *feed, const struct survey *survey)
{
	const struct link *link = feed->way.found ? slot_link(s, feed->way.slot) : NULL;
	u8 ceiling = is_solid(survey) ? survey->path.cost : MAX_COST;
	struct way way;

	if (!feed->review && link && link_is_usable(link))
		return;
	if (goes_by_ring(s) || (feed->owner && !feed->owner->card.n_marks))
		way = ways_onward(s, feed->id, (struct routing_mode){ .kind = WAY_RING });
	else if (!feed->owner)
		way = ways_onward(s, feed->id, survey->mode);
	else
		way = ways_to_owner(s, feed->owner, feed->hold_rounds ? 0 : ceiling);
	if (way.slot != feed->way.slot || way.mode.waypoint != feed->way.mode.waypoint) {
		feed->spurned = false;
		feed->way_rounds = 0;
	}
	feed->way = way;
	feed->review = false;
}

static bool takes_way(struct feed *feed, const struct survey *survey)
{
	/* With no owner to reach, ways could only keep each other up. */
	if (!feed->way.found || (survey->source && !survey->path.tag))
		return false;
	if (!is_solid(survey)) {
		feed->spurned = false;
		return !feed->hold_rounds || (feed->way.cost && feed->way.cost <= NEAR_COST + 1);
	}
	if (is_on_way(feed, survey->source)) {
		feed->way_rounds = 0;
		return true;
	}
	if (survey->source->theirs.flags & EDGE_PUSH || survey->path.cost <= feed->way.cost)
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
	if (survey->rescue || (survey->source && !survey->path.tag))
		return true;
	return !feed->hold_rounds && (!feed->way.found || feed->way.mode.kind == WAY_RING ||
				      feed->dry_rounds >= PATIENCE_ROUNDS);
}

static struct parents choose_parents(struct select *s, struct feed *feed,
				     const struct survey *survey, bool wanted)
{
	bool by_ring = wanted && takes_ring(feed, survey);
	struct parents parents = { 0 };
	struct link *next;

	if (wanted && (goes_by_ring(s) ? feed->way.found : takes_way(feed, survey)))
		parents.way = exchange_edge(feed, slot_link(s, feed->way.slot));
	if (!by_ring && !survey->pushed.tag)
		return parents;
	next = select_next_hop(s->node, feed->id);
	parents.is_end = !next && s->node->ring->settled && s->node->small_world->navigable;
	if (next && by_ring)
		parents.ring = exchange_edge(feed, next);
	if (next && survey->pushed.tag)
		parents.push = exchange_edge(feed, next);
	return parents;
}

/* What it costs at the next node. False if that is past the bound. */
static bool pass_on(const struct feed *feed, bool is_owner, struct path_state *path)
{
	unsigned int cost = path->cost + 1 + (is_owner || feed->owner ? 0 : RELAY_COST);

	path->cost = (u8)MIN(cost, MAX_COST);
	return cost <= MAX_COST;
}

static bool is_chosen(const struct tree_edge *edge, const struct survey *survey,
		      const struct parents *parents)
{
	if (edge == parents->way || edge == parents->ring)
		return true;
	return edge == survey->source && edge->mine.flags & EDGE_JOIN &&
	       (survey->path.tag ||
		!(parents->is_end || (parents->ring && supplies(parents->ring))));
}

/* How a feed stands at this node once its parents are chosen. */
struct tree_progress {
	struct survey survey;
	struct parents parents;
	bool is_owner;
	bool wanted;
	bool fed;
	bool rooted; /* what is pushed from here reaches the place of the feed's id */
	bool has_old;
};

/* A parent that is silent, or says that it has nothing, may well be forwarding still. */
static bool keeps_old(const struct select *s, const struct feed *feed, struct tree_edge *edge,
		      const struct tree_progress *progress)
{
	/* A cost that keeps rising is going round a loop, and nothing else is. */
	if (progress->survey.path.cost > feed->path.cost)
		edge->old_rounds = 0;
	edge->old_rounds += feed->new_round && progress->fed && edge->old_rounds < OVERLAP_ROUNDS;
	return edge->proven &&
	       (edge->old_rounds < OVERLAP_ROUNDS || slot_link(s, edge->slot)->suspect);
}

static struct tree_update request(const struct select *s, const struct feed *feed,
				  struct tree_edge *edge, struct tree_progress *progress)
{
	const struct parents *parents = &progress->parents;
	struct tree_update update = { .flags = EDGE_JOIN, .mode = edge->mine.mode };

	edge->proven = edge->mine.flags & EDGE_JOIN && (edge->proven || supplies(edge));
	if (!progress->wanted)
		return (struct tree_update){ 0 };
	if (!is_chosen(edge, &progress->survey, parents)) {
		if (!keeps_old(s, feed, edge, progress))
			return (struct tree_update){ 0 };
		progress->has_old = true;
		return update;
	}
	edge->old_rounds = 0;
	if (edge == parents->ring)
		update.mode = (struct routing_mode){ 0 };
	else if (edge == parents->way)
		update.mode = feed->way.mode;
	return update;
}

static void speak(struct select *s, struct feed *feed, struct tree_progress *progress)
{
	struct path_state offer = progress->survey.path, pushed = progress->survey.pushed;
	bool offers = progress->fed && pass_on(feed, progress->is_owner, &offer);
	bool pushes = pass_on(feed, progress->is_owner, &pushed);

	for (struct tree_edge *edge = feed->edges; edge; edge = edge->next) {
		struct tree_update update = request(s, feed, edge, progress);

		if (edge->theirs.flags & EDGE_JOIN && offers && edge != progress->survey.source) {
			update.flags |= EDGE_FED;
			update.path = offer;
		}
		if (edge == progress->parents.push && pushes) {
			update.flags |= EDGE_PUSH;
			update.path = pushed;
		}
		if (edge->theirs.flags & EDGE_PUSH && progress->rooted)
			update.flags |= EDGE_ROOTED;
		exchange_say(s, edge, &update);
	}
}

static void write_route(struct select *s, const struct feed *feed)
{
	u64 hops[MAX_LINKS];
	size_t n_hops = 0;

	for (const struct tree_edge *edge = feed->edges; edge; edge = edge->next) {
		if (edge->theirs.flags & EDGE_JOIN || edge->mine.flags & EDGE_PUSH)
			hops[n_hops++] = slot_link(s, edge->slot)->contact.epoch;
	}
	routes_set(s->routes, (struct route_key){ feed->id, 0 }, hops, n_hops,
		   feed->interest == INTEREST_SUBSCRIBE);
}

/* A leaf is not on the ring, so it pushes its feed to the place where followers look for it. */
static void stand_as_owner(struct select *s, struct feed *feed, struct tree_progress *progress)
{
	struct link *parent = feed->interest ? leaf_parent(s->node) : NULL;
	struct survey *survey = &progress->survey;

	survey->source = NULL;
	survey->path = survey->pushed = (struct path_state){ tag_of(s->node->self.epoch), 0 };
	progress->fed = true;
	progress->parents.is_end = s->node->ring->settled && s->node->small_world->navigable;
	if (parent)
		progress->parents.push = exchange_edge(feed, parent);
}

static void stand_as_follower(struct select *s, struct feed *feed, struct tree_progress *progress)
{
	struct survey *survey = &progress->survey;
	bool follows = feed->interest || survey->has_leaves;

	set_following(s, feed, follows && !s->node->config.leaf);
	progress->wanted = follows || survey->has_children;
	feed->hold_rounds = survey->source ? 0 : feed->hold_rounds;
	feed->hold_rounds -= feed->hold_rounds && feed->new_round;
	feed->review |= is_shaky(survey) && feed->new_round;
	if ((survey->source && !is_shaky(survey)) || feed->hold_rounds)
		feed->dry_rounds = 0;
	else if (feed->new_round && feed->way.found && feed->dry_rounds < PATIENCE_ROUNDS)
		feed->dry_rounds++;
	if (progress->wanted)
		find_way(s, feed, survey);
	progress->parents = choose_parents(s, feed, survey, progress->wanted);
	if (progress->parents.is_end && !survey->path.tag) {
		survey->source = NULL;
		survey->path.cost = 0;
	}
	progress->fed = survey->source || progress->parents.is_end;
}

static u8 roles(const struct feed *feed, const struct tree_progress *progress)
{
	bool relays = progress->survey.has_children || progress->survey.has_pushers;

	if (progress->is_owner)
		return ROLE_PUBLISHER |
		       (feed->interest == INTEREST_SUBSCRIBE ? ROLE_SUBSCRIBER : 0);
	return (feed->interest ? ROLE_SUBSCRIBER : relays * ROLE_RELAY) |
	       (progress->parents.is_end ? ROLE_RENDEZVOUS : 0);
}

static void remember(struct select *s, struct feed *feed, const struct tree_progress *progress)
{
	const struct survey *survey = &progress->survey;
	bool new_run = survey->path.tag != feed->path.tag;

	if (survey->source && (new_run || survey->source->slot != feed->source_slot))
		node_trace(s->node, &slot_link(s, survey->source->slot)->contact,
			   "is the parent on feed %016" PRIx64, feed->id);
	feed->new_round = false;
	feed->steady =
		survey->source && is_solid(survey) && !survey->has_pushers && !s->node->config.leaf;
	feed->source_slot = survey->source ? survey->source->slot : 0;
	feed->roles = roles(feed, progress);
	if (!progress->fed) {
		feed->path.cost = 0;
		return;
	}
	feed->path = survey->path;
	if (feed->owner && (new_run || feed->path.tag))
		circle_note_run(s, feed->owner, feed->path.tag);
}

bool feed_grow(struct select *s, struct feed *feed)
{
	struct tree_progress progress = { take_survey(s, feed),
					  .is_owner = feed->id == s->node->self.id };
	const struct parents *parents = &progress.parents;

	(progress.is_owner ? stand_as_owner : stand_as_follower)(s, feed, &progress);
	progress.rooted =
		parents->is_end || (parents->push && parents->push->mine.flags & EDGE_PUSH &&
				    parents->push->theirs.flags & EDGE_ROOTED);
	speak(s, feed, &progress);
	write_route(s, feed);
	remember(s, feed, &progress);
	if (feed->interest && !feed->live && (progress.is_owner ? progress.rooted : progress.fed)) {
		feed->live = true;
		s->node->ops.live(s->node->ctx, feed->id);
	}
	return progress.has_old ||
	       (progress.wanted && (!progress.fed || is_shaky(&progress.survey))) ||
	       (parents->way && parents->way != progress.survey.source && feed->path.tag);
}
