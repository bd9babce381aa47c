// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/friend_walk.h"

#include <math.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/coverage.h"

#define CLIMB_STEPS 12
#define MAX_TREE_HOPS 16
#define MAX_TAGS 64

/* One friend request in so many starts at a stranger, for the friends that no tree leads to. */
#define STRANGER_ODDS 4

/* A FRIEND_REQUEST message. */
struct friend_walk {
	struct contact origin;
	u8 steps;      /* left of the climb */
	u8 tree_hops;  /* left along the tree; 0 once the climb has begun */
	u8 tree_topic; /* the index of the topic whose tree the request follows */
	u8 n_tags;
	u16 tags[MAX_TAGS]; /* hashes of the origin's neighbours and of the nodes climbed through */
	struct friend_candidate candidates[MAX_CANDIDATES]; /* the best first; epoch 0 for none */
	struct friend_request request; /* its weights are the topics' worth to the origin */
};

static u16 link_tag(u64 epoch)
{
	return (u16)mix64(epoch);
}

static bool is_new_to_origin(const struct friend_walk *walk, const struct contact *contact)
{
	u16 tag = link_tag(contact->epoch);

	for (unsigned int i = 0; i < walk->n_tags; i++) {
		if (walk->tags[i] == tag)
			return false;
	}
	return contact->id != walk->origin.id;
}

static void put_candidates(struct encoder *e, const struct friend_walk *walk)
{
	size_t list = begin_list(e);

	for (unsigned int i = 0; i < MAX_CANDIDATES && walk->candidates[i].contact.epoch; i++)
		put_candidate(e, &walk->candidates[i]);
	end_list(e, list);
}

static void send_request(struct node *node, const struct friend_walk *walk,
			 const struct contact *to)
{
	const struct friend_request *request = &walk->request;
	MESSAGE(msg, MSG_FRIEND_REQUEST);

	put_u32(&msg, (u32)request->digest);
	put_contact(&msg, &walk->origin);
	put_u8(&msg, walk->steps);
	put_u8(&msg, walk->tree_hops);
	put_u8(&msg, walk->tree_topic);
	put_u8(&msg, request->count);
	put_u8(&msg, walk->n_tags);
	for (unsigned int i = 0; i < request->count; i++) {
		put_u64(&msg, request->topics[i]);
		put_u8(&msg, (u8)request->weights[i]);
	}
	for (unsigned int i = 0; i < walk->n_tags; i++)
		put_u16(&msg, walk->tags[i]);
	put_candidates(&msg, walk);
	node_send(node, to, &msg);
}

static bool get_request(struct decoder *d, struct friend_walk *walk, const struct contact *from)
{
	struct friend_request *request = &walk->request;

	request->digest = get_u32(d);
	get_contact(d, &walk->origin, from);
	walk->steps = get_u8(d);
	walk->tree_hops = get_u8(d);
	walk->tree_topic = get_u8(d);
	request->count = get_u8(d);
	walk->n_tags = get_u8(d);
	if (request->count > REQUEST_TOPICS || walk->tree_topic >= request->count ||
	    walk->n_tags > MAX_TAGS || walk->steps >= CLIMB_STEPS ||
	    walk->tree_hops > MAX_TREE_HOPS)
		return false;
	for (unsigned int i = 0; i < request->count; i++) {
		request->topics[i] = get_u64(d);
		request->weights[i] = get_u8(d);
		d->bad |= request->weights[i] == 0;
	}
	for (unsigned int i = 0; i < walk->n_tags; i++)
		walk->tags[i] = get_u16(d);
	memset(walk->candidates, 0, sizeof(walk->candidates));
	enter_list(d);
	for (unsigned int i = 0; d->left && i < MAX_CANDIDATES; i++)
		get_candidate(d, &walk->candidates[i], from);
	return decoder_done(d);
}

/* Picks the next link along the topic's tree at random, and one to a member if there is any. */
static const struct link *along_tree(struct vitis *vitis, const struct vitis_topic *topic,
				     const struct friend_walk *walk, u64 from_id)
{
	const struct link *chosen = NULL;
	const struct edge *edge;
	u64 best = 0;

	edges_for_each(&topic->edges, edge) {
		const struct link *link = edge_link(vitis, edge);
		u64 draw = 1 + rng_below(&vitis->node->rng, UINT32_MAX) +
			   (edge->theirs & EDGE_MEMBER ? UINT32_MAX : 0);

		if ((edge_is_parent(edge) || edge->theirs & (EDGE_WANTS | EDGE_MEMBER)) &&
		    draw > best && link_is_sound(link) && link_is_local(vitis->node, link) &&
		    link->contact.id != from_id && link->contact.id != walk->origin.id) {
			best = draw;
			chosen = link;
		}
	}
	return chosen;
}

/* Scales each topic's worth to the byte that is sent, and by worth draws the topic to follow. */
static void weigh(struct node *node, const struct friend_request *request, struct friend_walk *walk)
{
	double most = 0, total = 0;

	for (unsigned int i = 0; i < request->count; i++)
		most = fmax(most, coverage_worth(request, i));
	for (unsigned int i = 0; i < request->count; i++) {
		double share = coverage_worth(request, i) / most;

		walk->request.topics[i] = request->topics[i];
		walk->request.weights[i] = 1 + floor(share * (UINT8_MAX - 1));
		total += share;
		if (rng_unit(&node->rng) * total < share)
			walk->tree_topic = (u8)i;
	}
	walk->request.count = request->count;
	walk->request.digest = request->digest;
}

