// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/tree.h"

#include <stdlib.h>

/*
 * A child that leaves this many polls unanswered for this long holds nobody up any more. A survey
 * waits a third of the time for a neighbour that is not known to be one.
 */
#define PATIENCE_US (500 * MSEC)
#define PATIENCE_POLLS 4

#define RETRY_MIN_US (3 * MSEC)
#define RETRY_MAX_DOUBLINGS 5

/* Without polls nobody would notice a broken branch, so the stream floods again after this. */
#define PRUNE_LEASE_US (2 * SEC)
#define TREE_LIFE_US (30 * SEC)

/* Topics' routes come first in a table that is filling up. */
#define PRUNE_MAX_ROUTES (VINE_MAX_ROUTES / 4 * 3)

enum branch_state {
	BRANCH_ASKED,
	BRANCH_CHILD,
	BRANCH_DECLINED, /* has the stream from elsewhere */
};

/* A next hop of the topic, as this stream sees it. */
struct branch {
	u64 peer;
	enum branch_state state;
	bool silent;
	u8 retries;    /* of the newest wave */
	u8 unanswered; /* polls since we last heard from it */
	u64 polled;    /* the newest wave sent */
	u64 answered;
	u64 waiting_us; /* since when, if unanswered */
	u64 retry_us;
	struct standing standing;
};

static const struct route *topic_route(const struct delivery *d, const struct stream *s)
{
	return routes_find(d->routes, (struct route_key){ s->route, 0 });
}

static int compare_branch(const void *peer, const void *branch)
{
	u64 a = *(const u64 *)peer, b = ((const struct branch *)branch)->peer;

	return (a > b) - (a < b);
}

/* The branch that an answer is from, unless it answers an earlier term. */
static struct branch *answering(struct tree *tree, u64 peer, const struct term *term)
{
	if (!tree->n_branches || term->survey != tree->poll.term.survey ||
	    term->depth != tree->poll.term.depth)
		return NULL;
	return bsearch(&peer, tree->branches, tree->n_branches, sizeof(struct branch),
		       compare_branch);
}

/*
 * Merges the topic's next hops into the branches. A child that has left the route may have pruned
 * all its other ways, so it is served until the survey that this calls for.
 */
static void follow_route(struct tree *tree, const struct route *route)
{
	size_t n_hops = route ? route->n_hops : 0, n = 0, hop = 0, old = 0;
	struct branch *merged = xreallocarray(NULL, tree->n_branches + n_hops, sizeof(*merged));

	while (hop < n_hops || old < tree->n_branches) {
		const struct branch *branch = old < tree->n_branches ? &tree->branches[old] : NULL;

		if (hop < n_hops && (!branch || route->hops[hop] < branch->peer)) {
			merged[n++] = (struct branch){ .peer = route->hops[hop++] };
			continue;
		}
		if (hop < n_hops && route->hops[hop] == branch->peer) {
			merged[n++] = *branch;
			hop++;
		} else if (branch->state == BRANCH_CHILD) {
			tree->broken = true;
			if (tree->n_branches <= VINE_MAX_NEXT_HOPS)
				merged[n++] = *branch;
		}
		old++;
	}
	free(tree->branches);
	tree->branches = merged;
	tree->n_branches = n;
}

/* Everyone is asked anew, but we do not wait a second time for those who were silent. */
static void begin_term(struct tree *tree, u64 parent, struct term term)
{
	for (size_t i = 0; i < tree->n_branches; i++) {
		struct branch *branch = &tree->branches[i];

		*branch = (struct branch){ .peer = branch->peer, .silent = branch->silent };
	}
	if (term.survey != tree->poll.term.survey)
		tree->broken = false;
	tree->poll.term = term;
	tree->parent = parent;
	tree->reported = 0;
}

static void take_poll(struct delivery *d, struct stream *s, const struct poll *poll)
{
	struct tree *tree = &s->tree;
	struct term term = tree->poll.term;

	if (poll->wave > tree->poll.wave)
		tree->poll = *poll;
	tree->poll.term = term;
	tree->polled_us = d->now_us;
	tree->changed = true;
	follow_route(tree, d->leaf && !s->writer ? NULL : topic_route(d, s));
	for (size_t i = 0; i < tree->n_branches; i++) {
		if (tree->branches[i].peer == tree->parent)
			tree->branches[i].state = BRANCH_DECLINED;
	}
}

