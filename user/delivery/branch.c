// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/branch.h"

#include "delivery/stream.h"

/*
 * A branch that loses nothing may still be far away, or behind a deep queue. It lags if it stays so
 * far behind the fastest for so long, unless it comes so far meanwhile, as a busy host on a LAN
 * does.
 */
#define BEHIND_CHUNKS (MAX_IN_FLIGHT / 2)
#define BEHIND_US (200 * MSEC)
#define BRISK_CHUNKS (2 * MAX_IN_FLIGHT)

/* A branch lags when it has lost heavily, and alone, over so many chunks. */
#define LOSING_CHUNKS 32

/* A lagging branch has caught up when it pulls all that it is polled for within this time. */
#define CAUGHT_UP_US (500 * MSEC)

/* After a return to the fast path, until the next poll shows how much the branch went without. */
#define ALL_EXCUSED SEQ_LIMIT

static bool takes_part(const struct branch *branch)
{
	return branch->state != BRANCH_DECLINED && !branch->silent;
}

static bool sets_pace(const struct branch *branch)
{
	return takes_part(branch) && !branch->lagging && branch->ack.lead;
}

static bool is_left_out(const struct branch *branch)
{
	return branch->silent || (branch->ack.flags & ACK_PARTIAL && !branch->ack.lead);
}

/* A pull shows that its daemon runs, so something else keeps it from answering or from moving. */
void branch_on_pull(struct branch *branch)
{
	branch->choked |= branch->state != BRANCH_DECLINED && is_left_out(branch);
}

/* Of the acks that set the pace: how far the best have come, and who has had the least loss. */
struct leaders {
	u64 lead; /* 0 if there are none */
	u64 have;
	const struct ack *soundest;
	bool all_answered;
};

static void add_leader(struct leaders *leaders, const struct ack *ack)
{
	leaders->lead = MAX(leaders->lead, ack->lead);
	leaders->have = MAX(leaders->have, ack->paced.have);
	if (!leaders->soundest || ack->heavy_below < leaders->soundest->heavy_below ||
	    (ack->heavy_below == leaders->soundest->heavy_below &&
	     ack->paced.have > leaders->soundest->paced.have))
		leaders->soundest = ack;
}

static struct leaders find_leaders(const struct tree *tree, const struct ack *own)
{
	struct leaders leaders = { .all_answered = true };

	if (own->lead)
		add_leader(&leaders, own);
	for (size_t i = 0; i < tree->n_branches; i++) {
		const struct branch *b = &tree->branches[i];

		if (sets_pace(b))
			add_leader(&leaders, &b->ack);
		if (takes_part(b) && !b->lagging && !b->ack.all.heard)
			leaders.all_answered = false;
	}
	return leaders;
}

/*
 * Loss that all share is the publisher's to answer. This node's own queue is shared, but a moment's
 * overflow hits only some branches. So a branch must go on losing while another loses nothing.
 */
static bool loses_alone(struct branch *branch, const struct ack *soundest)
{
	u64 heavy_below = branch->ack.heavy_below;

	if (heavy_below <= branch->excused)
		return false;
	if (soundest->heavy_below > branch->excused || branch->ack.paced.have >= heavy_below) {
		branch->excused = heavy_below;
		return false;
	}
	if (soundest->paced.have < heavy_below)
		return false;
	if (branch->suspected <= branch->excused || soundest->lost_below > branch->suspected)
		branch->suspected = heavy_below;
	return heavy_below >= branch->suspected + LOSING_CHUNKS;
}

static bool stays_behind(struct branch *branch, const struct leaders *leaders, u64 now_us)
{
	const struct progress *paced = &branch->ack.paced;

	if (paced->heard + BEHIND_CHUNKS > leaders->lead) {
		branch->trial_us = 0;
		return false;
	}
	if (!branch->trial_us || paced->heard >= branch->goal) {
		branch->goal = paced->heard + BRISK_CHUNKS;
		branch->trial_us = now_us;
	}
	return now_us >= branch->trial_us + BEHIND_US;
}

/*
 * The publisher stays within FLOW_WINDOW of those that set its pace, so this one was away, unless
 * it is still pulling what it missed while it lagged.
 */
static bool has_returned_late(const struct branch *branch, const struct leaders *leaders)
{
	return branch->ack.paced.have >= branch->excused &&
	       branch->ack.paced.have + FLOW_WINDOW < leaders->have;
}

static bool has_caught_up(struct branch *branch, u64 head, u64 now_us)
{
	u64 have = branch->ack.paced.have;

	if (have >= head)
		return true;
	if (branch->trial_us && have < branch->goal)
		return false;
	if (branch->trial_us && now_us < branch->trial_us + CAUGHT_UP_US)
		return true;
	branch->goal = head;
	branch->trial_us = now_us;
	return false;
}

static bool should_lag(const struct tree *tree, struct branch *branch,
		       const struct leaders *leaders, u64 now_us)
{
	/* Nobody relies on a spare that has not answered, and it may be flooded from all sides. */
	if (branch->spare && branch->state == BRANCH_ASKED && (branch->silent || branch->lagging))
		return true;
	if (branch->lagging)
		return (leaders->lead || !leaders->all_answered) &&
		       (is_left_out(branch) || !has_caught_up(branch, tree->poll.head, now_us));
	if (branch->choked && leaders->lead)
		return true;
	if (branch->excused == ALL_EXCUSED && tree->poll.head > branch->goal)
		branch->excused = tree->poll.head;
	return sets_pace(branch) &&
	       (loses_alone(branch, leaders->soundest) || stays_behind(branch, leaders, now_us) ||
		has_returned_late(branch, leaders));
}

bool branches_judge(struct tree *tree, const struct ack *own, u64 now_us)
{
	struct leaders leaders = find_leaders(tree, own);
	bool changed = false;

	for (size_t i = 0; i < tree->n_branches; i++) {
		struct branch *b = &tree->branches[i];
		bool lagging = should_lag(tree, b, &leaders, now_us);

		b->choked = false;
		if (lagging == b->lagging)
			continue;
		b->lagging = lagging;
		b->trial_us = 0;
		b->goal = tree->poll.head;
		b->excused = ALL_EXCUSED;
		changed = true;
	}
	return changed;
}

static void lower(struct progress *progress, const struct progress *other)
{
	progress->heard = MIN(progress->heard, other->heard);
	progress->have = MIN(MIN(progress->have, other->have), progress->heard);
}

void branches_merge(const struct tree *tree, struct ack *ack)
{
	for (size_t i = 0; i < tree->n_branches; i++) {
		const struct branch *b = &tree->branches[i];

		if (!takes_part(b)) {
			ack->flags |= b->state == BRANCH_DECLINED ? 0 : ACK_PARTIAL;
			continue;
		}
		ack->flags |= b->ack.flags;
		lower(&ack->all, &b->ack.all);
		if (!b->lagging && b->state == BRANCH_CHILD)
			lower(&ack->paced, &b->ack.paced);
		if (!sets_pace(b))
			continue;
		ack->lost_below = MIN(ack->lead ? ack->lost_below : SEQ_LIMIT, b->ack.lost_below);
		ack->heavy_below =
			MIN(ack->lead ? ack->heavy_below : SEQ_LIMIT, b->ack.heavy_below);
		ack->lead = MAX(ack->lead, b->ack.lead);
	}
}
