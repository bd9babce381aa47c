// SPDX-License-Identifier: BSD-2-Clause
/*
 * Friend selection by T-Man (Algorithms 2 to 4). A node sends a wish, which is its topics and what
 * each is worth to it. The receiver holds the profiles of all its neighbours, so it can offer the
 * best of them without any profile being passed on.
 */
#include <math.h>

#include "overlay/channel.h"
#include "overlay/vitis/vitis.h"

#define WISH_TOPICS 96
#define WISH_LINKS 128
#define OFFERS 3
#define MAX_IDLE_ROUNDS 32

/* Gives a weight to topics that have been quiet so far. */
#define RATE_FLOOR 0.01

/* A friend makes way only for one that is better by this factor, and by this part of a topic. */
#define SWAP_FACTOR 1.25
#define SWAP_MARGIN 0.25

/* The wished-for topics that a node is a member of. */
struct match {
	u8 bits[WISH_TOPICS / 8];
	u32 n_topics; /* that it is a member of in all */
};

struct wish {
	unsigned int count;
	u64 digest;
	u64 topics[WISH_TOPICS];
	double weights[WISH_TOPICS];
	double total_weight;
	u8 covers[WISH_TOPICS]; /* how many links serve each already */
	struct match links[MAX_LINKS];
};

struct offer {
	struct contact contact;
	struct match match;
	double utility;
};

static bool has(const struct match *match, unsigned int i)
{
	return match->bits[i / 8] >> (i % 8) & 1;
}

static void set(struct match *match, unsigned int i)
{
	match->bits[i / 8] |= 1 << (i % 8);
}

static unsigned int quota(const struct node *node)
{
	return node->config.table_size - 2 - node->small_world.count;
}

/*
 * With more topics than a wish holds, a sample weighted by rate stands for them. It is the same
 * sample each time, or chance alone would keep finding better friends.
 */
static void pick_topics(const struct vitis *vitis, struct wish *wish)
{
	double keys[WISH_TOPICS];
	const struct topic *topic;
	unsigned int last = 0;

	wish->count = 0;
	map_for_each(&vitis->topics, topic) {
		double weight = topic->rate + RATE_FLOOR;
		double key = (double)mix64(topic->id ^ vitis->node.self.id) / weight;
		unsigned int at;

		if ((!topic->profile && !topic->interest) ||
		    (wish->count == WISH_TOPICS && key >= keys[last]))
			continue;
		at = wish->count < WISH_TOPICS ? wish->count++ : last;
		keys[at] = key;
		wish->topics[at] = topic->id;
		wish->weights[at] = weight;
		for (unsigned int i = 0; wish->count == WISH_TOPICS && i < WISH_TOPICS; i++)
			last = keys[i] > keys[last] ? i : last;
	}
}

static void match_links(const struct vitis *vitis, struct wish *wish)
{
	const struct link *link;

	memset(wish->links, 0, vitis->node.links.n_slots * sizeof(*wish->links));
	wish->total_weight = 0;
	for (unsigned int i = 0; i < wish->count; i++) {
		struct edge_span span = edges_of(&vitis->edges, wish->topics[i]);
		const struct edge *edge;

		wish->total_weight += wish->weights[i];
		wish->covers[i] = 0;
		span_for_each(span, edge) {
			if (edge->theirs & EDGE_MEMBER && link_is_usable(edge_link(vitis, edge))) {
				set(&wish->links[edge->slot], i);
				wish->covers[i] += wish->covers[i] < 63;
			}
		}
	}
	links_for_each(&vitis->node.links, link) {
		if (link->up)
			wish->links[link->slot].n_topics =
				((struct neighbour *)link->user)->n_topics;
	}
}

/* The topics go in the order of their ids, so the same set gives the same wish. */
static void make_wish(const struct vitis *vitis, struct wish *wish)
{
	pick_topics(vitis, wish);
	wish->digest = 0;
	for (unsigned int i = 0; i < wish->count; i++) {
		double weight = wish->weights[i];
		u64 id = wish->topics[i];
		unsigned int at = i;

		for (; at && wish->topics[at - 1] > id; at--) {
			wish->topics[at] = wish->topics[at - 1];
			wish->weights[at] = wish->weights[at - 1];
		}
		wish->topics[at] = id;
		wish->weights[at] = weight;
		wish->digest += mix64(id);
	}
	match_links(vitis, wish);
}

