// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/friend_request.h"

/* Gives a weight to topics that have been quiet so far. */
#define RATE_FLOOR 0.01
#define MAX_COVERS 63

/* The first topic from i on that matches, or REQUEST_TOPICS. */
static unsigned int next_match(const struct match *match, unsigned int i)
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
	for (unsigned int i = 0; ((i) = next_match(match, i)) < (request)->count; (i)++)
// NOLINTEND(bugprone-macro-parentheses)

static void set(struct match *match, unsigned int i)
{
	match->bits[i / 32] |= (u32)1 << (i % 32);
}

/*
 * With more topics than a friend request holds, a sample weighted by rate stands for them. It is
 * the same sample each time, or chance alone would keep finding better friends.
 */
static void pick_topics(struct vitis *vitis, struct friend_request *request)
{
	double keys[REQUEST_TOPICS];
	const struct topic_list *own = vitis_own_topics(vitis);
	unsigned int last = 0;

	request->count = 0;
	for (u32 n = 0; n < own->count; n++) {
		const struct topic *topic = own->topics[n];
		double weight = topic->rate + RATE_FLOOR;
		double key = (double)mix64(topic->id ^ vitis->node->self.id) / weight;
		unsigned int at;

		if (request->count == REQUEST_TOPICS && key >= keys[last])
			continue;
		at = request->count < REQUEST_TOPICS ? request->count++ : last;
		keys[at] = key;
		request->topics[at] = topic->id;
		request->weights[at] = weight;
		for (unsigned int i = 0; request->count == REQUEST_TOPICS && i < REQUEST_TOPICS;
		     i++)
			last = keys[i] > keys[last] ? i : last;
	}
}

void request_match_links(const struct vitis *vitis, struct friend_request *request)
{
	const struct link *link;

	memset(request->links, 0, vitis->node->links.n_slots * sizeof(*request->links));
	request->total_weight = 0;
	for (unsigned int i = 0; i < request->count; i++) {
		u8 slots[MAX_LINKS];
		unsigned int n = roster_members(&vitis->roster, request->topics[i], slots);

		request->total_weight += request->weights[i];
		request->covers[i] = 0;
		while (n--) {
			if (link_is_usable(vitis->node->links.slots[slots[n]])) {
				set(&request->links[slots[n]], i);
				request->covers[i] += request->covers[i] < MAX_COVERS;
			}
		}
	}
	links_for_each(&vitis->node->links, link) {
		if (link->up && vitis->node->config.rules.similar_friends)
			request->links[link->slot].n_topics =
				((struct neighbour *)link->user)->n_topics;
	}
}

/* The topics go in the order of their ids, so the same set gives the same friend request. */
void request_make(struct vitis *vitis, struct friend_request *request)
{
	pick_topics(vitis, request);
	request->digest = 0;
	for (unsigned int i = 0; i < request->count; i++) {
		double weight = request->weights[i];
		u64 id = request->topics[i];
		unsigned int at = i;

		for (; at && request->topics[at - 1] > id; at--) {
			request->topics[at] = request->topics[at - 1];
			request->weights[at] = request->weights[at - 1];
		}
		request->topics[at] = id;
		request->weights[at] = weight;
		request->digest += mix64(id);
	}
	request_match_links(vitis, request);
}

double request_worth(const struct node *node, const struct friend_request *request, unsigned int i)
{
	if (node->config.rules.similar_friends)
		return request->weights[i];
	return request->weights[i] / (double)((u64)1 << request->covers[i]);
}

double request_utility(const struct node *node, const struct friend_request *request,
		       const struct match *match)
{
	unsigned int n_shared = 0;
	double shared = 0;

	match_for_each(request, match, i)
	{
		shared += request_worth(node, request, i);
		n_shared++;
	}
	if (!n_shared)
		return 0;
	shared *= request->count / request->total_weight;
	if (!node->config.rules.similar_friends)
		return shared;

	/* The rates of the other's own topics are not known here, and are taken as the mean. */
	return shared * request->count /
	       (request->count + MAX(match->n_topics, n_shared) - n_shared);
}

void request_cover(struct friend_request *request, const struct match *match, int change)
{
	match_for_each(request, match, i) request->covers[i] =
		(u8)CLAMP(request->covers[i] + change, 0, MAX_COVERS);
}

struct match request_match_self(const struct vitis *vitis, const struct friend_request *request)
{
	struct match match = { .n_topics = vitis->n_members };

	for (unsigned int i = 0; i < request->count; i++) {
		const struct topic *topic = map_get(&vitis->topics, request->topics[i]);

		if (topic && topic->profile)
			set(&match, i);
	}
	return match;
}

void put_offer(struct encoder *e, const struct offer *offer)
{
	put_contact(e, &offer->contact);
	put_u32(e, offer->match.n_topics);
	for (size_t i = 0; i < ARRAY_SIZE(offer->match.bits); i++)
		put_u32(e, offer->match.bits[i]);
}

void get_offer(struct decoder *d, struct offer *offer, const struct contact *from)
{
	get_contact(d, &offer->contact, from);
	offer->match.n_topics = get_u32(d);
	d->bad |= offer->match.n_topics > INT32_MAX;
	for (size_t i = 0; i < ARRAY_SIZE(offer->match.bits); i++)
		offer->match.bits[i] = get_u32(d);
}
