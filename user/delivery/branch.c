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
#define FAST_ENOUGH_CHUNKS (2 * MAX_IN_FLIGHT)

/* A branch lags when it has lost heavily, and alone, over so many chunks. */
#define LOSING_CHUNKS 32

/* A lagging branch has caught up when it pulls all that it is polled for within this time. */
#define CAUGHT_UP_US (500 * MSEC)

/* After a return to the fast path, until the next poll shows how much the branch went without. */
#define JUDGE_NOTHING_YET SEQ_LIMIT

static bool takes_part(const struct branch *branch)
{
	return branch->state != BRANCH_DECLINED && !branch->silent;
}

static bool sets_pace(const struct branch *branch)
{
	return takes_part(branch) && !branch->lagging && branch->ack.fastest;
}

static bool is_left_out(const struct branch *branch)
{
	return branch->silent || (branch->ack.flags & ACK_PARTIAL && !branch->ack.fastest);
}

/* A pull shows that its daemon runs, so something else keeps it from answering or from moving. */
void branch_on_pull(struct branch *branch)
{
	branch->starved |= branch->state != BRANCH_DECLINED && is_left_out(branch);
}

/* Of the acks that set the pace: how far the best have come, and who has had the least loss. */
struct best_acks {
	u64 fastest; /* 0 if there are none */
	u64 have;
	const struct stream_ack *least_loss;
	bool all_answered;
};

static void add_to_best(struct best_acks *best, const struct stream_ack *ack)
{
	best->fastest = MAX(best->fastest, ack->fastest);
	best->have = MAX(best->have, ack->paced.have);
	if (!best->least_loss || ack->heavy_below < best->least_loss->heavy_below ||
	    (ack->heavy_below == best->least_loss->heavy_below &&
	     ack->paced.have > best->least_loss->paced.have))
		best->least_loss = ack;
}

static struct best_acks find_best(const struct tree *tree, const struct stream_ack *own)
{
	struct best_acks best = { .all_answered = true };

	if (own->fastest)
		add_to_best(&best, own);
	for (size_t i = 0; i < tree->n_branches; i++) {
		const struct branch *b = &tree->branches[i];

		if (sets_pace(b))
			add_to_best(&best, &b->ack);
		if (takes_part(b) && !b->lagging && !b->ack.all.heard)
			best.all_answered = false;
	}
	return best;
}

/*
 * Loss that all share is the publisher's to answer. This node's own queue is shared, but a moment's
 * overflow hits only some branches. So a branch must go on losing while another loses nothing.
 */
static bool loses_alone(struct branch *branch, const struct stream_ack *least_loss)
{
	u64 heavy_below = branch->ack.heavy_below;

	if (heavy_below <= branch->judged_below)
		return false;
	if (least_loss->heavy_below > branch->judged_below ||
	    branch->ack.paced.have >= heavy_below) {
		branch->judged_below = heavy_below;
		return false;
	}
	if (least_loss->paced.have < heavy_below)
		return false;
	if (branch->losing_from <= branch->judged_below ||
	    least_loss->lost_below > branch->losing_from)
		branch->losing_from = heavy_below;
	return heavy_below >= branch->losing_from + LOSING_CHUNKS;
}

static bool stays_behind(struct branch *branch, const struct best_acks *best, u64 now_us)
{
	const struct stream_progress *paced = &branch->ack.paced;

	if (paced->heard + BEHIND_CHUNKS > best->fastest) {
		branch->goal_us = 0;
		return false;
	}
	if (!branch->goal_us || paced->heard >= branch->goal) {
		branch->goal = paced->heard + FAST_ENOUGH_CHUNKS;
		branch->goal_us = now_us;
	}
	return now_us >= branch->goal_us + BEHIND_US;
}

/*
 * The publisher stays within FLOW_WINDOW of those that set its pace, so this one was away, unless
 * it is still pulling what it missed while it lagged.
 */
static bool has_returned_late(const struct branch *branch, const struct best_acks *best)
{
	return branch->ack.paced.have >= branch->judged_below &&
	       branch->ack.paced.have + FLOW_WINDOW < best->have;
}

static bool has_caught_up(struct branch *branch, u64 head, u64 now_us)
{
	u64 have = branch->ack.paced.have;

	if (have >= head)
		return true;
	if (branch->goal_us && have < branch->goal)
		return false;
	if (branch->goal_us && now_us < branch->goal_us + CAUGHT_UP_US)
		return true;
	branch->goal = head;
	branch->goal_us = now_us;
	return false;
}

static bool should_lag(const struct tree *tree, struct branch *branch, const struct best_acks *best,
		       u64 now_us)
{
	/* Nobody relies on a spare that has not answered, and it may be flooded from all sides. */
	if (branch->spare && branch->state == BRANCH_ASKED && (branch->silent || branch->lagging))
		return true;
	if (branch->lagging)
		return (best->fastest || !best->all_answered) &&
		       (is_left_out(branch) || !has_caught_up(branch, tree->poll.head, now_us));
	if (branch->starved && best->fastest)
		return true;
	if (branch->judged_below == JUDGE_NOTHING_YET && tree->poll.head > branch->goal)
		branch->judged_below = tree->poll.head;
	return sets_pace(branch) &&
	       (loses_alone(branch, best->least_loss) || stays_behind(branch, best, now_us) ||
		has_returned_late(branch, best));
}

bool branches_judge(struct tree *tree, const struct stream_ack *own, u64 now_us)
{
	struct best_acks best = find_best(tree, own);
	bool changed = false;

	for (size_t i = 0; i < tree->n_branches; i++) {
		struct branch *b = &tree->branches[i];
		bool lagging = should_lag(tree, b, &best, now_us);

		b->starved = false;
		if (lagging == b->lagging)
			continue;
		b->lagging = lagging;
		b->goal_us = 0;
		b->goal = tree->poll.head;
		b->judged_below = JUDGE_NOTHING_YET;
		changed = true;
	}
	return changed;
}

static void lower(struct stream_progress *progress, const struct stream_progress *other)
{
	progress->heard = MIN(progress->heard, other->heard);
	progress->have = MIN(MIN(progress->have, other->have), progress->heard);
}

void branches_merge(const struct tree *tree, struct stream_ack *ack)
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
		ack->lost_below =
			MIN(ack->fastest ? ack->lost_below : SEQ_LIMIT, b->ack.lost_below);
		ack->heavy_below =
			MIN(ack->fastest ? ack->heavy_below : SEQ_LIMIT, b->ack.heavy_below);
		ack->fastest = MAX(ack->fastest, b->ack.fastest);
	}
}
