// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/branch.h"

#include "delivery/stream.h"

/*
 * A branch that loses nothing may still be far away, or behind a deep queue. It lags if it stays
 * BEHIND_CHUNKS behind the fastest for BEHIND_US, unless it advances by FAST_ENOUGH_CHUNKS in that
 * time, as a busy host on a LAN does.
 */
#define BEHIND_CHUNKS (MAX_IN_FLIGHT / 2)
#define BEHIND_US (200 * MSEC)
#define FAST_ENOUGH_CHUNKS (2 * MAX_IN_FLIGHT)

/* A branch lags when its heavy loss spans this many chunks, of which another branch lost none. */
#define LOSING_CHUNKS 32

/* A lagging branch has caught up when it pulls all that it is polled for within this time. */
#define CAUGHT_UP_US (500 * MSEC)

/*
 * The judged_below of a branch that has just returned to the fast path. What it missed while off
 * the path is no loss, and only the next poll shows where that ends.
 */
#define JUDGE_NOTHING_YET SEQ_LIMIT

static bool takes_part(const struct branch *branch)
{
	return branch->state != BRANCH_DECLINED && !branch->silent;
}

static bool sets_pace(const struct branch *branch)
{
	return takes_part(branch) && !branch->lagging && branch->ack.fastest;
}

/* Whether the branch's ack speaks for no subscriber, as it is silent or all below it are stuck. */
static bool is_left_out(const struct branch *branch)
{
	return branch->silent || (branch->ack.flags & ACK_PARTIAL && !branch->ack.fastest);
}

/* A branch that pulls is alive. If it is left out all the same, the stream is flooding its link. */
void branch_on_pull(struct branch *branch)
{
	branch->starved |= branch->state != BRANCH_DECLINED && is_left_out(branch);
}

/* The best values among the acks that set the pace, this node's own included. */
struct best_acks {
	u64 fastest; /* 0 if no ack sets the pace */
	u64 have;
	const struct stream_ack *least_loss;
	bool all_answered;
};

static void add_to_best(struct best_acks *best, const struct stream_ack *ack)
{
	best->fastest = MAX(best->fastest, ack->fastest);
	best->have = MAX(best->have, ack->fast_path.have);
	if (!best->least_loss || ack->heavy_below < best->least_loss->heavy_below ||
	    (ack->heavy_below == best->least_loss->heavy_below &&
	     ack->fast_path.have > best->least_loss->fast_path.have))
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
 * Loss that all branches share is for the publisher's window to deal with. A brief overflow of this
 * node's own queue is such a loss, yet hits only some branches. So a branch counts as losing alone
 * only if it goes on losing while another loses nothing.
 */
static bool loses_alone(struct branch *branch, const struct stream_ack *least_loss)
{
	u64 heavy_below = branch->ack.heavy_below;

	if (heavy_below <= branch->judged_below)
		return false;
	if (least_loss->heavy_below > branch->judged_below ||
	    branch->ack.fast_path.have >= heavy_below) {
		branch->judged_below = heavy_below;
		return false;
	}
	if (least_loss->fast_path.have < heavy_below)
		return false;
	if (branch->losing_from <= branch->judged_below ||
	    least_loss->lost_below > branch->losing_from)
		branch->losing_from = heavy_below;
	return heavy_below >= branch->losing_from + LOSING_CHUNKS;
}

static bool stays_behind(struct branch *branch, const struct best_acks *best, u64 now_us)
{
	const struct stream_progress *fast_path = &branch->ack.fast_path;

	if (fast_path->heard + BEHIND_CHUNKS > best->fastest) {
		branch->goal_us = 0;
		return false;
	}
	if (!branch->goal_us || fast_path->heard >= branch->goal) {
		branch->goal = fast_path->heard + FAST_ENOUGH_CHUNKS;
		branch->goal_us = now_us;
	}
	return now_us >= branch->goal_us + BEHIND_US;
}

/*
 * The publisher stays within FLOW_WINDOW of every branch that it waits for, so a branch that is
 * further behind must have been away. That does not hold for one that has just stopped lagging, and
 * is still pulling what it missed.
 */
static bool has_returned_late(const struct branch *branch, const struct best_acks *best)
{
	return branch->ack.fast_path.have >= branch->judged_below &&
	       branch->ack.fast_path.have + FLOW_WINDOW < best->have;
}

/* Whether a lagging branch has all chunks, or has reached an earlier head within CAUGHT_UP_US. */
static bool has_caught_up(struct branch *branch, u64 head, u64 now_us)
{
	u64 have = branch->ack.fast_path.have;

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
	/*
	 * Send no data to a silent spare that has not answered the survey. It does not depend on
	 * us, and its link may be full of copies from all its other neighbours.
	 */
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
			lower(&ack->fast_path, &b->ack.fast_path);
		if (!sets_pace(b))
			continue;
		ack->lost_below =
			MIN(ack->fastest ? ack->lost_below : SEQ_LIMIT, b->ack.lost_below);
		ack->heavy_below =
			MIN(ack->fastest ? ack->heavy_below : SEQ_LIMIT, b->ack.heavy_below);
		ack->fastest = MAX(ack->fastest, b->ack.fastest);
	}
}
