// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/partitions.h"

#include "overlay/gosskip/skip_node.h"
#include "overlay/gosskip/template_table.h"

/* Links that one fault has cut end within so many rounds of each other. */
#define TOGETHER_ROUNDS 4

/* The time that two rings take to become one. */
#define MERGE_ROUNDS 4

static unsigned int count_usable_links(const struct node *node)
{
	const struct link *link;
	unsigned int n = 0;

	links_for_each(&node->links, link)
		n += link_is_usable(link);
	return n;
}

bool partitions_is_cut_off(const struct node *node)
{
	return !count_usable_links(node);
}

static bool is_recent(const struct node *node, const struct absence *absence)
{
	return absence->epoch && !rounds_past(node, absence->lost_us, TOGETHER_ROUNDS);
}

void partitions_on_silence(struct node *node, u64 epoch)
{
	struct partitions *p = node->gosskip ? node->gosskip->partitions : NULL;
	unsigned int together = 0, left = count_usable_links(node);
	bool noted = false;

	if (!p)
		return;
	for (struct absence *a = p->absent; a < p->absent + MAX_ABSENT; a++) {
		together += is_recent(node, a);
		noted |= is_recent(node, a) && a->epoch == epoch;
	}
	if (!noted) {
		p->absent[p->n_lost++ % MAX_ABSENT] =
			(struct absence){ .epoch = epoch, .lost_us = node->now_us };
		together++;
	}
	for (struct absence *a = p->absent; a < p->absent + MAX_ABSENT; a++) {
		a->shared |= is_recent(node, a) && together > 1;
		a->outnumbering |= is_recent(node, a) && together > left;
	}
}

void partitions_warn_all(struct gosskip *g)
{
	u64 until_us = gosskip_now(g) + rounds_us(g->node, MERGE_ROUNDS) + SETTLE_US;
	struct skip_node *snode;

	g->partitions->merged_us = until_us;
	skip_nodes_for_each(g, snode) {
		if (snode->live)
			skip_node_warn(g, snode, until_us);
	}
}

void partitions_on_message(struct node *node, u64 epoch)
{
	struct partitions *p = node->gosskip ? node->gosskip->partitions : NULL;

	for (unsigned int i = 0; p && i < MIN(p->n_lost, MAX_ABSENT); i++) {
		if (p->absent[i].epoch != epoch)
			continue;
		p->absent[i].epoch = 0;
		if (p->absent[i].shared)
			partitions_warn_all(node->gosskip);
		if (p->absent[i].outnumbering && p->settled_us >= p->absent[i].lost_us)
			template_table_announce_missed(node->gosskip, p->settled_us);
	}
}
