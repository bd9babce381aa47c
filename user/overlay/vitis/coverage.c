// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/coverage.h"

/* A topic's worth halves with each link that covers it. */
double coverage_worth(const struct friend_request *request, unsigned int i)
{
	return request->weights[i] / (double)((u64)1 << request->covers[i]);
}

double coverage_utility(const struct friend_request *request, const struct topic_match *match)
{
	double sum = 0;

	match_for_each(request, match, i)
		sum += coverage_worth(request, i);
	return sum * request->topics_per_weight;
}

/* Without this friend, each of its topics would have one link fewer and be worth twice as much. */
double coverage_loss(const struct friend_request *request, const struct topic_match *match)
{
	return 2 * coverage_utility(request, match);
}
