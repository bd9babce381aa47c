// SPDX-License-Identifier: BSD-2-Clause
/* Friend selection (Algorithms 2 to 4): when to ask for friends, and which offers to take. */
#include <math.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/friend_request.h"

/* The pause between friend requests grows with the square of how many have filled no place, to 51
 * rounds. */
#define MAX_VAIN_REQUESTS 10

/* A friend makes way only for one that is better by this factor, and by so many topics. */
#define SWAP_FACTOR 1.25
#define SWAP_MARGIN 1.0

/* To wait for the next offer is cheaper than to link to a poor friend and replace it. */
#define RUNNER_UP_SHARE 0.85

static unsigned int quota(const struct node *node)
{
	return node->config.table_size - 2 - node->small_world->count;
}

struct circle {
	unsigned int count;
	unsigned int strangers; /* whose profiles have not come yet */
	struct link *weakest;
	double least;
};

static struct circle review(const struct node *node, struct friend_request *request)
{
	struct circle circle = { .least = INFINITY };
	struct link *link;

	links_for_each(&node->links, link) {
		double loss;

		if (!(link->wants & WANT_FRIEND))
			continue;
		circle.count++;
		if (!link_is_usable(link) || !(link->peer_state & BEAT_SYNCED)) {
			circle.strangers++;
			continue;
		}

		/* Without this link, each of its topics would be worth twice as much. */
		loss = request_utility(node, request, &request->links[link->slot]) *
		       (node->config.rules.similar_friends ? 1 : 2);
		if (loss < circle.least) {
			circle.least = loss;
			circle.weakest = link;
		}
	}
	return circle;
}

void friends_rouse(struct vitis *vitis)
{
	vitis->friends.vain_requests = 0;
	vitis->friends.next_round = 0;
}

void friends_round(struct vitis *vitis)
{
	struct friends *friends = &vitis->friends;
	struct node *node = vitis->node;
	struct circle circle;
	struct friend_request request;

	if (!quota(node) || !node->small_world->navigable || node->round < friends->next_round)
		return;
	friends->vain_requests += friends->vain_requests < MAX_VAIN_REQUESTS;
	friends->next_round = node->round + 1 + friends->vain_requests * friends->vain_requests / 2;
	request_make(vitis, &request);
	circle = review(node, &request);
	if (circle.weakest && (circle.least == 0 || circle.count - circle.strangers > quota(node)))
		link_set_want(node, circle.weakest, WANT_FRIEND, false);
	if (request.count)
		search_start(vitis, &request);
}

/* The new friend comes first. The weakest goes in a later round, once the new one has answered. */
static void consider(struct vitis *vitis, struct friend_request *request, const struct offer *offer,
		     double *best)
{
	struct node *node = vitis->node;
	struct circle circle = review(node, request);
	double bar = *best * RUNNER_UP_SHARE, gain;

	if (circle.count > quota(node) || links_find(&node->links, offer->contact.epoch))
		return;
	if (circle.count == quota(node)) {
		if (!circle.weakest)
			return;
		bar = circle.least * SWAP_FACTOR + SWAP_MARGIN;
		request_cover(request, &request->links[circle.weakest->slot], -1);
	}
	gain = request_utility(node, request, &offer->match);
	if (circle.count == quota(node))
		request_cover(request, &request->links[circle.weakest->slot], 1);
	if (gain > bar && links_want(node, &offer->contact, WANT_FRIEND)) {
		request_cover(request, &offer->match, 1);
		*best = fmax(*best, gain);
		vitis->friends.next_round = 0;

		/* A swap earns one more friend request, but not a fresh start, or the search would
		 * never end.
		 */
		if (circle.count < quota(node))
			friends_rouse(vitis);
	}
}

bool friends_receive_offer(struct node *node, const struct contact *from, struct decoder *d)
{
	struct offer offers[OFFERS];
	u32 digest = get_u32(d);
	unsigned int n = 0;
	double best = 0;
	struct friend_request request;

	enter_list(d);
	while (d->left && n < OFFERS)
		get_offer(d, &offers[n++], from);
	if (!decoder_done(d))
		return false;
	request_make(node->vitis, &request);
	for (unsigned int i = 0; i < n && digest == (u32)request.digest; i++)
		consider(node->vitis, &request, &offers[i], &best);
	return true;
}
