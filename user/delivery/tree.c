// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/tree.h"

#include <stdlib.h>

#include "delivery/branch.h"
#include "delivery/peers.h"
#include "delivery/watch.h"

/* Streams get no routes of their own in a table this full, to leave room for the topics' routes. */
#define MAX_ROUTES_FOR_STREAMS (VINE_MAX_ROUTES / 4 * 3)

/* The next hops, and as many children again that have left the route. */
#define MAX_BRANCHES (2 * VINE_MAX_NEXT_HOPS)

/* An urgent poll's progress goes up, before all branches have answered, in steps of this size. */
#define STRIDE_CHUNKS 4

/* See is_timely(). */
#define LATE_POLL_US (20 * MSEC)

static const struct route *topic_route(const struct delivery *d, const struct stream *s)
{
	return routes_find(d->routes, (struct route_key){ s->route, 0 });
}

static struct branch *branch_of(const struct tree *tree, u64 peer)
{
	for (size_t i = 0; i < tree->n_branches; i++) {
		if (tree->branches[i].peer == peer)
			return &tree->branches[i];
	}
	return NULL;
}

static struct branch *branch_get(struct tree *tree, u64 peer)
{
	struct branch *branch = branch_of(tree, peer);

	if (branch || tree->n_branches == MAX_BRANCHES)
		return branch;
	tree->branches = xreallocarray(tree->branches, tree->n_branches + 1, sizeof(*branch));
	branch = &tree->branches[tree->n_branches++];
	*branch = (struct branch){ .peer = peer };
	return branch;
}

/* How many of the route's next hops, which are in order of preference, the stream uses here. */
static size_t hops_in_use(const struct delivery *d, const struct stream *s,
			  const struct route *route)
{
	if (!route || (d->leaf && !s->outbox))
		return 0;
	if (d->routes->routes.count >= MAX_ROUTES_FOR_STREAMS)
		return route->n_hops;
	if (s->tree.poll.steady)
		return route->n_all;
	return s->outbox ? route->n_first : route->n_hops;
}

/*
 * Makes the branches match the topic's route. A child that has left the route has declined all
 * other parents, so it stays a branch until the next survey, which this asks for. A branch that
 * leaves before it has answered may have taken us as its parent too, so that also needs a survey.
 */
static void follow_route(struct delivery *d, struct stream *s)
{
	const struct route *route = topic_route(d, s);
	size_t n_hops = hops_in_use(d, s, route), kept = 0;
	struct tree *tree = &s->tree;
	bool broken = false;

	for (size_t i = 0; i < tree->n_branches; i++)
		tree->branches[i].routed = false;
	for (size_t i = 0; i < n_hops; i++) {
		struct branch *branch = branch_get(tree, route->hops[i]);

		if (!branch)
			continue;
		branch->routed = true;
		branch->spare = !route_has_hop(route, branch->peer);
	}
	for (size_t i = 0; i < tree->n_branches; i++) {
		struct branch *branch = &tree->branches[i];

		if (branch->peer == tree->parent)
			branch->state = BRANCH_DECLINED;
		broken |= !branch->routed && branch->state != BRANCH_DECLINED;
		if (branch->routed || branch->state == BRANCH_CHILD)
			tree->branches[kept++] = *branch;
	}
	tree->n_branches = kept;
	if (broken)
		watch_fire(d, s->route, 0);
}

/*
 * Gives the stream a route of its own if it needs other hops than its topic's. A silent branch
 * stays on the route, as its kernel may forward while its daemon is away.
 */
