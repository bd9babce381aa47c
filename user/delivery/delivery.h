/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Delivery turns routes that lose and reorder into streams: a subscriber gets each event once and
 * in order, or is told of the gap. It does no I/O. The caller owns the route table and the keyring,
 * and may change both between calls.
 */
#ifndef DELIVERY_DELIVERY_H
#define DELIVERY_DELIVERY_H

#include "base/datagram.h"
#include "base/keyring.h"
#include "base/record.h"
#include "base/routes.h"

struct delivery;

struct delivery_config {
	const char *name;
	u64 epoch;
	u64 seed; /* never used before: stream ids and nonces come from it */
	u64 salt; /* likewise */
	size_t history_bytes;
	bool leaf; /* has no children in the trees of others */
};

/* Only interest() may call back, and only delivery_live() and delivery_route_changed(). */
struct delivery_ops {
	/* A message to a neighbour. Changed routes must take effect before it leaves. */
	void (*send)(void *ctx, u64 peer, const u8 *msg, size_t len);

	/* A datagram along its route. */
	void (*publish)(void *ctx, const struct datagram *datagram);

	/* The round trip to a neighbour, or 0 if unknown. */
	u64 (*rtt_us)(void *ctx, u64 peer);

	/* Whether the overlay has a link to it. May be called from delivery_route_changed(). */
	bool (*is_linked)(void *ctx, u64 peer);

	/* What the node now needs of the overlay, to be answered by delivery_live(). */
	void (*interest)(void *ctx, u64 topic, bool subscribes, bool publishes);

	/* From now on, what is published on the topic arrives. */
	void (*live)(void *ctx, const char *topic);

	/* If not NULL: tells wildcards of a stream of ours. */
	void (*announce)(void *ctx, const char *topic, u64 idle_us);

	/* If not NULL: what delivery_publish() has taken, after deliver() if that is wanted here.
	 */
	void (*published)(void *ctx, const struct source *source, u64 seq,
			  const struct record *records, size_t n, bool delivered);

	/* Consecutive events, of which the first has the number seq. */
	void (*deliver)(void *ctx, const struct source *source, u64 seq,
			const struct record *records, size_t n);
	void (*gap)(void *ctx, const struct source *source, u64 lost);

	/* Whether the topic's publishers should pause for a local subscriber. */
	bool (*backlogged)(void *ctx, const char *topic);

	/* delivery_publish() may take more, or delivery_confirmed() may have become true. */
	void (*progress)(void *ctx);
};

struct delivery_counts {
	u64 published;
	u64 delivered;
};

struct delivery_stats {
	u64 published; /* events */
	u64 delivered;
	u64 lost;
	u64 datagrams;	   /* that came for subscribers here by the fast path */
	u64 datagram_hops; /* the links that those crossed */
	u64 repaired;	   /* datagrams that were pulled because they did not come */
	u64 served;	   /* answers to pulls, from history */
	u64 passed_on;	   /* pulls relayed towards the publisher */
	u64 bad_payload;   /* datagrams and answers that do not open with our keys */
	u64 forgotten;	   /* streams and pulls that made room for newer ones */
	size_t streams;
	size_t history_bytes;
	size_t pending_bytes; /* published here and not yet acknowledged */
};

struct delivery *delivery_new(const struct delivery_config *config, const struct delivery_ops *ops,
			      void *ctx, struct route_table *routes, const struct keyring *keyring);
void delivery_free(struct delivery *d);

/*
 * Asks for what is published once the topic is live, or since an earlier time if that is not NEVER.
 * Asking again can only move that time back, for streams that have not been heard of yet.
 */
void delivery_subscribe(struct delivery *d, const char *name, u64 since_us, u64 now_us);
void delivery_unsubscribe(struct delivery *d, const char *name, u64 now_us);

/* The overlay has routes in place for the present interest in the topic. */
void delivery_live(struct delivery *d, u64 id, u64 now_us);

/* For the route table's observer. Call delivery_run() soon after. */
void delivery_route_changed(struct delivery *d, const struct route *before,
			    const struct route *after, u64 now_us);

/*
 * Takes as many records as there is room for, or all of them if unpaced, and returns how many.
 * Sets *mark for delivery_confirmed() if it took any. They leave with the next delivery_run().
 */
size_t delivery_publish(struct delivery *d, const char *name, const struct record *records,
			size_t n, bool unpaced, u64 *mark, u64 now_us);

/* Holds a way into the topic, as a publish would. Returns whether its routes have formed. */
bool delivery_open_way(struct delivery *d, const char *name, u64 now_us);

/* Whether every live subscriber has all up to the mark. If not, it finds out without delay. */
bool delivery_confirmed(struct delivery *d, const char *name, u64 mark, u64 now_us);

/* From now on it does so for every stream. Returns whether all are confirmed. */
bool delivery_drain(struct delivery *d, u64 now_us);

/*
 * A datagram that came from that neighbour, or from an unknown one with 0. Of one that was only
 * relayed here and carries a poll, the payload is NULL.
 */
void delivery_receive_data(struct delivery *d, u64 from, const struct datagram *datagram,
			   u64 now_us);

/* Returns false for a malformed message. */
bool delivery_receive(struct delivery *d, u64 from, const u8 *msg, size_t len, u64 now_us);

/* A message is about to leave for the neighbour, so what waits for it may as well. */
void delivery_ride(struct delivery *d, u64 peer, u64 now_us);

/* Does a bounded share of what is due and returns when to be called next. */
u64 delivery_run(struct delivery *d, u64 now_us);

/* The name of a topic that this node subscribes to or has published on, or NULL. */
const char *delivery_topic_name(const struct delivery *d, u64 id);

/* Of such a topic's events, or zeroes. */
struct delivery_counts delivery_topic_counts(const struct delivery *d, u64 id);

struct delivery_stats delivery_stats(const struct delivery *d);

#endif
