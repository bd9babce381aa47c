// SPDX-License-Identifier: BSD-2-Clause
/*
 * The search for friends. A friend request follows the tree of one of its topics to a member, and
 * from there climbs to ever better matches. Each node on the climb holds the profiles of all its
 * neighbours, so it can offer the best of them without any profile being passed on.
 */
#include <math.h>

#include "overlay/ring/small_world.h"
#include "overlay/vitis/friend_request.h"

#define CLIMB_STEPS 12
#define MAX_TREE_HOPS 16
#define MAX_TAGS 64

/* One friend request in so many starts at a stranger, for the friends that no tree leads to. */
#define STRANGER_ODDS 4

struct search {
	struct contact origin;
	u8 steps;     /* of the climb that are left */
	u8 tree_hops; /* that are left */
	u8 lead;      /* the topic whose tree it follows */
	u8 n_tags;
	u16 tags[MAX_TAGS]; /* of the origin's links, and of the nodes climbed through */
	struct offer offers[OFFERS];
	struct friend_request request; /* its weights allow for the origin's links already */
};

static u16 link_tag(u64 epoch)
{
	return (u16)mix64(epoch);
}

static bool is_new_to_origin(const struct search *search, const struct contact *contact)
{
	u16 tag = link_tag(contact->epoch);

	for (unsigned int i = 0; i < search->n_tags; i++) {
		if (search->tags[i] == tag)
			return false;
	}
	return contact->id != search->origin.id;
}

static void put_offers(struct encoder *e, const struct search *search)
{
	size_t list = begin_list(e);

	for (unsigned int i = 0; i < OFFERS && search->offers[i].contact.epoch; i++)
		put_offer(e, &search->offers[i]);
	end_list(e, list);
}

static void send_request(struct node *node, const struct search *search, const struct contact *to)
{
	const struct friend_request *request = &search->request;
	MESSAGE(msg, MSG_FRIEND_REQUEST);

	put_u32(&msg, (u32)request->digest);
	put_contact(&msg, &search->origin);
	put_u8(&msg, search->steps);
	put_u8(&msg, search->tree_hops);
	put_u8(&msg, search->lead);
	put_u8(&msg, request->count);
	put_u8(&msg, search->n_tags);
	for (unsigned int i = 0; i < request->count; i++) {
		put_u64(&msg, request->topics[i]);
		put_u8(&msg, (u8)request->weights[i]);
	}
	for (unsigned int i = 0; i < search->n_tags; i++)
		put_u16(&msg, search->tags[i]);
	put_offers(&msg, search);
	node_send(node, to, &msg);
}

static bool get_request(struct decoder *d, struct search *search, const struct contact *from)
{
	struct friend_request *request = &search->request;

	request->digest = get_u32(d);
	get_contact(d, &search->origin, from);
	search->steps = get_u8(d);
	search->tree_hops = get_u8(d);
	search->lead = get_u8(d);
	request->count = get_u8(d);
	search->n_tags = get_u8(d);
	if (request->count > REQUEST_TOPICS || search->lead >= request->count ||
	    search->n_tags > MAX_TAGS || search->steps >= CLIMB_STEPS ||
	    search->tree_hops > MAX_TREE_HOPS)
		return false;
	for (unsigned int i = 0; i < request->count; i++) {
		request->topics[i] = get_u64(d);
		request->weights[i] = get_u8(d);
		d->bad |= request->weights[i] == 0;
	}
	for (unsigned int i = 0; i < search->n_tags; i++)
		search->tags[i] = get_u16(d);
	memset(search->offers, 0, sizeof(search->offers));
	enter_list(d);
	for (unsigned int i = 0; d->left && i < OFFERS; i++)
		get_offer(d, &search->offers[i], from);
	return decoder_done(d);
}

/* A random way on through the topic's tree, and to a member if there is one. */
static const struct link *along_tree(struct vitis *vitis, struct topic *topic,
				     const struct search *search, u64 from_id)
{
	struct edge_span span = edges_span(&topic->edges);
	const struct link *chosen = NULL;
	const struct edge *edge;
	u64 best = 0;

	span_for_each(span, edge) {
		const struct link *link = edge_link(vitis, edge);
		u64 draw = 1 + rng_below(&vitis->node->rng, UINT32_MAX) +
			   (edge->theirs & EDGE_MEMBER ? UINT32_MAX : 0);

		if ((edge_is_parent(edge) || edge->theirs & (EDGE_WANTS | EDGE_MEMBER)) &&
		    draw > best && link_is_sound(link) && link_is_local(vitis->node, link) &&
		    link->contact.id != from_id && link->contact.id != search->origin.id) {
			best = draw;
			chosen = link;
		}
	}
	return chosen;
}

