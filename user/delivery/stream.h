/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state that the parts of delivery share. A stream is one topic from one start of one
 * publisher. Every node on its way keeps a tree for it; its publisher has an outbox and a writer
 * as well, and each subscriber a reader. delivery.c makes and frees all of these.
 */
#ifndef DELIVERY_STREAM_H
#define DELIVERY_STREAM_H

#include "base/rng.h"
#include "base/timers.h"
#include "delivery/delivery.h"
#include "delivery/history.h"
#include "delivery/seal.h"

/* Chunks that a publisher may be ahead of its slowest subscriber. */
#define FLOW_WINDOW ((u64)4096)

struct stream;
TAILQ_HEAD(stream_list, stream);

/* A topic that this node subscribes to or publishes on. */
struct topic {
	u64 id;
	bool subscribed;
	bool live;	 /* and the subscribers have been told so */
	bool publishing; /* holds a way in */
	bool confirming; /* someone waits for delivery_confirmed() */
	bool routed;	 /* the overlay has answered the present interest */
	u64 way_us;	 /* when the way in was asked for, or given up */
	u64 live_us;	 /* what is published from then on is ours; NEVER until then */
	struct delivery_counts counts;
	struct stream *own;
	LIST_HEAD(, stream) others; /* those with a reader */
	char name[];
};

struct tree {
	struct poll poll; /* the newest, with our own term */
	u64 parent;	  /* 0 at the publisher, and before the first poll */
	u64 polled_us;
	struct ack reported;
	u64 hurried; /* what the last urgent report had */
	bool lapsed; /* the branches are forgotten, though the survey may go on at other nodes */
	bool owes_report;
	bool changed; /* since the stream's route was written */
	struct branch *branches;
	size_t n_branches;
};

struct stream {
	u64 id;
	u64 route;
	struct origin origin; /* this and the next are known to a writer, and to a reader in time */
	s64 born_us; /* on our clock: exact at the publisher, and late by the transit elsewhere */
	struct timer timer;
	TAILQ_ENTRY(stream) by_use;
	LIST_ENTRY(stream) in_topic;
	struct topic *topic; /* with a writer or a reader */
	struct outbox *outbox;
	struct writer *writer;
	struct reader *reader;
	struct tree tree;
	struct holdings held;
	struct map requests; /* pulls that were passed on, by item */
};

struct delivery {
	const struct delivery_ops *ops;
	void *ctx;
	struct route_table *routes;
	u64 now_us;
	struct origin self;
	bool leaf;
	struct rng rng;
	struct sealer sealer;
	struct history history;
	struct timers timers;
	struct delivery_stats stats;
	struct map topics;
	struct map streams;
	struct map watches; /* by topic */
	TAILQ_HEAD(, watch) watches_by_use;
	struct map peers; /* by epoch */
	struct timers peer_timers;
	u64 last_segment;

	/* Least recently used first. */
	struct stream_list others;
	struct stream_list publishing;
	struct stream_list resting; /* ours, with no way in */
	size_t n_others;
	size_t n_publishing;
	size_t n_resting;

	TAILQ_HEAD(, request) requests; /* oldest first */
	size_t n_requests;
	size_t fetching_bytes; /* of bodies on their way */
	bool draining;	       /* the node is about to stop */
	bool refused;	       /* a publisher waits for room */
	u64 retry_us; /* when to offer one that waits for something else another try, or NEVER */
};

/* Has the stream run with the next delivery_run(). */
void stream_wake(struct delivery *d, struct stream *s);

/* The same for all that have branches. */
void streams_wake_all(struct delivery *d);

u64 stream_age(const struct delivery *d, const struct stream *s);
struct source stream_source(const struct stream *s);

/* The round trip to a neighbour, or a cautious guess. */
u64 stream_rtt_us(struct delivery *d, u64 peer);

#endif