static void write_route(struct delivery *d, struct stream *s)
{
	const struct route *route = topic_route(d, s);
	struct route_key key = { s->route, s->id };
	struct tree *tree = &s->tree;
	u64 hops[VINE_MAX_NEXT_HOPS];
	bool differs = false, own = tree->poll.steady || s->outbox;
	size_t n = 0;

	for (size_t i = 0; route && i < tree->n_branches && n < ARRAY_SIZE(hops); i++) {
		const struct branch *branch = &tree->branches[i];
		bool taken = !branch->lagging &&
			     (branch->state != BRANCH_DECLINED || !tree->poll.steady);

		own |= branch->lagging;
		if (taken)
			hops[n++] = branch->peer;
		differs |=
			branch->peer != tree->parent && taken != route_has_hop(route, branch->peer);
	}
	/*
	 * An empty route would be removed, and the topic's would apply. The parent is a harmless
	 * hop, as no datagram goes back where it came from.
	 */
	if (!n && tree->parent)
		hops[n++] = tree->parent;

	if (differs && own && d->routes->routes.count < MAX_ROUTES_FOR_STREAMS)
		routes_set(d->routes, key, hops, n, route->local);
	else
		routes_set(d->routes, key, NULL, 0, false);
	tree->changed = false;
}

/* Keeps only the lagging branches, so that a new survey does not put them back on the fast path. */
static void forget_branches(struct tree *tree)
{
	size_t kept = 0;

	for (size_t i = 0; i < tree->n_branches; i++) {
		const struct branch *branch = &tree->branches[i];

		if (branch->lagging)
			tree->branches[kept++] = (struct branch){ branch->peer, .lagging = true };
	}
	tree->n_branches = kept;
}

static void join_survey(struct tree *tree, u64 parent, const struct poll *poll)
{
	if (poll->survey.number != tree->poll.survey.number)
		tree->poll.awaited = 0;
	tree->poll.survey = poll->survey;
	tree->poll.steady = poll->steady;
	tree->parent = parent;
	tree->last_ack = (struct stream_ack){ .fastest = tree->last_ack.fastest };
	tree->urgent_have = 0;
	forget_branches(tree);
	tree->lapsed = false;
}

static void take_poll(struct delivery *d, struct stream *s, const struct poll *poll)
{
	struct tree *tree = &s->tree;

	tree->poll.route = s->route;
	tree->poll.head = MAX(tree->poll.head, poll->head);
	tree->poll.end = MAX(MAX(tree->poll.end, poll->end), poll->head);
	tree->poll.awaited = MAX(tree->poll.awaited, poll->awaited);
	tree->polled_us = d->now_us;
	tree->changed = true;
	follow_route(d, s);
}

void tree_start_poll(struct delivery *d, struct stream *s, const struct poll *poll)
{
	if (poll->survey.number != s->tree.poll.survey.number)
		join_survey(&s->tree, 0, poll);
	take_poll(d, s, poll);
	write_route(d, s);
}

void tree_on_datagram(struct delivery *d, struct stream *s, const struct datagram *datagram,
		      u64 from)
{
	u64 head = (u64)datagram->seq + 1;
	struct poll poll = { .survey = { tree_survey_at(head), datagram->hops + 1 }, .head = head };
	struct tree *tree = &s->tree;

	if (s->outbox || datagram->hops >= VINE_MAX_HOPS)
		return;
	if (datagram->flags & VINE_FLAG_SURVEY && poll.survey.number > tree->poll.survey.number)
		join_survey(tree, from, &poll);
	if (!tree->parent || tree->lapsed)
		return;
	watch_add(d, s->route, from);
	take_poll(d, s, &poll);
}

static void decline(struct delivery *d, struct stream *s, u64 peer, struct tree_survey survey,
		    bool urgent)
{
	peers_send(d, peer, &(struct control_frame){ CONTROL_DECLINE, s->id, .survey = survey },
		   urgent);
}

/* The survey and depth of the parent's poll, which our answer has to name. */
static struct tree_survey parent_survey(const struct tree *tree)
{
	return (struct tree_survey){ tree->poll.survey.number, tree->poll.survey.depth - 1 };
}

/* A path with fewer hops is no better if its poll comes much later: it may have a full queue. */
static bool is_timely(struct delivery *d, const struct tree *tree, u64 from)
{
	return from == tree->parent ||
	       d->now_us < tree->surveyed_us + LATE_POLL_US + stream_rtt_us(d, tree->parent);
}

static bool has_subscribers_below(const struct tree *tree)
{
	for (size_t i = 0; i < tree->n_branches; i++) {
		if (tree->branches[i].state == BRANCH_CHILD &&
		    tree->branches[i].ack.flags & ACK_WANTED)
			return true;
	}
	return false;
}