/* A topic's worth halves with each link that covers it. */
static double worth(const struct node *node, const struct wish *wish, unsigned int i)
{
	if (node->config.rules.similar_friends)
		return wish->weights[i];
	return wish->weights[i] / (double)((u64)1 << wish->covers[i]);
}

/* In topics of mean weight. The paper's Equation 1 is scaled to that too. */
static double utility(const struct node *node, const struct wish *wish, const struct match *match)
{
	unsigned int n_shared = 0;
	double shared = 0;

	for (unsigned int i = 0; i < wish->count; i++) {
		if (has(match, i)) {
			shared += worth(node, wish, i);
			n_shared++;
		}
	}
	if (!n_shared)
		return 0;
	shared *= wish->count / wish->total_weight;
	if (!node->config.rules.similar_friends)
		return shared;

	/* The rates of the other's own topics are not known here, and are taken as the mean. */
	return shared * wish->count / (wish->count + MAX(match->n_topics, n_shared) - n_shared);
}

static void cover(struct wish *wish, const struct match *match, int change)
{
	for (unsigned int i = 0; i < wish->count; i++) {
		if (has(match, i))
			wish->covers[i] = (u8)CLAMP(wish->covers[i] + change, 0, 63);
	}
}

struct circle {
	unsigned int count;
	unsigned int strangers; /* whose profiles have not come yet */
	struct link *weakest;
	double least;
};

static struct circle review(const struct node *node, struct wish *wish)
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
		loss = utility(node, wish, &wish->links[link->slot]) *
		       (node->config.rules.similar_friends ? 1 : 2);
		if (loss < circle.least) {
			circle.least = loss;
			circle.weakest = link;
		}
	}
	return circle;
}

static u16 link_tag(u64 epoch)
{
	return (u16)mix64(epoch);
}

static void send_wish(struct node *node, const struct wish *wish, const struct contact *to)
{
	const struct link *link;
	unsigned int n_tags = 0;
	double most = 0;
	MESSAGE(msg, MSG_WISH);

	for (unsigned int i = 0; i < wish->count; i++)
		most = fmax(most, worth(node, wish, i));
	put_u32(&msg, (u32)wish->digest);
	put_u8(&msg, wish->count);
	for (unsigned int i = 0; i < wish->count; i++) {
		put_u64(&msg, wish->topics[i]);
		put_u8(&msg, 1 + (u8)(worth(node, wish, i) / most * (UINT8_MAX - 1)));
	}
	links_for_each(&node->links, link) {
		if (!link->leaf && n_tags++ < WISH_LINKS)
			put_u16(&msg, link_tag(link->contact.epoch));
	}
	node_send(node, to, &msg);
}

/* Friends' neighbours refine a circle, and strangers' neighbours find new ones. */
static const struct contact *pick_partner(struct node *node)
{
	const struct contact *stranger = rng_below(&node->rng, 2) ? sampling_pick(node) : NULL;
	const struct link *link = stranger ? NULL : links_random(node);

	return link ? &link->contact : stranger;
}

void friends_rouse(struct vitis *vitis)
{
	vitis->friends.idle_rounds = 0;
	vitis->friends.next_round = 0;
}

void friends_round(struct vitis *vitis)
{
	struct friends *friends = &vitis->friends;
	struct node *node = &vitis->node;
	const struct contact *partner;
	struct circle circle;
	struct wish wish;

	if (!quota(node) || !node->small_world.navigable || node->round < friends->next_round)
		return;
	friends->idle_rounds += friends->idle_rounds < MAX_IDLE_ROUNDS;
	friends->next_round = node->round + 1 + friends->idle_rounds / 4;
	make_wish(vitis, &wish);
	circle = review(node, &wish);
	if (circle.weakest && (circle.least == 0 || circle.count - circle.strangers > quota(node)))
		link_set_want(node, circle.weakest, WANT_FRIEND, false);
	partner = wish.count ? pick_partner(node) : NULL;
	if (partner)
		send_wish(node, &wish, partner);
}

static bool has_tag(struct decoder tags, u64 epoch)
{
	while (tags.left) {
		if (get_u16(&tags) == link_tag(epoch))
			return true;
	}
	return false;
}

