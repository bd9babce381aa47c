// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/maintenance.h"

#include <inttypes.h>

#include "overlay/ring/ring.h"
#include "overlay/ring/small_world.h"
#include "overlay/select/gossip.h"
#include "overlay/select/routing.h"
#include "overlay/select/self.h"

/* An old parent is kept until this many rounds have begun with a new one that works. */
#define OVERLAP_ROUNDS 3

/* A next hop that has not become the source after this many rounds is rejected. */
#define TRIAL_ROUNDS 3

/* A node that has been starved for this many rounds also asks along the ring. */
#define PATIENCE_ROUNDS 2

/*
 * Added to a path over a link that is about to close. It is more than any sound path costs, so
 * every node below the link prefers another source and knows to look for one.
 */
#define RETIRING_COST 96

/* A summary of what the neighbours have said about a feed. */
struct feed_survey {
	struct tree_edge *source; /* the best of the edges that the feed arrives by */
	struct path_state path;	  /* by that edge */
	struct path_state pushed; /* the cheapest push to this node; its tag is 0 if none */
	struct routing_mode mode; /* the child's mode that a relay continues in */
	bool has_children;
	bool has_leaves;
	bool has_pushers;
	bool child_on_ring; /* a child has fallen back on the ring, so this node must too */
};

/* The edges on which this node asks for the feed or pushes it. Any may be NULL. */
struct feed_parents {
	struct tree_edge *hop;
	struct tree_edge *ring;
	struct tree_edge *push;
	bool is_rendezvous; /* the ring leads no nearer to the feed's id than this node */
};

/* What one update of a feed has found out so far. */
struct feed_progress {
	struct feed_survey survey;
	struct feed_parents parents;
	bool is_owner;
	bool wanted;  /* this node or a child needs the feed from a parent */
	bool fed;     /* the feed arrives here, or would if its owner published */
	bool rooted;  /* what this node pushes reaches the rendezvous node */
	bool has_old; /* an old parent is being kept */
};

static bool is_source(const struct tree_edge *edge)
{
	return edge->theirs.flags & EDGE_PUSH ||
	       (edge->theirs.flags & EDGE_FED && edge->mine.flags & EDGE_JOIN);
}

static bool is_next_hop(const struct feed *feed, const struct tree_edge *edge)
{
	return feed->hop.found && edge->slot == feed->hop.slot;
}

/*
 * Ranks a source, the lowest being the best. A path from the owner comes first, and then the lower
 * cost. Ties go to the next hop, and then to the present source. With several sites, being the next
 * hop counts for more than the cost.
 */
static unsigned int rank(const struct select *s, const struct feed *feed,
			 const struct tree_edge *edge, struct path_state path)
{
	return !path.tag << 16 | (goes_by_ring(s) && !is_next_hop(feed, edge)) << 15 |
	       path.cost << 2 | !is_next_hop(feed, edge) << 1 | (edge->slot != feed->source_slot);
}

/* A relay takes one child's mode. It prefers any mode to the ring, and keeps its waypoint. */
static void note_child(const struct feed *feed, struct feed_survey *survey,
		       const struct tree_edge *child, const struct link *link)
{
	struct routing_mode mode = child->theirs.mode;

	if (!survey->has_children || survey->mode.kind == BY_RING ||
	    (mode.kind != BY_RING && mode.waypoint == feed->hop.mode.waypoint))
		survey->mode = mode;
	survey->has_children = true;
	survey->has_leaves |= link->leaf;
	survey->child_on_ring |= mode.kind == BY_RING && !link->leaf;
}

static struct feed_survey take_survey(const struct select *s, const struct feed *feed)
{
	struct feed_survey survey = { 0 };

	for (struct tree_edge *edge = feed->edges; edge; edge = edge->next) {
		const struct link *link = slot_link(s, edge->slot);
		struct path_state path = edge->theirs.path;

		if (edge->theirs.flags & EDGE_JOIN)
			note_child(feed, &survey, edge, link);
		survey.has_pushers |= !!(edge->theirs.flags & EDGE_PUSH);
		if (!is_source(edge) || link->suspect)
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
		feed->owner = gossip_follow(s, feed);
	} else {
		gossip_unfollow(s, feed->owner);
		feed->owner = NULL;
		feed->wait_rounds = 0;
	}
}

/* Whether the feed comes from its owner, over links that are not about to close. */
static bool has_lasting_path(const struct feed_survey *survey)
{
	return survey->path.tag && survey->path.cost < RETIRING_COST;
}

static bool has_retiring_path(const struct feed_survey *survey)
{
	return survey->path.tag && !has_lasting_path(survey);
}

