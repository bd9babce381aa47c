/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A branch is a next hop in a stream's tree. This module merges the branches' acks, and finds the
 * slow ones. The fastest subscriber sets the publisher's congestion window. A branch that cannot
 * take that pace is made to lag: it leaves the stream's route, which is the fast path, and the
 * subscribers behind it pull from history at their own pace until they have caught up.
 */
#ifndef DELIVERY_BRANCH_H
#define DELIVERY_BRANCH_H

#include "delivery/frames.h"

struct tree;

enum branch_state {
	BRANCH_ASKED,	 /* has not answered in this survey */
	BRANCH_CHILD,	 /* has answered with an ack */
	BRANCH_DECLINED, /* has the stream from elsewhere */
};

struct branch {
	u64 peer;
	enum branch_state state;
	bool silent; /* see peers_is_silent() */
	bool routed; /* is still a next hop of the topic's route */
	bool spare;  /* is a link between subscribers that the topic's shared tree does not use */
	bool lagging;
	bool starved; /* its link seems so full of data that polls or repairs are lost */
	u64 polled;   /* the head of the last poll that it was sent */
	u64 awaited;  /* of that same poll */
	u64 version;  /* of the segment that brought the ack, so that an older ack is ignored */
	struct stream_ack ack; /* all zeroes until it has answered */
	u64 judged_below;      /* heavy loss below this chunk is not held against it */
	u64 losing_from;       /* where its present run of heavy loss began, if past judged_below */

	/* A test of its speed: the chunk to reach, and when that goal was set, or 0 for none. */
	u64 goal;
	u64 goal_us;
};

/*
 * Marks the branches that hold the others up as lagging, and takes back those that have caught up.
 * `own` is the ack of this node alone. Returns whether any branch has changed.
 */
bool branches_judge(struct tree *tree, const struct stream_ack *own, u64 now_us);

/* The branch has pulled a chunk of the stream. */
void branch_on_pull(struct branch *branch);

/* Merges the branches into this node's own ack. */
void branches_merge(const struct tree *tree, struct stream_ack *ack);

#endif