void tree_start_wave(struct delivery *d, struct stream *s, const struct poll *poll)
{
	if (poll->term.survey != s->tree.poll.term.survey)
		begin_term(&s->tree, 0, poll->term);
	take_poll(d, s, poll);
}

static void decline(struct delivery *d, struct stream *s, u64 peer, struct term term)
{
	stream_tell(d, s, peer, &(struct note){ .type = NOTE_DECLINE, .decline = term });
}

void tree_on_poll(struct delivery *d, struct stream *s, u64 from, const struct poll *poll)
{
	struct tree *tree = &s->tree;
	struct term ours = tree->poll.term;
	struct term offered = { poll->term.survey, poll->term.depth + 1 };
	bool same_survey = offered.survey == ours.survey;
	bool better = offered.survey > ours.survey || (same_survey && offered.depth < ours.depth);

	if (s->writer || offered.depth > VINE_MAX_HOPS ||
	    !(better || (same_survey && from == tree->parent))) {
		decline(d, s, from, poll->term);
		return;
	}
	if (better) {
		if (same_survey && from != tree->parent)
			decline(d, s, tree->parent, (struct term){ ours.survey, ours.depth - 1 });
		begin_term(tree, from, offered);
	} else if (poll->wave <= tree->poll.wave) {
		/* Our report was lost, or is not ready: either way, show that we live. */
		tree->owes_report = true;
	} else if (tree->reported < tree->poll.wave) {
		tree->owes_report |= d->now_us >= tree->reported_us + PATIENCE_US / 8;
	}
	take_poll(d, s, poll);
}

void tree_on_report(struct delivery *d, struct stream *s, u64 from, const struct report *report)
{
	struct branch *branch = answering(&s->tree, from, &report->term);

	if (!branch || branch->state == BRANCH_DECLINED)
		return;
	branch->state = BRANCH_CHILD;
	branch->silent = false;
	branch->unanswered = 0;
	branch->waiting_us = d->now_us;
	if (report->wave >= branch->answered) {
		branch->answered = report->wave;
		branch->standing = report->standing;
	}
}

void tree_on_decline(struct stream *s, u64 from, const struct term *term)
{
	struct branch *branch = answering(&s->tree, from, term);

	if (branch) {
		branch->state = BRANCH_DECLINED;
		branch->silent = false;
		s->tree.changed = true;
	}
}

static void send_poll(struct delivery *d, struct stream *s, struct branch *branch)
{
	struct note note = { .type = NOTE_POLL, .poll = s->tree.poll };
	u64 rtt_us = stream_rtt_us(d, branch->peer);

	branch->retries = branch->polled < note.poll.wave ? 0 : branch->retries + 1;
	branch->retries = MIN(branch->retries, RETRY_MAX_DOUBLINGS);
	branch->retry_us = d->now_us + 2 * rtt_us + (RETRY_MIN_US << branch->retries);
	branch->polled = note.poll.wave;
	if (!branch->unanswered)
		branch->waiting_us = d->now_us;
	branch->unanswered = MIN(branch->unanswered + 1, PATIENCE_POLLS + 1);

	/* A relay adds nothing by its own clock: an age that is too low is safe, and no other. */
	if (s->writer)
		note.poll.age = stream_age(d, s);
	stream_tell(d, s, branch->peer, &note);
}

static u64 run_branch(struct delivery *d, struct stream *s, struct branch *branch)
{
	u64 patience_us = branch->state == BRANCH_CHILD ? PATIENCE_US : PATIENCE_US / 3;
	struct tree *tree = &s->tree;

	if (branch->state == BRANCH_DECLINED || branch->answered >= tree->poll.wave)
		return NEVER;
	if (branch->unanswered > PATIENCE_POLLS && d->now_us >= branch->waiting_us + patience_us) {
		tree->broken |= branch->state == BRANCH_CHILD;
		branch->state = BRANCH_ASKED;
		branch->silent = true;
	}
	if (branch->polled < tree->poll.wave || (!branch->silent && d->now_us >= branch->retry_us))
		send_poll(d, s, branch);
	return branch->silent ? NEVER : branch->retry_us;
}

