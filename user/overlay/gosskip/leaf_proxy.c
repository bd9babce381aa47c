// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/leaf_proxy.h"

#include "overlay/gosskip/filters.h"
#include "overlay/gosskip/level0.h"
#include "overlay/gosskip/template.h"

#define LEAF_BACKLOG (16 * NEIGHBOUR_BUSY)

bool leaf_proxy_deliver(struct gosskip *g, struct neighbour *leaf,
			const struct spread_message *message)
{
	RECORD(record, RECORD_EVENT);

	if (leaf->records.n_queued >= LEAF_BACKLOG)
		return false;
	put_u8(&record, message->hops);
	put_spread_event(&record, &message->event);
	neighbour_send(g, leaf, &record);
	return true;
}

static struct gosskip_filter *filter_of_leaf(const struct skip_node *snode,
					     const struct neighbour *leaf)
{
	struct gosskip_filter *filter = snode ? LIST_FIRST(&snode->filters) : NULL;

	while (filter && filter->leaf != leaf)
		filter = LIST_NEXT(filter, link);
	return filter;
}

bool leaf_proxy_receive_subscribe(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct gosskip_filter *filter;
	struct order_key key;
	struct filter_template template;
	u64 serial;

	get_key(d, &key, NULL);
	serial = get_varint(d);
	get_template(d, &template);
	if (d->bad)
		return false;
	filter = filter_of_leaf(skip_node_find(g, &key), from);
	if (!filter && g->n_filters >= MAX_FILTERS) {
		g->stats.refused++;
		return true;
	}
	if (!filter)
		filter = filters_add(g, &template, &key, NULL);
	neighbour_assign(g, &filter->leaf, from);
	filter->serial = serial;
	filter->live = false;
	skip_node_wake(g, filter->snode, gosskip_now(g));
	return true;
}

static void evict(struct gosskip *g, const struct skip_node *snode, const struct neighbour *leaf)
{
	struct gosskip_filter *filter = filter_of_leaf(snode, leaf);

	if (!filter)
		return;

	/* The skip node may owe a warning, which the leaf would not get once it is gone. */
	if (filter->live && (snode->must_warn || !level0_is_linked(snode)))
		filters_send_status(g, filter, true);
	filters_remove(g, filter);
}

void leaf_proxy_forget(struct gosskip *g, struct neighbour *leaf)
{
	struct skip_node *snode;

	skip_nodes_for_each(g, snode)
		evict(g, snode, leaf);
}

/* An UNSUBSCRIBE with no key is for all of the leaf's filters, and is answered by UNSUBSCRIBED. */
bool leaf_proxy_receive_unsubscribe(struct gosskip *g, struct neighbour *from, struct decoder *d)
{
	struct order_key key;
	RECORD(record, RECORD_UNSUBSCRIBED);

	enter_list(d);
	if (decoder_done(d)) {
		leaf_proxy_forget(g, from);
		neighbour_send(g, from, &record);
		return true;
	}
	get_key(d, &key, NULL);
	if (!decoder_done(d))
		return false;
	evict(g, skip_node_find(g, &key), from);
	return true;
}
