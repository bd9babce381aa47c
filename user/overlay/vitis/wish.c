// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/vitis/wish.h"

/* Gives a weight to topics that have been quiet so far. */
#define RATE_FLOOR 0.01
#define MAX_COVERS 63

/* The first topic from i on that matches, or WISH_TOPICS. */
static unsigned int next_match(const struct match *match, unsigned int i)
{
	for (; i < WISH_TOPICS; i = (i | 31) + 1) {
		u32 rest = match->bits[i / 32] >> (i % 32);

		if (rest)
			return i + __builtin_ctz(rest);
	}
	return WISH_TOPICS;
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared
#define match_for_each(wish, match, i) \
	for (unsigned int i = 0; ((i) = next_match(match, i)) < (wish)->count; (i)++)
// NOLINTEND(bugprone-macro-parentheses)

static void set(struct match *match, unsigned int i)
{
	match->bits[i / 32] |= (u32)1 << (i % 32);
}

/*
 * With more topics than a wish holds, a sample weighted by rate stands for them. It is the same
 * sample each time, or chance alone would keep finding better friends.
 */
static void pick_topics(struct vitis *vitis, struct wish *wish)
{
	double keys[WISH_TOPICS];
	const struct topic_list *own = vitis_own_topics(vitis);
	unsigned int last = 0;

	wish->count = 0;
	for (u32 n = 0; n < own->count; n++) {
		const struct topic *topic = own->topics[n];
		double weight = topic->rate + RATE_FLOOR;
		double key = (double)mix64(topic->id ^ vitis->node.self.id) / weight;
		unsigned int at;

		if (wish->count == WISH_TOPICS && key >= keys[last])
			continue;
		at = wish->count < WISH_TOPICS ? wish->count++ : last;
		keys[at] = key;
		wish->topics[at] = topic->id;
		wish->weights[at] = weight;
		for (unsigned int i = 0; wish->count == WISH_TOPICS && i < WISH_TOPICS; i++)
			last = keys[i] > keys[last] ? i : last;
	}
}

void wish_match_links(const struct vitis *vitis, struct wish *wish)
{
	const struct link *link;

	memset(wish->links, 0, vitis->node.links.n_slots * sizeof(*wish->links));
	wish->total_weight = 0;
	for (unsigned int i = 0; i < wish->count; i++)
		roster_prefetch(&vitis->roster, wish->topics[i]);
	for (unsigned int i = 0; i < wish->count; i++) {
		u8 slots[MAX_LINKS];
		unsigned int n = roster_members(&vitis->roster, wish->topics[i], slots);

		wish->total_weight += wish->weights[i];
		wish->covers[i] = 0;
		while (n--) {
			if (link_is_usable(vitis->node.links.slots[slots[n]])) {
				set(&wish->links[slots[n]], i);
				wish->covers[i] += wish->covers[i] < MAX_COVERS;
			}
		}
	}
	links_for_each(&vitis->node.links, link) {
		if (link->up && vitis->node.config.rules.similar_friends)
			wish->links[link->slot].n_topics =
				((struct neighbour *)link->user)->n_topics;
	}
}

/* The topics go in the order of their ids, so the same set gives the same wish. */
void wish_make(struct vitis *vitis, struct wish *wish)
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
	wish_match_links(vitis, wish);
}

double wish_worth(const struct node *node, const struct wish *wish, unsigned int i)
{
	if (node->config.rules.similar_friends)
		return wish->weights[i];
	return wish->weights[i] / (double)((u64)1 << wish->covers[i]);
}

double wish_utility(const struct node *node, const struct wish *wish, const struct match *match)
{
	unsigned int n_shared = 0;
	double shared = 0;

	match_for_each(wish, match, i)
	{
		shared += wish_worth(node, wish, i);
		n_shared++;
	}
	if (!n_shared)
		return 0;
	shared *= wish->count / wish->total_weight;
	if (!node->config.rules.similar_friends)
		return shared;

	/* The rates of the other's own topics are not known here, and are taken as the mean. */
	return shared * wish->count / (wish->count + MAX(match->n_topics, n_shared) - n_shared);
}

void wish_cover(struct wish *wish, const struct match *match, int change)
{
	match_for_each(wish, match, i) wish->covers[i] =
		(u8)CLAMP(wish->covers[i] + change, 0, MAX_COVERS);
}

struct match wish_match_self(const struct vitis *vitis, const struct wish *wish)
{
	struct match match = { .n_topics = vitis->n_members };

	for (unsigned int i = 0; i < wish->count; i++)
		prefetch_key(&vitis->topics, wish->topics[i]);
	for (unsigned int i = 0; i < wish->count; i++)
		prefetch(map_get(&vitis->topics, wish->topics[i]), 1);
	for (unsigned int i = 0; i < wish->count; i++) {
		const struct topic *topic = map_get(&vitis->topics, wish->topics[i]);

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