/* A silent branch stays on the route: its kernel may forward while its daemon is away. */
static void write_route(struct delivery *d, struct stream *s)
{
	const struct route *route = topic_route(d, s);
	const struct tree *tree = &s->tree;
	struct route_key key = { s->route, s->id };
	u64 hops[VINE_MAX_NEXT_HOPS];
	bool prunes = false;
	size_t n = 0;

	for (size_t i = 0; i < tree->n_branches && n < ARRAY_SIZE(hops); i++) {
		const struct branch *branch = &tree->branches[i];

		if (branch->state != BRANCH_DECLINED)
			hops[n++] = branch->peer;
		else if (branch->peer != tree->parent)
			prunes = true;
	}
	/* The parent never gets a copy back, and keeps a relay's route from being empty. */
	if (!n && tree->parent)
		hops[n++] = tree->parent;

	if (prunes && tree->poll.steady && route && d->routes->routes.count < PRUNE_MAX_ROUTES)
		routes_set(d->routes, key, hops, n, route->local);
	else
		routes_set(d->routes, key, NULL, 0, false);
}

u64 tree_run(struct delivery *d, struct stream *s)
{
	struct tree *tree = &s->tree;
	u64 due_us = tree->polled_us + TREE_LIFE_US;

	if (d->now_us >= due_us) {
		tree_clear(d, s);
		return NEVER;
	}
	if (tree->poll.steady && d->now_us >= tree->polled_us + PRUNE_LEASE_US) {
		tree->poll.steady = false;
		tree->changed = true;
	}
	if (tree->poll.steady)
		due_us = tree->polled_us + PRUNE_LEASE_US;
	if (tree->changed)
		write_route(d, s);
	tree->changed = false;

	for (size_t i = 0; i < tree->n_branches; i++)
		due_us = earlier(due_us, run_branch(d, s, &tree->branches[i]));
	return due_us;
}

u64 tree_gather(const struct tree *tree, struct standing *standing)
{
	u64 wave = tree->poll.wave;

	if (tree->broken)
		standing->flags |= STANDING_BROKEN;
	for (size_t i = 0; i < tree->n_branches; i++) {
		const struct branch *branch = &tree->branches[i];

		if (branch->state == BRANCH_DECLINED)
			continue;
		if (branch->silent) {
			standing->flags |= STANDING_PARTIAL;
			continue;
		}
		wave = MIN(wave, branch->answered);
		standing->have = MIN(standing->have, branch->standing.have);
		standing->lost_below = MAX(standing->lost_below, branch->standing.lost_below);
		standing->flags |= branch->standing.flags;
	}
	return wave;
}

bool tree_has_news(const struct tree *tree)
{
	struct standing ignored = { 0 };

	if (!tree->parent || (!tree->owes_report && tree->reported == tree->poll.wave))
		return false;
	return tree->owes_report || tree_gather(tree, &ignored) > tree->reported;
}

void tree_report(struct delivery *d, struct stream *s, struct standing own)
{
	const struct route *route = topic_route(d, s);
	struct tree *tree = &s->tree;
	struct note note = {
		.type = NOTE_REPORT,
		.report.term = { tree->poll.term.survey, tree->poll.term.depth - 1 },
		.report.standing = own,
	};

	if (route && route->local)
		note.report.standing.flags |= STANDING_WANTED;
	note.report.wave = tree_gather(tree, &note.report.standing);
	tree->reported = MAX(tree->reported, note.report.wave);
	tree->reported_us = d->now_us;
	tree->owes_report = false;
	stream_tell(d, s, tree->parent, &note);
}

void tree_clear(struct delivery *d, struct stream *s)
{
	routes_set(d->routes, (struct route_key){ s->route, s->id }, NULL, 0, false);
	free(s->tree.branches);
	s->tree.branches = NULL;
	s->tree.n_branches = 0;
	s->tree.poll.steady = false;
}
