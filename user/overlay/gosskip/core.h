/* SPDX-License-Identifier: BSD-2-Clause */
/* What GosSkip's parts share, and what the rest of the overlay calls. */
#ifndef OVERLAY_GOSSKIP_CORE_H
#define OVERLAY_GOSSKIP_CORE_H

#include "overlay/gosskip/chain.h"
#include "overlay/gosskip/gosskip.h"
#include "overlay/gosskip/leaf_proxy.h"
#include "overlay/gosskip/dispatch.h"
#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/seek.h"
#include "overlay/gosskip/shapes.h"

/* After this a new place's shape has spread, and the leases on the gap that it split are over. */
#define SETTLE_US (PROXY_LEASE_US + 100 * MSEC)

enum record_type {
	RECORD_SHAPE = 1,
	RECORD_SEEK,
	RECORD_LINK,
	RECORD_LINKED,
	RECORD_NEARER,
	RECORD_MEET,
	RECORD_UNLINK,
	RECORD_VERIFY,
	RECORD_GONE,
	RECORD_GOSSIP,
	RECORD_HOST,
	RECORD_VACATE,
	RECORD_VACATED,
	RECORD_NEWS,
	RECORD_PARCEL,
	RECORD_RETELL,
};

struct gosskip {
	struct node *node;
	struct gosskip_ops ops;
	void *ctx;
	u64 due_us;
	u64 ran_us;
	u64 table_version;
	struct gosskip_stats stats;
	struct partners partners;
	struct routing_table routing;
	struct places places;
	struct shapes shapes;
	struct arrivals arrivals;
	struct dispatch dispatch;
	struct leaf_proxy leaf_proxy;
	struct partitions partitions;
};

static inline u64 gosskip_now(const struct gosskip *g)
{
	return g->node->now_us;
}

static inline void gosskip_wake(struct gosskip *g, u64 due_us)
{
	g->due_us = earlier(g->due_us, due_us);
}

/* Returns false for a malformed record. */
bool gosskip_apply(struct gosskip *g, struct partner *from, struct decoder record);

/* The partner is lost, or has lost this node: all that was agreed with it is void. It adds no
 * partner. */
void gosskip_forget(struct gosskip *g, struct partner *partner);

/* For the overlay. All but gosskip_run() do nothing on a node where none is attached. */
struct gosskip *gosskip_new(struct node *node, const struct gosskip_ops *ops, void *ctx);
void gosskip_free(struct gosskip *g);
bool gosskip_receive_packet(struct node *node, const struct contact *from, struct decoder *d);
bool gosskip_receive_spread(struct node *node, const struct contact *from, struct decoder *d);
bool gosskip_receive_receipts(struct node *node, const struct contact *from, struct decoder *d);
u64 gosskip_run(struct gosskip *g, bool new_round);
void gosskip_leave(struct gosskip *g);

#endif
