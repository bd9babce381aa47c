/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A friend request sums up a node's topics and their weights, so that any node can work out how
 * good a friend each of its neighbours would be. coverage.h does the ranking.
 */
#ifndef OVERLAY_VITIS_FRIEND_REQUEST_H
#define OVERLAY_VITIS_FRIEND_REQUEST_H

#include "overlay/vitis/topics.h"

#define REQUEST_TOPICS 96
#define MAX_CANDIDATES 3

/* Which of a request's topics some node is a member of. */
struct topic_match {
	u32 bits[REQUEST_TOPICS / 32];
	u32 n_topics; /* of which that node is a member, in the request or not */
};

struct friend_request {
	unsigned int count;
	u64 digest; /* of the topics, to recognise the answers to an outdated request */
	u64 topics[REQUEST_TOPICS];
	double weights[REQUEST_TOPICS]; /* the paper's rate(t) */

	/* Worked out from the links of the node that holds the request. */
	double topics_per_weight;	     /* turns a sum of weights into topics of mean weight */
	u8 covers[REQUEST_TOPICS];	     /* how many links lead to a member of each topic */
	struct topic_match links[MAX_LINKS]; /* by slot */
};

struct friend_candidate {
	struct contact contact;
	struct topic_match match;
	double utility;
};

/* The first topic from i on that matches, or REQUEST_TOPICS. */
static inline unsigned int match_next(const struct topic_match *match, unsigned int i)
{
	for (; i < REQUEST_TOPICS; i = (i | 31) + 1) {
		u32 rest = match->bits[i / 32] >> (i % 32);

		if (rest)
			return i + __builtin_ctz(rest);
	}
	return REQUEST_TOPICS;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared
#define match_for_each(request, match, i) \
	for (unsigned int i = 0; ((i) = match_next(match, i)) < (request)->count; (i)++)
// NOLINTEND(bugprone-macro-parentheses)

/* Makes the request for this node's own topics. */
void request_make(struct vitis *vitis, struct friend_request *request);

/* Matches the request with each of this node's neighbours, and fills in the rest from that. */
void request_match_links(const struct vitis *vitis, struct friend_request *request);
struct topic_match request_match_self(const struct vitis *vitis,
				      const struct friend_request *request);

/* Adds `change` to `covers` for each matching topic, as if such a link had come or gone. */
void request_cover(struct friend_request *request, const struct topic_match *match, int change);

void put_candidate(struct encoder *e, const struct friend_candidate *candidate);
void get_candidate(struct decoder *d, struct friend_candidate *candidate,
		   const struct contact *from);

#endif
