/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The state that the parts of delivery share. A stream is what one publisher sends on one route.
 * Every node on its way keeps a tree for it, and each subscriber a reader. Its publisher has an
 * outbox, and a writer while it holds the route.
 */
#ifndef DELIVERY_STREAM_H
#define DELIVERY_STREAM_H

#include "base/rng.h"
#include "base/timers.h"
#include "delivery/delivery.h"
#include "delivery/history.h"
#include "delivery/seal.h"

/* Chunks that a publisher may be ahead of what the subscribers on the fast path hold, */
#define FLOW_WINDOW ((u64)4096)

/* and of what they have been polled for. */
#define MAX_IN_FLIGHT (FLOW_WINDOW / 2)

/* What a stream without a route takes, with its topic and their places in the maps. */
#define STREAM_BYTES 1024

struct stream;
TAILQ_HEAD(stream_list, stream);

/* Half of the catalogs are for topics, and half for groups. */
#define CATALOGS 128

enum topic_kind {
	TOPIC_PLAIN,
	TOPIC_FEED,
	TOPIC_GROUP,	/* its streams mix the topics that a pattern matches: see groups.h */
	TOPIC_CATALOG,	/* its streams list other streams: see catalog.h */
	TOPIC_INTERNAL, /* its streams hold direct messages: see inbox.h */
};

enum internal_topic {
	INTERNAL_INBOX,	  /* of a node */
	INTERNAL_HELLOS,  /* for the members of a queue group */
	INTERNAL_MEMBERS, /* for its publishers */
};

/* A route that this node subscribes to or has published on. */
struct topic {
	u64 id;
	enum topic_kind kind;
	u8 catalog;	 /* that lists its streams; of a catalog, its own number */
	bool live;	 /* the overlay has answered the subscription */
	bool confirming; /* someone waits for delivery_confirmed() */
	bool routed;	 /* the overlay has answered the present interest */
	u64 since_us;	 /* what is published from then on is ours; NEVER if not subscribed */
	u64 forgot_us;	 /* readers that had events up to then have been forgotten */
	struct delivery_counts counts;
	struct stream *own;
	LIST_HEAD(, stream) others; /* those with a reader */
	LIST_HEAD(, delivery_sub) subs;
	char name[];
};

struct tree {
	struct poll poll; /* the newest, with our own term */
	u64 parent;	  /* 0 at the publisher, and before the first poll */
	u64 polled_us;
	u64 surveyed_us; /* when its parent's first poll of this survey came */
	struct stream_ack last_ack;
	u64 urgent_have; /* what the last urgent report had */
	bool lapsed; /* the branches are forgotten, though the survey may go on at other nodes */
	bool owes_ack;
	bool changed; /* since the stream's route was written */
	struct branch *branches;
	size_t n_branches;
};

struct stream {
	u64 id;
	u64 route;
	struct origin
		origin; /* this and the next are known to its publisher, and to a reader in time */
	s64 born_us; /* on our clock: exact at the publisher, and late by the transit elsewhere */
	struct timer timer;
	TAILQ_ENTRY(stream) by_use;
	LIST_ENTRY(stream) in_topic;
	struct topic *topic; /* with an outbox or a reader */
	struct outbox *outbox;
	struct writer *writer;
	struct reader *reader;
	struct recalls *recalls; /* of a catalog, while any are unanswered */
	struct tree tree;
	struct holdings held;
	struct map relayed_pulls; /* pulls that were passed on, by item */
};

/* The shapes of the cluster's wildcards and filters: see groups.h. */
struct templates {
	struct map by_id;
	struct template **known;
	struct stream **scratch; /* room for a stream of each */
	size_t n_known;
	struct template **queues; /* the known ones of queue groups, which are not among those */
	struct queue_group **queue_scratch;
	size_t n_queues;
	TAILQ_HEAD(, template) old; /* no longer in use, oldest first */
	size_t n_old;
	u64 forgotten_us; /* the latest time up to which a forgotten one had been served */
	u64 version;	  /* GosSkip's, as last seen */
	bool informed;
	bool expiring; /* some known ones are no longer in use */
	u64 large_us;  /* when the newest event was that filters get by their groups */
};

