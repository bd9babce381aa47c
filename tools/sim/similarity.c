// SPDX-License-Identifier: BSD-2-Clause
#include "sim/similarity.h"

#include "overlay/vitis/friend_request.h"

static double worth(const struct friend_request *request, unsigned int i)
{
	return request->weights[i];
}

/*
 * The rate of the shared topics over the rate of all topics of either node, times the number of
 * topics requested. The rates of the other node's own topics are unknown, and taken as the mean.
 */
static double utility(const struct friend_request *request, const struct topic_match *match)
{
	unsigned int n_shared = 0;
	double shared = 0;

	match_for_each(request, match, i) {
		shared += worth(request, i);
		n_shared++;
	}
	if (!n_shared)
		return 0;
	return shared * request->topics_per_weight * request->count /
	       (request->count + MAX(match->n_topics, n_shared) - n_shared);
}

/* A friend's similarity does not depend on the other friends, so its loss is its utility. */
const struct friend_rule friends_by_similarity = { worth, utility, .loss = utility };
