/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The filters of this node and of its leaves. This file gives each one a skip node, runs the skip
 * nodes' timers, and tells a filter when it is live or may have missed events.
 */
#ifndef OVERLAY_GOSSKIP_FILTERS_H
#define OVERLAY_GOSSKIP_FILTERS_H

#include "overlay/gosskip/skip_node.h"

/* The node's own and its leaves' together. */
#define MAX_FILTERS (8 * VINE_MAX_SUBSCRIPTIONS)

struct gosskip_filter {
	LIST_ENTRY(gosskip_filter) link;
	struct skip_node *snode;
	void *cookie;
	struct neighbour *leaf; /* the leaf that has the filter, or NULL for this node's own */
	u64 serial;		/* from the leaf's SUBSCRIBE, to be echoed in STATUS */
	bool live;
};

/* Makes a skip node for the key unless there is one. */
struct gosskip_filter *filters_add(struct gosskip *g, const struct filter_template *template,
				   const struct order_key *key, void *cookie);
void filters_remove(struct gosskip *g, struct gosskip_filter *filter);

/* Tells a leaf that its filter is live, or that it may have missed events. */
void filters_send_status(struct gosskip *g, const struct gosskip_filter *filter, bool missed);

/* Returns when to be called next. */
u64 filters_run(struct gosskip *g);
void filters_free(struct gosskip *g);

#endif
