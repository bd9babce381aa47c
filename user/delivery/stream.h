/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of streams, and the state that all of delivery shares. A stream is what one publisher
 * sends on one route. Every node on its way keeps a tree for it, and each subscriber a reader. Its
 * publisher has an outbox, and a writer while the stream has a route.
 *
 * A file calls only files after it in this list:
 *
 * entry points   delivery, publish, demux, replies, confirm, templates, backfill
 * queue groups   members, queue_groups, workers, jobs, inbox, ticket
 * subscriber     subscribe, reader, cursor, recalls, fetch, pull, groups, subscriptions
 * publisher      own, catalog, writer, poller, jumbo, pack, outbox
 * every node     tree, branch, watch, peers, topic, stream, history, window, overlap
 * formats        direct, filtered, items, frames, seal, aes, chunk
 *
 * The one exception is direct_state.receive, by which a cursor hands direct messages up.
 */
#ifndef DELIVERY_STREAM_H
#define DELIVERY_STREAM_H

#include "base/rng.h"
#include "base/timers.h"
#include "delivery/delivery.h"
#include "delivery/history.h"
#include "delivery/seal.h"

/* How many chunks a publisher may send beyond what all subscribers on the fast path hold. */
#define FLOW_WINDOW ((u64)4096)

/* How many chunks it may send beyond the last poll that all on the fast path have answered. */
#define MAX_IN_FLIGHT (FLOW_WINDOW / 2)

/* The memory of an own stream without a route, with its topic and their entries in the maps. */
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
	INTERNAL_INBOX,	  /* messages for one node */
	INTERNAL_HELLOS,  /* from a queue group's publishers to all its members */
	INTERNAL_MEMBERS, /* from a queue group's members to all its publishers */
};

/* A route that this node subscribes to or has published on. */
struct topic {
	u64 id;
	enum topic_kind kind;
	u8 catalog;	 /* the catalog that lists its streams; for a catalog, its own number */
	bool live;	 /* the overlay has confirmed the subscription's route */
	bool confirming; /* someone waits for delivery_confirmed() */
	bool routed;	 /* the overlay has confirmed the route since we joined it in any role */
	u64 since_us;	 /* events published from then on are for us; NEVER if not subscribed */
	u64 forgot_us;	 /* a reader that we have forgotten may have delivered events up to then */
	struct delivery_counts counts;
	struct stream *own;	    /* the stream that this node publishes here, or NULL */
	LIST_HEAD(, stream) others; /* other publishers' streams, each with a reader */
	LIST_HEAD(, delivery_sub) subs;
	char name[];
};

/* This node's part of a stream's tree: see tree.h. */
struct tree {
	struct poll poll; /* the newest poll, with this node's own depth */
	u64 parent;	  /* 0 at the publisher, and before the first poll */
	u64 polled_us;
	u64 surveyed_us;	    /* when the first poll of this survey came */
	struct stream_ack last_ack; /* as last sent to the parent */
	u64 urgent_have;	    /* all.have of the last ack that was sent urgently */
	bool lapsed;   /* the branches are forgotten, though the survey may go on at other nodes */
	bool owes_ack; /* the parent has polled again for what we had acknowledged */
	bool changed;  /* the stream's route has to be written again */
	struct branch *branches;
	size_t n_branches;
};

struct stream {
	u64 id;
	u64 route;
	struct origin origin; /* a reader learns this and born_us from a chunk or from the head */
	s64 born_us; /* when the stream began, on our clock; at a reader, late by the transit */
	struct timer timer;
	TAILQ_ENTRY(stream) by_use;
	LIST_ENTRY(stream) in_topic;
	struct topic *topic; /* NULL on a node that only relays the stream */
	struct outbox *outbox;
	struct writer *writer;
	struct reader *reader;
	struct recalls *recalls; /* of a catalog's stream; NULL unless some are unanswered */
	struct tree tree;
	struct holdings held;
	struct map relayed_pulls; /* by item */
};

/* The templates of the cluster's wildcards, filters and queue groups: see templates.h. */
struct templates {
	struct map by_id;
	struct template **known; /* those of wildcards and filters that get events now */
	struct stream **scratch; /* for publish.c: room for one stream for each known template */
	size_t n_known;
	struct template **queues; /* the known templates of queue groups */
	struct queue_group **queue_scratch;
	size_t n_queues;
	TAILQ_HEAD(, template) old; /* no longer in use, oldest first */
	size_t n_old;
	u64 forgotten_us; /* the served_us of the last old template that was evicted */
	u64 version;	  /* of GosSkip's set of templates, as last seen */
	bool informed;	  /* the node has had time to hear of every template */