static void find_next_hop(struct select *s, struct feed *feed, const struct feed_survey *survey)
{
	const struct link *link = feed->hop.found ? slot_link(s, feed->hop.slot) : NULL;
	u8 ceiling = has_lasting_path(survey) ? survey->path.cost : MAX_COST;
	struct feed_hop hop;

	if (!feed->review && link && link_is_usable(link))
		return;
	if (goes_by_ring(s) || (feed->owner && !feed->owner->lookahead.n_links))
		hop = routing_onward(s, feed->id, (struct routing_mode){ .kind = BY_RING });
	else if (!feed->owner)
		hop = routing_onward(s, feed->id, survey->mode);
	else
		hop = routing_to_owner(s, feed->owner, feed->wait_rounds ? 0 : ceiling);
	if (hop.slot != feed->hop.slot || hop.mode.waypoint != feed->hop.mode.waypoint) {
		feed->hop_rejected = false;
		feed->trial_rounds = 0;
	}
	feed->hop = hop;
	feed->review = false;
}

/*
 * Whether to ask the next hop for the feed. If another source works, the hop gets a trial only if
 * it promises a lower cost.
 */
static bool takes_next_hop(struct feed *feed, const struct feed_survey *survey)
{
	/* While the owner is away only the ring is used, as guesses could form a loop. */
	if (!feed->hop.found || (survey->source && !survey->path.tag))
		return false;
	if (!has_lasting_path(survey)) {
		feed->hop_rejected = false;
		return !feed->wait_rounds || (feed->hop.cost && feed->hop.cost <= NEAR_COST + 1);
	}
	if (is_next_hop(feed, survey->source)) {
		feed->trial_rounds = 0;
		return true;
	}
	if (survey->source->theirs.flags & EDGE_PUSH || survey->path.cost <= feed->hop.cost)
		return false;
	feed->trial_rounds += feed->new_round && !feed->hop_rejected;
	feed->hop_rejected |= feed->trial_rounds >= TRIAL_ROUNDS;
	if (feed->hop_rejected)
		feed->trial_rounds = 0;
	return !feed->hop_rejected;
}

/* Whether to ask the next node on the ring of ids, which is the fallback that always works. */
static bool takes_ring(const struct feed *feed, const struct feed_survey *survey)
{
	if (has_lasting_path(survey))
		return false;
	if (survey->child_on_ring || (survey->source && !survey->path.tag))
		return true;
	return !feed->wait_rounds && (!feed->hop.found || feed->hop.mode.kind == BY_RING ||
				      feed->starved_rounds >= PATIENCE_ROUNDS);
}

static struct feed_parents choose_parents(struct select *s, struct feed *feed,
					  const struct feed_survey *survey, bool wanted)
{
	bool by_ring = wanted && takes_ring(feed, survey);
	struct feed_parents parents = { 0 };
	struct link *next;

	if (wanted && (goes_by_ring(s) ? feed->hop.found : takes_next_hop(feed, survey)))
		parents.hop = tree_edge_get(feed, slot_link(s, feed->hop.slot));
	if (!by_ring && !survey->pushed.tag)
		return parents;
	next = self_ring_hop(s->node, feed->id);
	parents.is_rendezvous = !next && s->node->ring->settled && s->node->small_world->navigable;
	if (next && by_ring)
		parents.ring = tree_edge_get(feed, next);
	if (next && survey->pushed.tag)
		parents.push = tree_edge_get(feed, next);
	return parents;
}

/* Adds the cost of the hop from this node. Returns false if the sum is past MAX_COST. */
static bool pass_on(const struct feed *feed, bool is_owner, struct path_state *path)
{
	unsigned int cost = path->cost + 1 + (is_owner || feed->owner ? 0 : RELAY_COST);

	path->cost = (u8)MIN(cost, MAX_COST);
	return cost <= MAX_COST;
}

/*
 * Whether the edge is a parent: one just chosen, or the present source. A source that does not lead
 * to the owner is given up once the ring provides the feed.
 */
static bool is_chosen(const struct tree_edge *edge, const struct feed_survey *survey,
		      const struct feed_parents *parents)
{
	if (edge == parents->hop || edge == parents->ring)
		return true;
	return edge == survey->source && edge->mine.flags & EDGE_JOIN &&
	       (survey->path.tag ||
		!(parents->is_rendezvous || (parents->ring && is_source(parents->ring))));
}

/*
 * Whether to keep a parent that is no longer chosen. One that is silent, or says that it has no
 * source, may well be forwarding still.
 */
static bool keeps_old(const struct select *s, const struct feed *feed, struct tree_edge *edge,
		      const struct feed_progress *progress)
{
	/* A rising cost may mean that the new path is a loop, so the overlap starts again. */
	if (progress->survey.path.cost > feed->path.cost)
		edge->old_rounds = 0;
	edge->old_rounds += feed->new_round && progress->fed && edge->old_rounds < OVERLAP_ROUNDS;
	return edge->proven &&
	       (edge->old_rounds < OVERLAP_ROUNDS || slot_link(s, edge->slot)->suspect);
}