/* Keeps the best, in order. */
static void shortlist(struct offer *offers, struct offer offer, struct decoder tags)
{
	if (offer.utility <= offers[OFFERS - 1].utility || has_tag(tags, offer.contact.epoch))
		return;
	for (unsigned int i = 0; i < OFFERS; i++) {
		if (offer.utility > offers[i].utility) {
			struct offer displaced = offers[i];

			offers[i] = offer;
			offer = displaced;
		}
	}
}

static struct match match_self(const struct vitis *vitis, const struct wish *wish)
{
	struct match match = { .n_topics = vitis->n_members };

	for (unsigned int i = 0; i < wish->count; i++) {
		const struct topic *topic = map_get(&vitis->topics, wish->topics[i]);

		if (topic && topic->profile)
			set(&match, i);
	}
	return match;
}

static void send_offers(struct node *node, const struct contact *to, const struct wish *wish,
			const struct offer *offers)
{
	MESSAGE(msg, MSG_OFFER);

	put_u32(&msg, (u32)wish->digest);
	for (unsigned int i = 0; i < OFFERS && offers[i].utility > 0; i++) {
		put_contact(&msg, &offers[i].contact);
		put_u32(&msg, offers[i].match.n_topics);
		put_bytes(&msg, offers[i].match.bits, sizeof(offers[i].match.bits));
	}
	node_send(node, to, &msg);
}

bool friends_receive_wish(struct node *node, const struct contact *from, struct decoder *d)
{
	struct offer offers[OFFERS] = { 0 };
	const struct link *link;
	struct match own;
	struct wish wish;

	wish.digest = get_u32(d);
	wish.count = get_u8(d);
	if (wish.count > WISH_TOPICS)
		return false;
	for (unsigned int i = 0; i < wish.count; i++) {
		wish.topics[i] = get_u64(d);
		wish.weights[i] = get_u8(d);
		d->bad |= wish.weights[i] == 0;
	}
	if (d->bad || d->left % 2)
		return false;
	match_links(vitis_of(node), &wish);

	/* The weights allow for the sender's links already, and this node's do not count. */
	memset(wish.covers, 0, sizeof(wish.covers));
	own = match_self(vitis_of(node), &wish);
	if (node->small_world.navigable && !links_are_full(node))
		shortlist(offers, (struct offer){ node->self, own, utility(node, &wish, &own) },
			  *d);
	links_for_each(&node->links, link) {
		const struct match *match = &wish.links[link->slot];

		if (link->contact.id != from->id && !(link->peer_state & BEAT_FULL))
			shortlist(offers,
				  (struct offer){ link->contact, *match,
						  utility(node, &wish, match) },
				  *d);
	}
	if (offers[0].utility > 0)
		send_offers(node, from, &wish, offers);
	return true;
}

/* The new friend comes first. The weakest goes in a later round, once the new one has answered. */
static void consider(struct vitis *vitis, struct wish *wish, const struct offer *offer)
{
	struct node *node = &vitis->node;
	struct circle circle = review(node, wish);
	double bar = 0, gain;

	if (circle.count > quota(node) || links_find(&node->links, offer->contact.epoch))
		return;
	if (circle.count == quota(node)) {
		if (!circle.weakest)
			return;
		bar = circle.least * SWAP_FACTOR + SWAP_MARGIN;
		cover(wish, &wish->links[circle.weakest->slot], -1);
	}
	gain = utility(node, wish, &offer->match);
	if (circle.count == quota(node))
		cover(wish, &wish->links[circle.weakest->slot], 1);
	if (gain > bar && links_want(node, &offer->contact, WANT_FRIEND)) {
		cover(wish, &offer->match, 1);
		friends_rouse(vitis);
	}
}

bool friends_receive_offer(struct node *node, const struct contact *from, struct decoder *d)
{
	struct offer offers[OFFERS];
	u32 digest = get_u32(d);
	unsigned int n = 0;
	struct wish wish;

	for (; d->left && n < OFFERS; n++) {
		get_contact(d, &offers[n].contact, from);
		offers[n].match.n_topics = get_u32(d);
		d->bad |= offers[n].match.n_topics > INT32_MAX;
		get_copy(d, offers[n].match.bits, sizeof(offers[n].match.bits));
	}
	if (!decoder_done(d))
		return false;
	make_wish(vitis_of(node), &wish);
	for (unsigned int i = 0; i < n && digest == (u32)wish.digest; i++)
		consider(vitis_of(node), &wish, &offers[i]);
	return true;
}
