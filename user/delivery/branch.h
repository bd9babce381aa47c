/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A next hop of a stream's tree, and how the reports of several merge. The fastest subscriber sets
 * the publisher's congestion window. A branch that cannot take that pace is made to lag: it leaves
 * the fast path, and those behind it pull from history at their own pace until they have caught up.
 */
#ifndef DELIVERY_BRANCH_H
#define DELIVERY_BRANCH_H

#include "delivery/frames.h"

struct tree;

enum branch_state {
	BRANCH_ASKED,
	BRANCH_CHILD,
	BRANCH_DECLINED, /* has the stream from elsewhere */
};

struct branch {
	u64 peer;
	enum branch_state state;
	bool silent;
	bool routed;
	bool spare; /* not on the topic's own tree */
	bool lagging;
	bool starved; /* its polls or repairs seem to drown in the stream itself */
	u64 polled;   /* the head and what was awaited, as last sent */
	u64 awaited;
	u64 version;	       /* of the ack */
	struct stream_ack ack; /* all zeroes until it has reported */
	u64 judged_below;      /* heavy loss below this has been judged */
	u64 losing_from;       /* since it lost this chunk, if that is not excused */

	/* A trial of its speed, which began at trial_us, or 0 for none: to come this far in time.
	 */
	u64 goal;
	u64 goal_us;
};

/*
 * Makes the branches that hold the others up lag, and takes back those that have caught up. Own is
 * the ack of this node alone. Returns whether any has changed.
 */
bool branches_judge(struct tree *tree, const struct stream_ack *own, u64 now_us);

/* A neighbour has pulled a chunk of the stream. */
void branch_on_pull(struct branch *branch);

/* Merges the branches into this node's own ack. */
void branches_merge(const struct tree *tree, struct stream_ack *ack);

#endif