void friend_walk_start(struct vitis *vitis, const struct friend_request *request)
{
	struct node *node = vitis->node;
	struct friend_walk walk = { .origin = node->self, .steps = CLIMB_STEPS - 1 };
	const struct link *link, *first;
	const struct contact *stranger = NULL;

	weigh(node, request, &walk);
	links_for_each(&node->links, link) {
		if (!link->leaf && walk.n_tags < MAX_TAGS)
			walk.tags[walk.n_tags++] = link_tag(link->contact.epoch);
	}

	/* Friends must be in this node's site, and a sample does not tell a node's site. */
	if (!rng_below(&node->rng, STRANGER_ODDS) && !node->sites.several)
		stranger = sampling_pick(node);
	if (stranger) {
		send_request(node, &walk, stranger);
		return;
	}
	first = along_tree(vitis, map_get(&vitis->topics, request->topics[walk.tree_topic]), &walk,
			   node->self.id);
	if (first)
		walk.tree_hops = MAX_TREE_HOPS;
	else
		first = links_random(node, true);
	if (first)
		send_request(node, &walk, &first->contact);
}

/* Inserts the candidate by its utility, unless it is listed already. The worst one drops out. */
static void shortlist(struct friend_walk *walk, struct friend_candidate candidate)
{
	for (unsigned int i = 0; i < MAX_CANDIDATES; i++) {
		if (walk->candidates[i].contact.epoch == candidate.contact.epoch)
			return;
	}
	for (unsigned int i = 0; i < MAX_CANDIDATES; i++) {
		if (candidate.utility > walk->candidates[i].utility) {
			struct friend_candidate displaced = walk->candidates[i];

			walk->candidates[i] = candidate;
			candidate = displaced;
		}
	}
}

/* Shortlists this node and its neighbours. Returns the best neighbour, which is the next step. */
static const struct link *climb(struct vitis *vitis, struct friend_walk *walk, u64 from_id)
{
	struct friend_request *request = &walk->request;
	struct node *node = vitis->node;
	const struct link *link, *next = NULL;
	double best = -1;

	request_match_links(vitis, request);

	/* What this node's links cover is of no use to the origin. */
	memset(request->covers, 0, sizeof(request->covers));
	for (unsigned int i = 0; i < MAX_CANDIDATES; i++)
		walk->candidates[i].utility = coverage_utility(request, &walk->candidates[i].match);

	/* Only the first node adds itself. Later ones were considered by the node before them. */
	if (walk->steps == CLIMB_STEPS - 1 && node->small_world->navigable &&
	    !links_are_full(node) && !node->sites.slow && is_new_to_origin(walk, &node->self)) {
		struct topic_match own = request_match_self(vitis, request);

		shortlist(walk, (struct friend_candidate){ node->self, own,
							   coverage_utility(request, &own) });
	}
	links_for_each(&node->links, link) {
		const struct topic_match *match = &request->links[link->slot];
		struct friend_candidate candidate = { link->contact, *match,
						      coverage_utility(request, match) };

		if ((candidate.utility <= best &&
		     candidate.utility <= walk->candidates[MAX_CANDIDATES - 1].utility) ||
		    !link_is_usable(link) || link_class(node, link) != HOP_LOCAL ||
		    !is_new_to_origin(walk, &link->contact))
			continue;
		if (!(link->peer_state & BEAT_FULL))
			shortlist(walk, candidate);
		if (candidate.utility > best && link->contact.id != from_id) {
			best = candidate.utility;
			next = link;
		}
	}
	return next;
}

static void send_candidates(struct node *node, const struct friend_walk *walk)
{
	MESSAGE(msg, MSG_CANDIDATES);

	put_u32(&msg, (u32)walk->request.digest);
	put_candidates(&msg, walk);
	node_send(node, &walk->origin, &msg);
}

bool friend_walk_receive(struct node *node, const struct contact *from, struct decoder *d)
{
	struct vitis *vitis = node->vitis;
	const struct link *next = NULL;
	struct friend_walk walk;
	const struct vitis_topic *topic;

	if (!get_request(d, &walk, from))
		return false;
	topic = map_get(&vitis->topics, walk.request.topics[walk.tree_topic]);
	if (walk.tree_hops && topic && !topic->profile)
		next = along_tree(vitis, topic, &walk, from->id);
	if (next) {
		walk.tree_hops--;
		send_request(node, &walk, &next->contact);
		return true;
	}
	walk.tree_hops = 0;
	next = climb(vitis, &walk, from->id);
	if (walk.n_tags < MAX_TAGS)
		walk.tags[walk.n_tags++] = link_tag(node->self.epoch);
	if (next && walk.steps--)
		send_request(node, &walk, &next->contact);
	else if (walk.candidates[0].contact.epoch)
		send_candidates(node, &walk);
	return true;
}
