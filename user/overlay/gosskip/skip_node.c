// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/skip_node.h"

struct skip_node *skip_node_find(const struct gosskip *g, const struct order_key *key)
{
	struct routing_entry *entry =
		routing_find(g->skip_nodes, &(struct skip_position){ *key, g->node->self.epoch });

	return entry ? entry->snode : NULL;
}

void skip_node_wake(struct gosskip *g, struct skip_node *snode, u64 due_us)
{
	timer_advance(&g->timers, &snode->timer, due_us);
	gosskip_wake(g, due_us);
}

void skip_node_warn(struct gosskip *g, struct skip_node *snode, u64 until_us)
{
	snode->must_warn = snode->live;
	if (snode->ready_us == NEVER || snode->ready_us < until_us)
		snode->ready_us = until_us;
	skip_node_wake(g, snode, snode->ready_us);
}
