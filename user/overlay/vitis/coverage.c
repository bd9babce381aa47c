// SPDX-License-Identifier: BSD-2-Clause
/*
 * The daemon's rule for choosing friends: prefer those who share topics that few links cover yet.
 * The paper ranks by similarity (Equation 1), but similar friends cover the same topics again.
 */
#include "overlay/vitis/friend_request.h"

/* A topic's worth halves with each link that covers it. */
static double worth(const struct friend_request *request, unsigned int i)
{
	return request->weights[i] / (double)((u64)1 << request->covers[i]);
}

static double utility(const struct friend_request *request, const struct topic_match *match)
{
	double sum = 0;

	match_for_each(request, match, i)
		sum += worth(request, i);
	return sum * request->topics_per_weight;
}

/* Without this friend, each of its topics would have one link fewer and be worth twice as much. */
static double loss(const struct friend_request *request, const struct topic_match *match)
{
	return 2 * utility(request, match);
}

const struct friend_rule friends_by_coverage = { worth, utility, loss, .follows_trees = true };