/* Returns what this node asks of the neighbour as its child, which may be nothing. */
static struct tree_update request(const struct select *s, const struct feed *feed,
				  struct tree_edge *edge, struct feed_progress *progress)
{
	const struct feed_parents *parents = &progress->parents;
	struct tree_update update = { .flags = EDGE_JOIN, .mode = edge->mine.mode };

	edge->proven = edge->mine.flags & EDGE_JOIN && (edge->proven || is_source(edge));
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
	else if (edge == parents->hop)
		update.mode = feed->hop.mode;
	return update;
}

static void send_updates(struct select *s, struct feed *feed, struct feed_progress *progress)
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
		tree_edge_send(s, edge, &update);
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

/* A leaf is not on the ring, so it pushes its feed to the rendezvous node, where followers look. */
static void choose_as_owner(struct select *s, struct feed *feed, struct feed_progress *progress)
{
	struct link *parent = feed->interest ? leaf_parent(s->node) : NULL;
	struct feed_survey *survey = &progress->survey;

	survey->source = NULL;
	survey->path = survey->pushed = (struct path_state){ tag_of(s->node->self.epoch), 0 };
	progress->fed = true;
	progress->parents.is_rendezvous = s->node->ring->settled && s->node->small_world->navigable;
	if (parent)
		progress->parents.push = tree_edge_get(feed, parent);
}

/* For any node but the owner, so for a relay too. */
static void choose_as_follower(struct select *s, struct feed *feed, struct feed_progress *progress)
{
	struct feed_survey *survey = &progress->survey;
	bool follows = feed->interest || survey->has_leaves;

	set_following(s, feed, follows && !s->node->config.leaf);
	progress->wanted = follows || survey->has_children;
	feed->wait_rounds = survey->source ? 0 : feed->wait_rounds;
	feed->wait_rounds -= feed->wait_rounds && feed->new_round;
	feed->review |= has_retiring_path(survey) && feed->new_round;
	if ((survey->source && !has_retiring_path(survey)) || feed->wait_rounds)
		feed->starved_rounds = 0;
	else if (feed->new_round && feed->hop.found && feed->starved_rounds < PATIENCE_ROUNDS)
		feed->starved_rounds++;
	if (progress->wanted)
		find_next_hop(s, feed, survey);
	progress->parents = choose_parents(s, feed, survey, progress->wanted);
	if (progress->parents.is_rendezvous && !survey->path.tag) {
		survey->source = NULL;
		survey->path.cost = 0;
	}
	progress->fed = survey->source || progress->parents.is_rendezvous;
}

static u8 roles(const struct feed *feed, const struct feed_progress *progress)
{
	bool relays = progress->survey.has_children || progress->survey.has_pushers;

	if (progress->is_owner)
		return ROLE_PUBLISHER |
		       (feed->interest == INTEREST_SUBSCRIBE ? ROLE_SUBSCRIBER : 0);
	return (feed->interest ? ROLE_SUBSCRIBER : relays * ROLE_RELAY) |
	       (progress->parents.is_rendezvous ? ROLE_RENDEZVOUS : 0);
}

static void remember(struct select *s, struct feed *feed, const struct feed_progress *progress)
{
	const struct feed_survey *survey = &progress->survey;
	bool new_run = survey->path.tag != feed->path.tag;

	if (survey->source && (new_run || survey->source->slot != feed->source_slot))
		node_trace(s->node, &slot_link(s, survey->source->slot)->contact,
			   "is the parent on feed %016" PRIx64, feed->id);
	feed->new_round = false;
	feed->steady = survey->source && has_lasting_path(survey) && !survey->has_pushers &&
		       !s->node->config.leaf;
	feed->source_slot = survey->source ? survey->source->slot : 0;
	feed->roles = roles(feed, progress);
	if (!progress->fed) {
		feed->path.cost = 0;
		return;
	}
	feed->path = survey->path;
	if (feed->owner && (new_run || feed->path.tag))
		gossip_note_run(s, feed->owner, feed->path.tag);
}

bool maintenance_update(struct select *s, struct feed *feed)
{
	struct feed_progress progress = { take_survey(s, feed),
					  .is_owner = feed->id == s->node->self.id };
	const struct feed_parents *parents = &progress.parents;

	if (progress.is_owner)
		choose_as_owner(s, feed, &progress);
	else
		choose_as_follower(s, feed, &progress);
	progress.rooted =
		parents->is_rendezvous || (parents->push && parents->push->mine.flags & EDGE_PUSH &&
					   parents->push->theirs.flags & EDGE_ROOTED);
	send_updates(s, feed, &progress);
	write_route(s, feed);
	remember(s, feed, &progress);
	if (feed->interest && !feed->live && (progress.is_owner ? progress.rooted : progress.fed)) {
		feed->live = true;
		s->node->ops.live(s->node->ctx, feed->id);
	}
	return progress.has_old ||
	       (progress.wanted && (!progress.fed || has_retiring_path(&progress.survey))) ||
	       (parents->hop && parents->hop != progress.survey.source && feed->path.tag);
}