/* Makes the weights what the wire carries, and draws the lead by them. */
static void weigh(struct node *node, const struct friend_request *request, struct search *search)
{
	double most = 0, total = 0;

	for (unsigned int i = 0; i < request->count; i++)
		most = fmax(most, request_worth(node, request, i));
	for (unsigned int i = 0; i < request->count; i++) {
		double share = request_worth(node, request, i) / most;

		search->request.topics[i] = request->topics[i];
		search->request.weights[i] = 1 + floor(share * (UINT8_MAX - 1));
		total += share;
		if (rng_unit(&node->rng) * total < share)
			search->lead = (u8)i;
	}
	search->request.count = request->count;
	search->request.digest = request->digest;
}

void search_start(struct vitis *vitis, const struct friend_request *request)
{
	struct node *node = vitis->node;
	struct search search = { .origin = node->self, .steps = CLIMB_STEPS - 1 };
	const struct contact *to = NULL;
	const struct link *link;

	weigh(node, request, &search);
	links_for_each(&node->links, link) {
		if (!link->leaf && search.n_tags < MAX_TAGS)
			search.tags[search.n_tags++] = link_tag(link->contact.epoch);
	}

	/* Friends are of one site, and a stranger's is not known. */
	if (!rng_below(&node->rng, STRANGER_ODDS) && !node->sites.several)
		to = sampling_pick(node);
	if (!to && !node->config.rules.similar_friends)
		link = along_tree(vitis, map_get(&vitis->topics, request->topics[search.lead]),
				  &search, node->self.id);
	if (link)
		search.tree_hops = MAX_TREE_HOPS;
	else if (!to)
		link = links_random(node, true);
	if (link || to)
		send_request(node, &search, link ? &link->contact : to);
}

/* Keeps the best, in order. */
static void shortlist(struct search *search, struct offer offer)
{
	for (unsigned int i = 0; i < OFFERS; i++) {
		if (search->offers[i].contact.epoch == offer.contact.epoch)
			return;
	}
	for (unsigned int i = 0; i < OFFERS; i++) {
		if (offer.utility > search->offers[i].utility) {
			struct offer displaced = search->offers[i];

			search->offers[i] = offer;
			offer = displaced;
		}
	}
}

/* Offers this node and its neighbours. Returns the best of those, to go on to. */
static const struct link *climb(struct vitis *vitis, struct search *search, u64 from_id)
{
	struct friend_request *request = &search->request;
	struct node *node = vitis->node;
	const struct link *link, *next = NULL;
	double best = -1;

	request_match_links(vitis, request);
	memset(request->covers, 0, sizeof(request->covers));
	for (unsigned int i = 0; i < OFFERS; i++)
		search->offers[i].utility =
			request_utility(node, request, &search->offers[i].match);

	/* At later steps, the node before has offered this one. */
	if (search->steps == CLIMB_STEPS - 1 && node->small_world->navigable &&
	    !links_are_full(node) && !node->sites.slow && is_new_to_origin(search, &node->self)) {
		struct match own = request_match_self(vitis, request);

		shortlist(search,
			  (struct offer){ node->self, own, request_utility(node, request, &own) });
	}
	links_for_each(&node->links, link) {
		const struct match *match = &request->links[link->slot];
		struct offer offer = { link->contact, *match,
				       request_utility(node, request, match) };

		if ((offer.utility <= best &&
		     offer.utility <= search->offers[OFFERS - 1].utility) ||
		    !link_is_usable(link) || link_class(node, link) != HOP_LOCAL ||
		    !is_new_to_origin(search, &link->contact))
			continue;
		if (!(link->peer_state & BEAT_FULL))
			shortlist(search, offer);
		if (offer.utility > best && link->contact.id != from_id) {
			best = offer.utility;
			next = link;
		}
	}
	return next;
}

static void send_offers(struct node *node, const struct search *search)
{
	MESSAGE(msg, MSG_OFFER);

	put_u32(&msg, (u32)search->request.digest);
	put_offers(&msg, search);
	node_send(node, &search->origin, &msg);
}

bool friends_receive_request(struct node *node, const struct contact *from, struct decoder *d)
{
	struct vitis *vitis = node->vitis;
	const struct link *next = NULL;
	struct search search;
	struct topic *lead;

	if (!get_request(d, &search, from))
		return false;
	lead = search.tree_hops ? map_get(&vitis->topics, search.request.topics[search.lead])
				: NULL;
	if (lead && !lead->profile)
		next = along_tree(vitis, lead, &search, from->id);
	if (next) {
		search.tree_hops--;
		send_request(node, &search, &next->contact);
		return true;
	}
	search.tree_hops = 0;
	next = climb(vitis, &search, from->id);
	if (search.n_tags < MAX_TAGS)
		search.tags[search.n_tags++] = link_tag(node->self.epoch);
	if (next && search.steps--)
		send_request(node, &search, &next->contact);
	else if (search.offers[0].contact.epoch)
		send_offers(node, &search);
	return true;
}