void tree_on_poll(struct delivery *d, struct stream *s, u64 from, const struct poll *poll)
{
	struct tree *tree = &s->tree;
	struct tree_survey ours = tree->poll.survey;
	struct poll taken = *poll;
	bool newer = poll->survey.number > ours.number || tree->lapsed, better;

	watch_add(d, s->route, from);
	if (poll->survey.number < ours.number)
		return;
	taken.survey.depth++;
	better = newer ||
		 (poll->steady && taken.survey.depth < ours.depth && is_timely(d, tree, from));
	if (s->outbox || taken.survey.depth > VINE_MAX_HOPS || !(better || from == tree->parent)) {
		decline(d, s, from, poll->survey, poll->awaited);
		return;
	}
	/* A poll that is news means that data may be lost, so it becomes urgent from here down. */
	if (newer || poll->head > tree->poll.head)
		taken.awaited = poll->head;
	if (better && !newer && from != tree->parent)
		decline(d, s, tree->parent, parent_survey(tree), true);
	if (newer)
		tree->surveyed_us = d->now_us;
	if (better)
		join_survey(tree, from, &taken);

	/* We have begun to lag. A new survey lets the subscribers below us find a faster parent. */
	if (poll->lagging && !tree->poll.lagging && has_subscribers_below(tree))
		watch_fire(d, s->route, 0);

	/* The parent polls again for a head that we have acknowledged, so it lacks our ack. */
	tree->owes_ack |= poll->head <= tree->last_ack.all.heard;
	tree->poll.lagging = poll->lagging;
	take_poll(d, s, &taken);
}

/* Whether an answer is for our present poll. Depth matters only on a steady stream. */
static bool is_current(const struct tree *tree, const struct tree_survey *survey)
{
	return !tree->lapsed && survey->number == tree->poll.survey.number &&
	       (!tree->poll.steady || survey->depth == tree->poll.survey.depth);
}

/*
 * The sender may be no branch yet: our kernel may have forwarded it an in-band poll, and it may
 * have left the route before this daemon saw that poll. So the branch is made here if need be.
 */
void tree_on_ack(struct delivery *d, struct stream *s, u64 from, const struct control_frame *frame,
		 u64 version)
{
	struct tree *tree = &s->tree;
	struct branch *branch = is_current(tree, &frame->survey) ? branch_get(tree, from) : NULL;

	if (!branch || branch->state == BRANCH_DECLINED || version < branch->version)
		return;
	branch->state = BRANCH_CHILD;
	branch->version = version;
	branch->ack = frame->ack;
	if (frame->ack.all.heard < tree->poll.head || frame->ack.all.have < tree->poll.awaited)
		return;
	branch->polled = tree->poll.head;
	branch->awaited = tree->poll.awaited;
	peers_withdraw_poll(d, from, s->id);
}

void tree_on_decline(struct stream *s, u64 from, const struct tree_survey *survey)
{
	struct branch *branch = is_current(&s->tree, survey) ? branch_of(&s->tree, from) : NULL;

	if (branch) {
		branch->state = BRANCH_DECLINED;
		s->tree.changed = true;
	}
}

void tree_on_pull(struct stream *s, u64 from)
{
	struct branch *branch = branch_of(&s->tree, from);

	if (branch)
		branch_on_pull(branch);
}

static void run_branch(struct delivery *d, struct stream *s, struct branch *branch)
{
	struct control_frame frame = { CONTROL_POLL, s->id, .poll = s->tree.poll };
	const struct poll *poll = &s->tree.poll;
	bool silent = peers_is_silent(d, branch->peer);

	/* A child has fallen silent. A new survey lets the nodes behind it find other parents. */
	if (silent && !branch->silent && branch->state == BRANCH_CHILD)
		watch_fire(d, s->route, 0);
	branch->silent = silent;
	if (branch->polled == poll->head && branch->awaited == poll->awaited)
		return;
	frame.poll.lagging |= branch->lagging;
	peers_send(d, branch->peer, &frame, branch->awaited < poll->awaited || branch->lagging);
	branch->polled = poll->head;
	branch->awaited = poll->awaited;
}

