// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/friend_request.h"

/* Gives a weight to topics that have been quiet so far. */
#define RATE_FLOOR 0.01
#define MAX_COVERS 63

static void match_set(struct topic_match *match, unsigned int i)
{
	match->bits[i / 32] |= (u32)1 << (i % 32);
}

/*
 * If the node has more topics than a request holds, those with the lowest keys stand for all, which
 * is a sample weighted by rate. The keys are hashes and not random: with a new sample each time,
 * chance alone would keep finding better friends.
 */
static void pick_topics(struct vitis *vitis, struct friend_request *request)
{
	double keys[REQUEST_TOPICS];
	const struct topic_list *own = topics_own(vitis);
	unsigned int last = 0; /* where the highest key is, once the request is full */

	request->count = 0;
	for (u32 n = 0; n < own->count; n++) {
		const struct vitis_topic *topic = own->topics[n];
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
	double total_weight = 0;

	memset(request->links, 0, vitis->node->links.n_slots * sizeof(*request->links));
	for (unsigned int i = 0; i < request->count; i++) {
		u8 slots[MAX_LINKS];
		unsigned int n = member_index_find(&vitis->members, request->topics[i], slots);

		total_weight += request->weights[i];
		request->covers[i] = 0;
		while (n--) {
			if (link_is_usable(vitis->node->links.slots[slots[n]])) {
				match_set(&request->links[slots[n]], i);
				request->covers[i] += request->covers[i] < MAX_COVERS;
			}
		}
	}
	request->topics_per_weight = request->count ? request->count / total_weight : 0;
	links_for_each(&vitis->node->links, link) {
		const struct vitis_link *state = link->user;

		if (state)
			request->links[link->slot].n_topics = state->n_topics;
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

void request_cover(struct friend_request *request, const struct topic_match *match, int change)
{
	match_for_each(request, match, i)
		request->covers[i] = (u8)CLAMP(request->covers[i] + change, 0, MAX_COVERS);
}

struct topic_match request_match_self(const struct vitis *vitis,
				      const struct friend_request *request)
{
	struct topic_match match = { .n_topics = vitis->n_members };

	for (unsigned int i = 0; i < request->count; i++) {
		const struct vitis_topic *topic = map_get(&vitis->topics, request->topics[i]);

		if (topic && topic->profile)
			match_set(&match, i);
	}
	return match;
}

void put_candidate(struct encoder *e, const struct friend_candidate *candidate)
{
	put_contact(e, &candidate->contact);
	put_u32(e, candidate->match.n_topics);
	for (size_t i = 0; i < ARRAY_SIZE(candidate->match.bits); i++)
		put_u32(e, candidate->match.bits[i]);
}

void get_candidate(struct decoder *d, struct friend_candidate *candidate,
		   const struct contact *from)
{
	get_contact(d, &candidate->contact, from);
	candidate->match.n_topics = get_u32(d);
	d->bad |= candidate->match.n_topics > INT32_MAX;
	for (size_t i = 0; i < ARRAY_SIZE(candidate->match.bits); i++)
		candidate->match.bits[i] = get_u32(d);
}
