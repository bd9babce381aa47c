/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Wildcards and content filters, after the GosSkip report by Guerraoui, Handurukande, Kermarrec and
 * Rivière. GosSkip keeps the cluster's filters in a distributed skip list, and carries each event,
 * as a payload that it cannot read, to every node with a filter that may match. It also tells every
 * node which filter templates are in use.
 *
 * Its messages and timers go through overlay_receive() and overlay_run(). core.h lists its files.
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
struct node;

/* None of these may call back into the overlay. */
struct gosskip_ops {
	/* Sends a message that datapaths forward by its key, until it reaches the key's host. */
	void (*send_keyed)(void *ctx, const struct contact *first, const struct order_key *key,
			   const u8 *msg, size_t len);

	/* Every matching event that is published from now on will reach the filter. */
	void (*live)(void *ctx, void *cookie);

	/* The filter may have missed events, as in a partition. It stays live. */
	void (*missed)(void *ctx, void *cookie);

	/* Called once for each event, however many of this node's filters it is for. */
	void (*deliver)(void *ctx, const u8 *payload, size_t len);

	/* Optional. While it is true, events are not acknowledged, which slows their publishers. */
	bool (*backlogged)(void *ctx);

	/* The result of gosskip_has_room() or gosskip_settled() may have changed. */
	void (*progress)(void *ctx);
};

/* The route on which a filter gets the events that GosSkip does not carry. See order_group(). */
struct gosskip_group {
	u64 id;
	u64 template_id;
	struct filter_template template;
	bool coarse; /* the template is a coarse one, so other patterns share the group */
};

/*
 * Adds a filter, and fills in its group. `where` is NULL for a bare wildcard, which only keeps its
 * template known and gets no events from GosSkip. The pattern and `where` are not kept. The caller
 * may have at most VINE_MAX_SUBSCRIPTIONS filters at a time.
 */
struct gosskip_filter *gosskip_add(struct gosskip *g, const char *pattern,
				   const struct filter *where, void *cookie,
				   struct gosskip_group *group, u64 now_us);
void gosskip_remove(struct gosskip *g, struct gosskip_filter *filter, u64 now_us);

/* Whether the cluster has the queue group already, or has room for it. Sets the template's id. */
bool gosskip_admits_queue(const struct gosskip *g, const struct filter_template *template, u64 *id);

/* Keeps a queue group's template known to every node, until gosskip_remove(). */
struct gosskip_filter *gosskip_add_queue(struct gosskip *g, const struct filter_template *template,
					 void *cookie, u64 now_us);

/* A template that some filter, wildcard or queue group in the cluster has. */
struct gosskip_template {
	u64 id;
	const struct filter_template *template;
	u64 age_us; /* too low by the time that its announcement took to get here */
};

/* Walks the templates from a cursor that starts at 0. Returns false after the last. */
bool gosskip_next_template(const struct gosskip *g, u32 *cursor, struct gosskip_template *template,
			   u64 now_us);

/* Whether the node has joined, and has had time to hear of every template. */
bool gosskip_is_informed(const struct gosskip *g);

/* Rises when a template comes or goes, and when the node becomes informed. */
u64 gosskip_templates_version(const struct gosskip *g);

/* Whether the cluster may have filters for the topic. Always true until the node is informed. */
bool gosskip_may_match(struct gosskip *g, const char *topic);

/*
 * Whether a publisher that can wait may add an event. One that cannot wait may go on, up to a
 * higher bound at which the oldest event is given up.
 */
bool gosskip_has_room(const struct gosskip *g);

/*
 * Copies the payload and sends it to every filter that may match, on this node too, until all have
 * acknowledged it. Returns the event's number, which counts from 1.
 */
u64 gosskip_publish(struct gosskip *g, const char *topic, const u8 *attrs, size_t attrs_len,
		    const u8 *payload, size_t len, u64 now_us);

/* Every event up to this number is settled: it has been delivered or given up. */
u64 gosskip_settled(const struct gosskip *g);

/* Gives up every event. Returns whether all the filters that may lack one have been warned. */
bool gosskip_give_up(struct gosskip *g, u64 now_us);

/* Takes a keyed message that the datapath did not forward. Returns false for a malformed one. */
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
	size_t skip_nodes; /* for this node's filters and its leaves' */
	size_t proxies;	   /* gaps known to hold no filter */
	size_t unsettled;  /* events */
	size_t links;	   /* other hosts' skip nodes in the routing table */
	size_t neighbours; /* nodes that this one exchanges heartbeats or records with */
	u64 sent;	   /* events published here that left this node, each counted once */
	u64 stopped;	   /* events published here that were settled without leaving */
	u64 resent;
	u64 given_up;
	u64 passed_on; /* keyed messages that were only in transit here */
	u64 noise;     /* events that came here and were for no filter here */
	u64 probes;
	u64 hops;    /* summed over the events delivered here, without hops that a datapath made */
	u64 refused; /* at the bound of a table or queue */
};

struct gosskip_stats gosskip_stats(const struct gosskip *g);

/* For overlay.c. Only gosskip_run() requires that the node has a GosSkip attached. */
struct gosskip *gosskip_new(struct node *node, const struct gosskip_ops *ops, void *ctx);
void gosskip_free(struct gosskip *g);
bool gosskip_receive_packet(struct node *node, const struct contact *from, struct decoder *d);
bool gosskip_receive_spread(struct node *node, const struct contact *from, struct decoder *d);
bool gosskip_receive_acks(struct node *node, const struct contact *from, struct decoder *d);
u64 gosskip_run(struct gosskip *g, bool new_round);
void gosskip_leave(struct gosskip *g);

#endif