	/* some templates have fallen out of use, and have yet to be moved to `old` */
	bool expiring;
	u64 large_us; /* when we last published an event that was too large for GosSkip */
};

/* The state of direct messages, and of the requests and queue groups that use them. */
struct direct_state {
	/* demux_receive(), which cursors call from a lower layer. */
	void (*receive)(struct delivery *d, const struct events *events);
	u64 node;
	char site[VINE_MAX_SITE + 1];
	struct delivery_sub *sub; /* to this node's inbox; NULL until that is needed */
	bool was_live;		  /* progress() has been scheduled for the inbox's going live */
	bool had_gap;		  /* direct messages were lost since the last run */
	STAILQ_HEAD(, loopback) loopbacks;

	TAILQ_HEAD(, pending_request) requests; /* see replies.c; oldest first */
	struct map requests_by_asker;

	struct map members;
	LIST_HEAD(, delivery_member) joining;
	struct timers member_timers;
	u64 last_member;

	LIST_HEAD(, queue_group) active; /* the queue groups that have work to do */
	size_t job_bytes;
	u64 last_term;
	u64 job_left_us; /* see delivery_job_left_us() */
	bool gave_up;
};

struct delivery {
	const struct delivery_ops *ops;
	void *ctx;
	struct route_table *routes;
	u64 now_us;
	struct delivery_limits limits;
	struct origin self;
	u64 epoch;     /* for new streams that are not permanent; rises when one is forgotten */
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

	/* Streams, each list with the least recently used first. */
	struct stream_list others;
	struct stream_list routed;    /* ours, with a writer */
	struct stream_list permanent; /* ours, of catalogs and the feed, which keep their writers */
	struct stream_list idle;      /* ours, with no writer and not waiting in a catalog */
	size_t n_others;
	size_t n_routed;
	size_t n_unrouted;   /* own streams that are idle or wait in a catalog */
	u64 route_credit_us; /* when the token bucket for limits.route_rate will be full again */
	u64 published_us;    /* when this node last published an event, or 0 */
	u64 forgotten_us; /* the time of the last event in any forgotten stream of a plain topic */
	u64 last_ticket;
	u64 progress; /* counts the calls of the op progress() */
	size_t n_subscriptions;
	struct direct_state direct;

	struct catalog *catalogs[CATALOGS];
	size_t n_recalls;

	struct gosskip *gosskip; /* or NULL */
	struct templates templates;
	LIST_HEAD(, delivery_sub) newly_live; /* GosSkip has called these live since the last run */
	u64 last_filtered; /* GosSkip's number for the last event that we gave it */
	u64 sweep_us;	   /* when watches_sweep() is next due */

	TAILQ_HEAD(, relayed_pull) relayed_pulls; /* oldest first */
	size_t n_relayed_pulls;
	bool draining; /* the node is about to stop */
	bool refused;  /* a publisher waits for room */
	u64 retry_us;  /* when to call the op progress() whatever the acks say, or NEVER */
};

struct stream *stream_new(struct delivery *d, u64 id, u64 route);

/* Frees the stream and its history. The caller has freed its other parts and unlinked it. */
void stream_free(struct delivery *d, struct stream *s);

/* An unused id for a stream that this node publishes. */
u64 stream_new_id(struct delivery *d);

/* Finds a stream of ours by the low bits of its id, which are all that a recall carries. */
struct stream *stream_find_own(const struct delivery *d, u64 low_bits);

/* Changes the count of our streams without a route, which are charged to history's budget. */
void streams_count_unrouted(struct delivery *d, int change);

/* Makes the next delivery_run() serve the stream. */
void stream_wake(struct delivery *d, struct stream *s);

/* Wakes every stream whose tree has branches. */
void streams_wake_all(struct delivery *d);

/* Calls the op progress(): a refused publish or an open confirmation is worth another try. */
void streams_tell_progress(struct delivery *d);

/* The microseconds since the stream began, which is the stamp of an event that is published now. */
u64 stream_age(const struct delivery *d, const struct stream *s);

/* Converts one of the stream's stamps to a time on this node's clock. */
u64 stream_time_us(const struct stream *s, u64 stamp);

/* The round trip to a neighbour, or a cautious guess. */
u64 stream_rtt_us(struct delivery *d, u64 peer);

/* What the stream's events name as their source. The stream must have its topic. */
struct source stream_source(const struct stream *s);

#endif
