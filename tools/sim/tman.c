// SPDX-License-Identifier: BSD-2-Clause
#include "sim/tman.h"

#include <stdlib.h>

#include "overlay/vitis/friends.h"
#include "sim/cluster.h"

/* A routing table, a sample and the node itself. */
#define MAX_OFFERED (MAX_LINKS + VIEW_SIZE + 1)

struct tman_node {
	u32 member;
	struct node *node; /* known from its first round on, and valid while it runs */
	u64 ranked_by;	   /* the last ranking that had it as a candidate */

	/* What the exchanges since its last round have brought, as epochs. */
	u64 *buffer;
	size_t n_buffered;
};

struct ranked {
	const struct contact *contact;
	double utility;
	bool is_friend;
};

void tman_add(struct tman *tman, u32 index, u32 member)
{
	map_put(&tman->nodes, index,
		xmemdup(&(struct tman_node){ .member = member }, sizeof(struct tman_node)));
}

void tman_free(struct tman *tman)
{
	struct tman_node *node;

	map_for_each(&tman->nodes, node)
		free(node->buffer);
	map_free_values(&tman->nodes);
	free(tman->rates);
}

/* NULL for a node that has not subscribed yet, or has died. */
static struct tman_node *find(struct cluster *cluster, u64 epoch)
{
	const struct sim_node *node = network_node(&cluster->network, epoch);

	return node && node->overlay ? map_get(&cluster->tman.nodes, node->index) : NULL;
}

static void offer(struct tman_node *to, const struct node *from)
{
	const struct link *link;

	to->buffer = xreallocarray(to->buffer, to->n_buffered + MAX_OFFERED, sizeof(*to->buffer));
	to->buffer[to->n_buffered++] = from->self.epoch;
	for (unsigned int i = 0; i < from->sampling.n_view; i++)
		to->buffer[to->n_buffered++] = from->sampling.view[i].contact.epoch;
	links_for_each(&from->links, link) {
		if (link->wants)
			to->buffer[to->n_buffered++] = link->contact.epoch;
	}
}

/* The neighbour ranks what it gets in its own next round, which comes to the same choice. */
static void exchange(struct cluster *cluster, struct tman_node *own)
{
	const struct link *link = links_random(own->node, false);
	struct tman_node *other = link ? find(cluster, link->contact.epoch) : NULL;

	offer(own, own->node);
	if (!other || !other->node)
		return;
	offer(other, own->node);
	offer(own, other->node);
}

static double rate_of(const struct workload *w, u32 topic)
{
	return w->skewed ? workload_share(w, topic) : 1;
}

/* Enters the rates of the member's topics in the table, or clears them. Returns their sum. */
static double mark_topics(struct cluster *cluster, u32 member, bool marked)
{
	const struct workload *w = cluster->workload;
	const u32 *topics = lists_of(&w->topics_of, member);
	double sum = 0;

	for (u32 i = 0; i < lists_count(&w->topics_of, member); i++)
		sum += cluster->tman.rates[topics[i]] = marked ? rate_of(w, topics[i]) : 0;
	return sum;
}

/* Equation 1: the rate of the shared topics over the rate of the topics of either node. */
static double utility(const struct cluster *cluster, double own_rate, u32 member)
{
	const struct workload *w = cluster->workload;
	const u32 *topics = lists_of(&w->topics_of, member);
	double shared = 0, both = own_rate;

	for (u32 i = 0; i < lists_count(&w->topics_of, member); i++) {
		shared += cluster->tman.rates[topics[i]];
		both += rate_of(w, topics[i]);
	}
	return shared > 0 ? shared / (both - shared) : 0;
}

/* The best first. The paper leaves ties open, and here a friend wins them. */
static int compare_ranked(const void *left, const void *right)
{
	const struct ranked *a = left, *b = right;

	if (a->utility != b->utility)
		return a->utility < b->utility ? 1 : -1;
	if (a->is_friend != b->is_friend)
		return b->is_friend - a->is_friend;
	return (a->contact->epoch > b->contact->epoch) - (a->contact->epoch < b->contact->epoch);
}

/* Lists each node of the buffer once, but for those that the ring and its long links have taken. */
static size_t rank(struct cluster *cluster, struct tman_node *own, struct ranked *ranking)
{
	double own_rate = mark_topics(cluster, own->member, true);
	size_t n = 0;

	own->ranked_by = ++cluster->tman.rankings;
	for (size_t i = 0; i < own->n_buffered; i++) {
		const struct link *link = links_find(&own->node->links, own->buffer[i]);
		struct tman_node *other = find(cluster, own->buffer[i]);
		u8 wants = link ? link->wants : 0;

		if (!other || other->ranked_by == own->ranked_by ||
		    wants & (WANT_RING | WANT_SMALL_WORLD))
			continue;
		other->ranked_by = own->ranked_by;
		ranking[n++] =
			(struct ranked){ &network_node(&cluster->network, own->buffer[i])->contact,
					 utility(cluster, own_rate, other->member),
					 wants & WANT_FRIEND };
	}
	mark_topics(cluster, own->member, false);
	qsort(ranking, n, sizeof(*ranking), compare_ranked);
	return n;
}

static bool is_ranked(const struct ranked *ranking, size_t n, u64 epoch)
{
	while (n && ranking[n - 1].contact->epoch != epoch)
		n--;
	return n;
}

static void select_friends(struct cluster *cluster, struct tman_node *own)
{
	struct ranked *ranking = xcalloc(own->n_buffered, sizeof(*ranking));
	size_t n = rank(cluster, own, ranking);
	struct node *node = own->node;
	struct link *link;

	n = MIN(n, friends_quota(node));
	links_for_each(&node->links, link) {
		if (!is_ranked(ranking, n, link->contact.epoch))
			link_set_want(node, link, WANT_FRIEND, false);
	}
	for (size_t i = 0; i < n; i++)
		links_want(node, ranking[i].contact, WANT_FRIEND);
	free(ranking);
}

void tman_round(struct vitis *vitis)
{
	struct node *node = vitis->node;
	const struct sim_node *self = node->ctx;
	struct cluster *cluster = container_of(self->network, struct cluster, network);
	struct tman_node *own = map_get(&cluster->tman.nodes, self->index);

	if (!own || !friends_quota(node))
		return;
	if (!cluster->tman.rates)
		cluster->tman.rates = xcalloc(cluster->workload->n_topics, sizeof(double));
	own->node = node;
	exchange(cluster, own);
	select_friends(cluster, own);
	free(own->buffer);
	own->buffer = NULL;
	own->n_buffered = 0;
}