u64 tree_run(struct delivery *d, struct stream *s)
{
	struct tree *tree = &s->tree;
	u64 lapse_us = tree->polled_us + TREE_LIFE_US, rejoin_us;

	if (!tree_is_live(d, tree)) {
		tree_clear(d, s);
		return NEVER;
	}
	if (tree->changed)
		write_route(d, s);
	for (size_t i = 0; i < tree->n_branches; i++) {
		if (tree->branches[i].state != BRANCH_DECLINED)
			run_branch(d, s, &tree->branches[i]);
	}
	rejoin_us = watch_rejoin_us(d, s->route);
	return d->now_us < rejoin_us ? earlier(lapse_us, rejoin_us) : lapse_us;
}

bool tree_gather(struct delivery *d, struct stream *s, struct stream_ack *ack)
{
	struct tree *tree = &s->tree;

	if (!tree_is_live(d, tree))
		return false;
	ack->fastest = ack->all.have == SEQ_LIMIT ? 0 : tree->poll.head;
	ack->all = (struct stream_progress){ tree->poll.head, MIN(ack->all.have, tree->poll.head) };
	ack->fast_path =
		(struct stream_progress){ ack->all.heard, CLAMP(ack->fast_path.have, ack->all.have,
								ack->all.heard) };
	if (branches_judge(tree, ack, d->now_us))
		write_route(d, s);
	if (d->now_us < watch_rejoin_us(d, s->route))
		ack->flags |= ACK_PARTIAL;
	branches_merge(tree, ack);
	return true;
}

static bool progress_differs(const struct stream_progress *a, const struct stream_progress *b)
{
	return a->heard != b->heard || a->have != b->have;
}

static bool has_advanced(const struct tree *tree, u64 before, u64 now)
{
	return now >= before + STRIDE_CHUNKS && before < tree->poll.awaited;
}

/*
 * Whether the ack is worth sending. Until all branches have answered, only heavy loss and the
 * progress that opens the publisher's window are.
 */
static bool has_news(const struct tree *tree, const struct stream_ack *ack)
{
	const struct stream_ack *last = &tree->last_ack;

	if (ack->all.heard &&
	    (tree->owes_ack || progress_differs(&ack->all, &last->all) ||
	     progress_differs(&ack->fast_path, &last->fast_path) || ack->flags != last->flags))
		return true;
	return ack->heavy_below > last->heavy_below ||
	       has_advanced(tree, last->fastest, ack->fastest) ||
	       (last->fast_path.heard &&
		(has_advanced(tree, last->fast_path.heard, ack->fast_path.heard) ||
		 has_advanced(tree, last->fast_path.have, ack->fast_path.have)));
}

void tree_send_ack(struct delivery *d, struct stream *s, struct stream_ack own)
{
	const struct route *route = topic_route(d, s);
	struct tree *tree = &s->tree;
	const struct stream_ack *last = &tree->last_ack;
	struct control_frame frame = { CONTROL_ACK, s->id, .survey = parent_survey(tree),
				       .ack = own };
	struct stream_ack *ack = &frame.ack;
	bool urgent;

	if (route && route->local)
		ack->flags |= ACK_WANTED | (d->sealer.aes ? 0 : ACK_NO_AES);
	if (!tree_gather(d, s, ack) || !has_news(tree, ack))
		return;
	urgent = ack->heavy_below > last->heavy_below ||
		 MIN(tree->urgent_have, ack->all.have) < tree->poll.awaited ||
		 (last->all.heard && ack->flags != last->flags);
	peers_send(d, tree->parent, &frame, urgent);
	tree->urgent_have = urgent ? ack->all.have : tree->urgent_have;
	tree->owes_ack = false;
	tree->last_ack = *ack;
}

void tree_clear(struct delivery *d, struct stream *s)
{
	routes_set(d->routes, (struct route_key){ s->route, s->id }, NULL, 0, false);
	free(s->tree.branches);
	s->tree.branches = NULL;
	s->tree.n_branches = 0;
	s->tree.lapsed = true;
	s->tree.poll.steady = s->tree.poll.lagging = false;
}