/* What requests and queue groups keep. */
struct direct_state {
	/* demux_receive(), which the readers call from a lower layer. */
	void (*receive)(struct delivery *d, const struct events *events);
	u64 node;
	char site[VINE_MAX_SITE + 1];
	struct delivery_sub *sub; /* NULL until it is needed */
	bool was_live;
	bool had_gap;
	STAILQ_HEAD(, loopback) loopbacks;

	TAILQ_HEAD(, pending_request) requests; /* oldest first */
	struct map requests_by_asker;

	struct map members;
	LIST_HEAD(, delivery_member) joining;
	struct timers member_timers;
	u64 last_member;

	LIST_HEAD(, queue_group) active;
	size_t job_bytes;
	u64 last_term;
	u64 job_left_us; /* when a job last left, or got further on its way */
	bool gave_up;
};

struct delivery {
	const struct delivery_ops *ops;
	void *ctx;
	struct route_table *routes;
	u64 now_us;
	struct delivery_limits limits;
	struct origin self;
	u64 epoch;     /* of the next stream of a topic or group */
	u64 id_key[2]; /* secret: for the ids of our streams */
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
	struct stream_list routed;    /* ours, with a writer */
	struct stream_list permanent; /* the same, of catalogs and the feed, which keep theirs */
	struct stream_list idle;      /* ours, without one and not waiting in a catalog */
	size_t n_others;
	size_t n_routed;
	size_t n_unrouted;   /* resting, or waiting in a catalog */
	u64 route_credit_us; /* a token bucket: when it will be full again */
	u64 published_us;    /* when the newest event was, or 0 */
	u64 forgotten_us;    /* the same among our forgotten streams of plain topics */
	u64 last_ticket;
	u64 progress; /* how often that has been reported */
	size_t n_subscriptions;
	struct direct_state direct;

	struct catalog *catalogs[CATALOGS];
	size_t n_recalls;

	struct gosskip *gosskip; /* or NULL */
	struct templates templates;
	LIST_HEAD(, delivery_sub) newly_live; /* GosSkip has called them live since the last run */
	u64 last_filtered;
	u64 sweep_us; /* of the watches */

	TAILQ_HEAD(, relayed_pull) relayed_pulls; /* oldest first */
	size_t n_relayed_pulls;
	bool draining; /* the node is about to stop */
	bool refused;  /* a publisher waits for room */
	u64 retry_us;  /* when to offer one that waits for something else another try, or NEVER */
};

struct stream *stream_new(struct delivery *d, u64 id, u64 route);

/* Leaves the stream's topic, and its place in a list, to the caller. */
void stream_free(struct delivery *d, struct stream *s);

/* An unused id for a stream that this node publishes. */
u64 stream_new_id(struct delivery *d);

/* Finds a stream of ours by the low bits of its id, which are all that a recall carries. */
struct stream *stream_find_own(const struct delivery *d, u64 low_bits);

/* Changes the count of our streams without a route, which are charged to history's budget. */
void streams_count_unrouted(struct delivery *d, int change);

/* Has the stream run with the next delivery_run(). */
void stream_wake(struct delivery *d, struct stream *s);

/* The same for all that have branches. */
void streams_wake_all(struct delivery *d);

/* A publish or a confirmation is worth another try. */
void streams_tell_progress(struct delivery *d);

u64 stream_age(const struct delivery *d, const struct stream *s);

/* The time on our clock of a stamp. */
u64 stream_time_us(const struct stream *s, u64 stamp);

/* The round trip to a neighbour, or a cautious guess. */
u64 stream_rtt_us(struct delivery *d, u64 peer);

/* What the stream's events name as their source. The stream must have its topic. */
struct source stream_source(const struct stream *s);

#endif
