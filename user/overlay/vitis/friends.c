// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/friends.h"

#include <math.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/coverage.h"
#include "overlay/vitis/friend_walk.h"

/* The pause between friend requests grows with the square of the backoff, to 51 rounds. */
#define MAX_BACKOFF 10

/* A friend makes way only for one that is better by this factor, and by so many topics. */
#define SWAP_FACTOR 1.25
#define SWAP_MARGIN 1.0

/*
 * After the best candidate of an answer, the others must reach this share of its utility. Waiting
 * for the next answer is cheaper than linking to a poor friend and replacing it.
 */
#define RUNNER_UP_SHARE 0.85

unsigned int friends_quota(const struct node *node)
{
	return node->config.table_size - 2 - node->small_world->count;
}

/* The friends that a node has. */
struct friend_survey {
	unsigned int count;
	unsigned int unrated; /* those with no usable link, or whose profile is to come */
	struct link *weakest; /* of the others; NULL if there are none */
	double least;	      /* what the node would lose with the weakest */
};

static struct friend_survey survey_friends(const struct node *node,
					   const struct friend_request *request)
{
	struct friend_survey survey = { .least = INFINITY };
	struct link *link;

	links_for_each(&node->links, link) {
		double loss;

		if (!(link->wants & WANT_FRIEND))
			continue;
		survey.count++;
		if (!link_is_usable(link) || !(link->peer_state & BEAT_SYNCED)) {
			survey.unrated++;
			continue;
		}
		loss = coverage_loss(request, &request->links[link->slot]);
		if (loss < survey.least) {
			survey.least = loss;
			survey.weakest = link;
		}
	}
	return survey;
}

void friends_reset_backoff(struct vitis *vitis)
{
	vitis->friends.backoff = 0;
	vitis->friends.next_round = 0;
}

void friends_round(struct vitis *vitis)
{
	struct node *node = vitis->node;
	struct friend_survey survey;
	struct friend_request request;

	if (!friends_quota(node) || !node->small_world->navigable ||
	    node->round < vitis->friends.next_round)
		return;
	vitis->friends.backoff += vitis->friends.backoff < MAX_BACKOFF;
	vitis->friends.next_round =
		node->round + 1 + vitis->friends.backoff * vitis->friends.backoff / 2;
	request_make(vitis, &request);
	survey = survey_friends(node, &request);
	if (survey.weakest &&
	    (survey.least == 0 || survey.count - survey.unrated > friends_quota(node)))
		link_set_want(node, survey.weakest, WANT_FRIEND, false);
	if (request.count)
		friend_walk_start(vitis, &request);
}

/*
 * Links to the candidate if it is good enough. `best` is the highest utility taken from this
 * answer. A friend that is replaced stays until friends_round() sees that the new one has answered.
 */
static void consider(struct vitis *vitis, struct friend_request *request,
		     const struct friend_candidate *candidate, double *best)
{
	struct node *node = vitis->node;
	struct friend_survey survey = survey_friends(node, request);
	double bar = *best * RUNNER_UP_SHARE, gain;

	if (survey.count > friends_quota(node) ||
	    links_find(&node->links, candidate->contact.epoch))
		return;
	if (survey.count == friends_quota(node)) {
		if (!survey.weakest)
			return;
		bar = survey.least * SWAP_FACTOR + SWAP_MARGIN;
		request_cover(request, &request->links[survey.weakest->slot], -1);
	}
	gain = coverage_utility(request, &candidate->match);
	if (survey.count == friends_quota(node))
		request_cover(request, &request->links[survey.weakest->slot], 1);
	if (gain > bar && links_want(node, &candidate->contact, WANT_FRIEND)) {
		request_cover(request, &candidate->match, 1);
		*best = fmax(*best, gain);
		vitis->friends.next_round = 0;

		/* A swap earns one more request but keeps the backoff, or swaps might never end. */
		if (survey.count < friends_quota(node))
			friends_reset_backoff(vitis);
	}
}

bool friends_receive_candidates(struct node *node, const struct contact *from, struct decoder *d)
{
	struct friend_candidate candidates[MAX_CANDIDATES];
	u32 digest = get_u32(d);
	unsigned int n = 0;
	double best = 0;
	struct friend_request request;

	enter_list(d);
	while (d->left && n < MAX_CANDIDATES)
		get_candidate(d, &candidates[n++], from);
	if (!decoder_done(d))
		return false;
	request_make(node->vitis, &request);
	for (unsigned int i = 0; i < n && digest == (u32)request.digest; i++)
		consider(node->vitis, &request, &candidates[i], &best);
	return true;
}
