// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/filters.h"

#include <stdlib.h>

#include "overlay/gosskip/join.h"
#include "overlay/gosskip/leaf_filters.h"
#include "overlay/gosskip/level0.h"
#include "overlay/gosskip/long_links.h"
#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/template_table.h"

/*
 * A skip node outlasts its last filter by this time. If it left soon after joining, no skip node
 * could vouch for its gap for seconds, and events would wait for that.
 */
#define LINGER_US (3 * SEC)

static struct skip_node *skip_node_new(struct gosskip *g, const struct filter_template *template,
				       const struct order_key *key)
{
	struct skip_node *snode = xcalloc(1, sizeof(*snode));
	struct routing_entry *entry = xcalloc(1, sizeof(*entry));

	entry->at = (struct skip_position){ *key, g->node->self.epoch };
	entry->snode = snode;
	neighbour_assign(g, &entry->host, &g->neighbours->self);
	entry_assign(g, &snode->entry, entry);
	routing_insert(g->skip_nodes, entry);
	snode->ready_us = NEVER;
	snode->template = template_table_hold(g, template);
	(g->node->config.leaf ? leaf_filters_subscribe : join_start)(g, snode);
	return snode;
}

struct gosskip_filter *filters_add(struct gosskip *g, const struct filter_template *template,
				   const struct order_key *key, void *cookie)
{
	struct gosskip_filter *filter = xcalloc(1, sizeof(*filter));
	struct skip_node *snode = skip_node_find(g, key);

	filter->cookie = cookie;
	filter->snode = snode ? snode : skip_node_new(g, template, key);
	LIST_INSERT_HEAD(&filter->snode->filters, filter, link);
	g->n_filters++;
	skip_node_wake(g, filter->snode, gosskip_now(g));
	return filter;
}

static void filter_free(struct gosskip *g, struct gosskip_filter *filter)
{
	neighbour_assign(g, &filter->leaf, NULL);
	g->n_filters--;
	free(filter);
}

static void skip_node_free(struct gosskip *g, struct skip_node *snode)
{
	timer_set(&g->timers, &snode->timer, NEVER);
	long_links_free(g, snode);
	entry_assign(g, &snode->prev, NULL);
	entry_assign(g, &snode->next, NULL);
	routing_remove(g->skip_nodes, snode->entry);
	entry_retire(g, snode->entry);
	snode->entry->snode = NULL;
	entry_assign(g, &snode->entry, NULL);
	free(snode);
}

static void leave(struct gosskip *g, struct skip_node *snode)
{
	(g->node->config.leaf ? leaf_filters_unsubscribe : level0_leave)(g, snode);
	template_table_release(g, snode->template);
	skip_node_free(g, snode);
}

void filters_remove(struct gosskip *g, struct gosskip_filter *filter)
{
	struct skip_node *snode = filter->snode;

	LIST_REMOVE(filter, link);
	filter_free(g, filter);
	if (!LIST_EMPTY(&snode->filters))
		return;
	if (g->node->config.leaf || g->skip_nodes->count > MAX_FILTERS) {
		leave(g, snode);
		return;
	}
	snode->leave_us = gosskip_now(g) + LINGER_US;
	skip_node_wake(g, snode, snode->leave_us);
}

void filters_send_status(struct gosskip *g, const struct gosskip_filter *filter, bool missed)
{
	RECORD(record, RECORD_STATUS);

	put_key(&record, &filter->snode->entry->at.key, NULL);
	put_varint(&record, filter->serial);
	put_u8(&record, missed);
	neighbour_send(g, filter->leaf, &record);
}

/* The first notice that a filter gets is "live", and every later one is "missed". */
static void tell(struct gosskip *g, struct gosskip_filter *filter)
{
	bool missed = filter->live;

	filter->live = true;
	if (filter->leaf)
		filters_send_status(g, filter, missed);
	else
		(missed ? g->ops.missed : g->ops.live)(g->ctx, filter->cookie);
}

/*
 * When all publishers will know the template. A node that is still joining the cluster may enter
 * the ring before it has announced the template, and then the wait has not begun.
 */
static u64 known_everywhere_us(const struct gosskip *g, const struct known_template *template)
{
	return (template->lease.version ? template->born_us : gosskip_now(g)) + SETTLE_US;
}

/*
 * Tells the filters their status once the skip node is ready, and returns when to look again. It
 * need not poll for missing links, because the record that completes them wakes the skip node.
 */
static u64 report(struct gosskip *g, struct skip_node *snode)
{
	struct gosskip_filter *filter;

	if (gosskip_now(g) < snode->ready_us)
		return snode->ready_us;
	if (!snode->live && !g->node->config.leaf &&
	    gosskip_now(g) < known_everywhere_us(g, snode->template))
		return known_everywhere_us(g, snode->template);
	if (!snode->live && gosskip_now(g) < g->partitions->merged_us)
		return g->partitions->merged_us;
	if (g->node->config.leaf ? !snode->hosted : !level0_is_linked(snode))
		return NEVER;
	LIST_FOREACH(filter, &snode->filters, link) {
		if (!filter->live || snode->must_warn)
			tell(g, filter);
	}
	snode->live = true;
	snode->must_warn = false;
	return NEVER;
}

/* Repairs the skip node's links at level 0. Returns when to look again. */
static u64 keep_linked(struct gosskip *g, struct skip_node *snode)
{
	u64 seek_us;

	level0_sweep(g, snode);
	seek_us = join_run(g, snode);
	return earlier(seek_us, level0_run(g, snode));
}

u64 filters_run(struct gosskip *g)
{
	struct timer *timer;
	struct skip_node *snode;

	if (g->unswept) {
		g->unswept = false;
		skip_nodes_for_each(g, snode) {
			level0_sweep(g, snode);
			long_links_sweep(g, snode);
		}
	}
	while ((timer = timers_pop(&g->timers, gosskip_now(g)))) {
		u64 due_us;

		snode = container_of(timer, struct skip_node, timer);
		if (LIST_EMPTY(&snode->filters) && gosskip_now(g) >= snode->leave_us) {
			leave(g, snode);
			continue;
		}
		due_us = g->node->config.leaf ? NEVER : keep_linked(g, snode);
		if (LIST_EMPTY(&snode->filters))
			due_us = earlier(due_us, snode->leave_us);
		skip_node_wake(g, snode, earlier(due_us, report(g, snode)));
	}
	return timers_next_us(&g->timers);
}

void filters_free(struct gosskip *g)
{
	struct gosskip_filter *filter, *next;
	struct skip_node *snode;

	skip_nodes_for_each(g, snode) {
		for (filter = LIST_FIRST(&snode->filters); filter; filter = next) {
			next = LIST_NEXT(filter, link);
			filter_free(g, filter);
		}
		skip_node_free(g, snode);
	}
	timers_clear(&g->timers);
}
