/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Wildcards and content filters, after "GosSkip" by Guerraoui, Handurukande, Kermarrec and Rivière.
 * It tells every node the shapes in use, and carries parcels, which it cannot read, to every node
 * that has a filter that may match. It is part of an overlay: its messages and timers go through
 * overlay_receive() and overlay_run().
 */
#ifndef OVERLAY_GOSSKIP_GOSSKIP_H
#define OVERLAY_GOSSKIP_GOSSKIP_H

#include "base/contact.h"
#include "overlay/gosskip/order.h"

#define GOSSKIP_MAX_PAYLOAD 960

/* The longest message that fits a keyed datagram. */
#define KEYED_MAX_BYTES 1092

struct gosskip;
struct gosskip_filter;

/* None of these may call back into the overlay. */
struct gosskip_ops {
	/* Sends a message that datapaths pass on by its key, until one has the key as its own. */
	void (*send_keyed)(void *ctx, const struct contact *first, const struct order_key *key,
			   const u8 *msg, size_t len);

	/* What is published from now on, and matches, arrives. */
	void (*live)(void *ctx, void *cookie);

	/* The filter was out of the order for a while, so parcels may have passed it by. */
	void (*missed)(void *ctx, void *cookie);

	/* Once for each parcel, however many filters here it is for. */
	void (*deliver)(void *ctx, const u8 *parcel, size_t len);

	/* If not NULL: whether to leave parcels unacknowledged for now, which slows their
	 * publishers. */
	bool (*backlogged)(void *ctx);

	/* gosskip_has_room() or gosskip_settled() may have changed. */
	void (*progress)(void *ctx);
};

/* The route on which a filter gets what does not come in parcels. See order_group(). */
struct gosskip_group {
	u64 id;
	u64 template_id;
	struct filter_template template;
	bool coarse; /* other patterns share it */
};

/*
 * Where is NULL for a bare wildcard, which gets no parcels. Neither is kept. At most
 * VINE_MAX_SUBSCRIPTIONS at a time.
 */
struct gosskip_filter *gosskip_add(struct gosskip *g, const char *pattern,
				   const struct filter *where, void *cookie,
				   struct gosskip_group *group, u64 now_us);
void gosskip_remove(struct gosskip *g, struct gosskip_filter *filter, u64 now_us);

/* Whether the cluster has the queue group, or room for it. Sets the id of its shape. */
bool gosskip_admits_queue(const struct gosskip *g, const struct filter_template *shape, u64 *id);

/* Keeps a queue group's shape known to every node, as a bare wildcard does its own. */
struct gosskip_filter *gosskip_add_queue(struct gosskip *g, const struct filter_template *shape,
					 void *cookie, u64 now_us);

/* A shape that some filter or wildcard in the cluster has. */
struct gosskip_template {
	u64 id;
	const struct filter_template *template;
	u64 age_us; /* less the time that the news of it took */
};

/* Walks the shapes from a cursor that starts at 0. Returns false after the last. */
bool gosskip_next_template(const struct gosskip *g, u32 *cursor, struct gosskip_template *shape,
			   u64 now_us);

/* Whether the node has joined, and has had time to hear of every shape. */
bool gosskip_is_informed(const struct gosskip *g);

/* Rises whenever either of those two would give another answer. */
u64 gosskip_templates_version(const struct gosskip *g);

/* Whether there may be filters for the topic, as there may until the node is informed. */
bool gosskip_may_match(struct gosskip *g, const char *topic);

/* Whether a paced publisher may add a parcel. Past that there is a bound, where the oldest goes. */
bool gosskip_has_room(const struct gosskip *g);

/*
 * Copies the parcel and delivers it to the filters, on this node too, retrying until every part of
 * its spans is accounted for. Returns its number, which counts from 1.
 */
u64 gosskip_publish(struct gosskip *g, const char *topic, const u8 *attrs, size_t attrs_len,
		    const u8 *parcel, size_t len, u64 now_us);

/* Every parcel up to this number has been delivered or given up. */
u64 gosskip_settled(const struct gosskip *g);

/* Gives up every parcel. Returns whether all the filters that may lack one have been warned. */
bool gosskip_give_up(struct gosskip *g, u64 now_us);

/* A keyed message that the datapath did not pass on. Returns false for a malformed one. */
bool gosskip_receive_keyed(struct gosskip *g, const struct order_key *key, const u8 *msg,
			   size_t len, u64 now_us);

/* Keys from this one up to the next entry's go to the peer with this epoch, or with 0 stay here. */
struct keyed_hop {
	struct order_key from;
	u64 epoch;
};

/* Rises whenever gosskip_table() would give another answer. */
u64 gosskip_table_version(const struct gosskip *g);

/*
 * The next hops in ascending order, for the datapath. Keys below the first entry take the last.
 * Fills in at most max, and returns how many there are.
 */
size_t gosskip_table(const struct gosskip *g, struct keyed_hop *hops, size_t max);

struct gosskip_stats {
	size_t templates;
	size_t skip_nodes; /* in the order, of this node's filters and its leaves' */
	size_t proxies;	   /* gaps known to hold no filter */
	size_t unsettled;  /* parcels */
	size_t links;	   /* other nodes' places in the routing table */
	size_t neighbours; /* nodes that it exchanges heartbeats or records with */
	u64 sent;	   /* parcels that left this node, counted once */
	u64 stopped;	   /* and that did not have to */
	u64 resent;
	u64 given_up;
	u64 passed_on; /* keyed messages that were only in transit here */
	u64 noise;     /* parcels that came here and were for no filter here */
	u64 probes;
	u64 hops;    /* of all parcels delivered here, but for hops that a datapath made */
	u64 refused; /* at the bound of a table or queue */
};

struct gosskip_stats gosskip_stats(const struct gosskip *g);

#endif
