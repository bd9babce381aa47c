/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Delivery turns routes that lose and reorder into streams: a subscriber gets each event once and
 * in order, or is told of the gap. It does no I/O. The caller owns the route table and the keyring,
 * and may change both between calls. This is the only header for the daemon's use of streams.
 * stream.h says how the files behind it are layered, and docs/contributor/streams.md how they work.
 */
#ifndef DELIVERY_DELIVERY_H
#define DELIVERY_DELIVERY_H

#include "base/datagram.h"
#include "base/event_header.h"
#include "base/keyring.h"
#include "base/routes.h"

struct delivery;
struct delivery_member;
struct delivery_sub;
struct gosskip;

/* The bounds of the tables. docs/user/delivery.md says what happens at each. */
struct delivery_limits {
	size_t others;	   /* other nodes' streams */
	size_t unrouted;   /* own streams without a route, which also get at most half of history */
	size_t routed;	   /* own streams with a route */
	size_t kept;	   /* this many own streams keep their routes however quiet they are */
	size_t route_rate; /* routes a second that are opened before a subscriber has asked */
	size_t recalls;	   /* requests for streams that a catalog listed, still unanswered */
	size_t pulls;	   /* passed on towards a publisher, still unanswered */
	size_t watches;
	size_t frames; /* control frames under way to one neighbour */
	size_t old_templates;
	size_t ticket; /* streams that one ticket waits for */
};

struct delivery_config {
	const char *name;
	u64 epoch;
	u64 seed; /* must differ from every earlier run's: stream ids and nonces come from it */
	u64 salt; /* random, and must differ from every earlier run's too */
	size_t history_bytes;
	bool leaf;			      /* this node relays for nobody */
	const struct delivery_limits *limits; /* NULL for the daemon's */
	bool has_aes;			      /* see aes_is_safe() */
	u64 id;		  /* the node's id, from which the route of its inbox is derived */
	const char *site; /* or NULL */
};

/*
 * No op may call back into delivery, except that interest() may call delivery_live() and
 * delivery_route_changed().
 */
struct delivery_ops {
	/* Sends a message to a neighbour. Changed routes must take effect before it leaves. */
	void (*send)(void *ctx, u64 peer, const u8 *msg, size_t len);

	/* Sends a data datagram along its route. */
	void (*publish)(void *ctx, const struct datagram *datagram);

	/* The largest payload that this node's own links to all the stream's next hops carry. */
	size_t (*largest_payload)(void *ctx, u64 route, u64 stream);

	/* The round trip to a neighbour, or 0 if unknown. */
	u64 (*rtt_us)(void *ctx, u64 peer);

	/* Whether the overlay links to the peer. May be called from delivery_route_changed(). */
	bool (*is_linked)(void *ctx, u64 peer);

	/* Whether the overlay has this node on the topic's tree, in any role. */
	bool (*is_on_tree)(void *ctx, u64 topic);

	/* The time on the overlay's clock, for calls into GosSkip. */
	u64 (*overlay_us)(void *ctx);

	/* Tells the overlay this node's roles on a topic. The answer comes by delivery_live(). */
	void (*interest)(void *ctx, u64 topic, bool subscribes, bool publishes);

	/* From now on, what is published and matches the subscription arrives. */
	void (*live)(void *ctx, void *cookie);

	void (*deliver)(void *ctx, void *cookie, const struct events *events);

	/* One event that came through GosSkip, for all the filters here that it may match. */
	void (*deliver_filtered)(void *ctx, const struct events *event);

	/*
	 * A subscription has lost events. The source's topic is the subscription's pattern, and its
	 * origin may be empty.
	 */
	void (*gap)(void *ctx, void *cookie, const struct source *source, u64 lost);

	/* A reply to one of this node's requests. Its topic is that of the return address. */
	void (*reply)(void *ctx, const struct return_address *to, const struct events *event);

	/* Nobody subscribed to the topic of a request. */
	void (*no_responders)(void *ctx, const struct return_address *asker);

	/* Whether the subscription's client is so far behind that publishers should pause. */
	bool (*backlogged)(void *ctx, void *cookie);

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
	u64 datagrams;	   /* data datagrams that came for subscribers here by the fast path */
	u64 jumbos;	   /* of those, the ones with several chunks */
	u64 datagram_hops; /* the sum of the links that those datagrams crossed */
	u64 repaired;	   /* datagrams that were pulled because they did not come */
	u64 served;	   /* answers to pulls, from history */
	u64 passed_on;	   /* pulls relayed towards the publisher */
	u64 bad_payload;   /* datagrams and answers that do not open with our keys */
	u64 forgotten;	   /* streams, pulls and control frames dropped from a full table */
	size_t streams;
	size_t history_bytes;
	size_t pending_bytes; /* published here and not yet acknowledged */
};

struct delivery *delivery_new(const struct delivery_config *config, const struct delivery_ops *ops,
			      void *ctx, struct route_table *routes, const struct keyring *keyring);
void delivery_free(struct delivery *d);

/*
 * Wildcards, filters and queue groups need GosSkip, which must outlive every call but
 * delivery_free(). The caller forwards GosSkip's callbacks to the three delivery_on_*() functions.
 */
void delivery_attach(struct delivery *d, struct gosskip *gosskip);
void delivery_on_live(struct delivery *d, void *cookie);
void delivery_on_missed(struct delivery *d, void *cookie);
void delivery_on_filtered(struct delivery *d, const u8 *bytes, size_t len);

/* Whether GosSkip has given delivery_run() something to do. */
bool delivery_has_news(const struct delivery *d);

/*
 * The pattern is a topic, feed or wildcard, and `where` is NULL or a valid filter. Each
 * subscription gets all that it matches, so a client with several needs overlap.h. The ops may be
 * called for the subscription before this returns.
 */
struct delivery_sub *delivery_subscribe(struct delivery *d, const char *pattern, const char *where,
					void *cookie, u64 now_us);
void delivery_unsubscribe(struct delivery *d, struct delivery_sub *sub, u64 now_us);

/* Counts the subscriptions and members. The caller keeps them within VINE_MAX_SUBSCRIPTIONS. */
size_t delivery_subscriptions(const struct delivery *d);

/*
 * Adds a member to the queue group of that name and pattern, which is a topic or a wildcard.
 * Returns NULL if the cluster has VINE_MAX_QUEUES other groups. The ops live(), deliver() and gap()
 * serve it as they do a subscription.
 */
struct delivery_member *delivery_join(struct delivery *d, const char *pattern, const char *queue,
				      void *cookie, u64 now_us);

/* The member's client has been handed the n oldest of the events that were waiting for it. */
void delivery_handed(struct delivery *d, struct delivery_member *member, size_t n, u64 now_us);

/* Removes the member. The events that its client has not been handed go to other members. */
void delivery_leave(struct delivery *d, struct delivery_member *member, u64 now_us);

/* The answer to interest(): the overlay has set up the topic's routes for this node's roles. */
void delivery_live(struct delivery *d, u64 id, u64 now_us);

/* To be called for every change of a topic's route. Call delivery_run() soon after. */
void delivery_route_changed(struct delivery *d, const struct route *before,
			    const struct route *after, u64 now_us);

/* A ticket tracks published events until they are confirmed. NULL is an empty ticket. */
struct delivery_ticket;

/*
 * Takes as many records as there is room for, or all of them if unpaced, and returns how many. They
 * leave with the next delivery_run(). If `ticket` is not NULL, the events are added to that ticket,
 * and none is taken while the ticket is full.
 */
size_t delivery_publish(struct delivery *d, const char *name, const struct record *records,
			size_t n, bool unpaced, struct delivery_ticket **ticket, u64 now_us);

/*
 * Fills in the node and the epoch by which replies reach this node. Returns false until the node's
 * inbox is live, and progress() is called when it is.
 */
bool delivery_own_address(struct delivery *d, struct return_address *address, u64 now_us);

/*
 * As delivery_publish() for one record, whose header holds the return address. If nobody
 * subscribes, no_responders() follows with the asker. Returns whether the record was taken.
 */
bool delivery_request(struct delivery *d, const char *name, const struct record *record,
		      const struct return_address *asker, struct delivery_ticket **ticket,
		      u64 now_us);

/* Sends a reply, and returns whether it was taken. A local asker gets reply() at once. */
bool delivery_reply(struct delivery *d, const struct return_address *to,
		    const struct record *record, struct delivery_ticket **ticket, u64 now_us);

/* Whether every live subscriber has the ticket's events. If not, polls for them urgently. */
bool delivery_confirmed(struct delivery *d, struct delivery_ticket *ticket, u64 now_us);
void delivery_ticket_free(struct delivery_ticket *ticket);

/* For a node that is stopping: polls urgently from now on. Returns whether all is confirmed. */
bool delivery_drain(struct delivery *d, u64 now_us);

/* When a job last made progress towards a member, or 0. Draining goes on while jobs move. */
u64 delivery_job_left_us(const struct delivery *d);

/*
 * Ends a drain that takes too long, by warning the filters and queue groups that will lack events.
 * Returns whether all of them have had the warning.
 */
bool delivery_give_up(struct delivery *d);

/*
 * Opens the routes that an event on the topic would take: its own, and those of the wildcards that
 * may match. Fills in at most max ids. Returns how many, or 0 until all have formed.
 */
size_t delivery_open_routes(struct delivery *d, const char *name, u64 *ids, size_t max, u64 now_us);

/*
 * Takes a data datagram. `from` is the neighbour that sent it, or 0 if that is unknown. The payload
 * is NULL if the datagram was only relayed here, and is passed up for the poll that it carries.
 */
void delivery_receive_data(struct delivery *d, u64 from, const struct datagram *datagram,
			   u64 now_us);

/* Returns false for a malformed message. */
bool delivery_receive(struct delivery *d, u64 from, const u8 *msg, size_t len, u64 now_us);

/* A datagram is about to leave for the neighbour: sends what waits, so that it shares that one. */
void delivery_piggyback(struct delivery *d, u64 peer, u64 now_us);

/* Does a bounded share of what is due and returns when to be called next. */
u64 delivery_run(struct delivery *d, u64 now_us);

/* The name of a topic or pattern that this node subscribes to or has published on, or NULL. */
const char *delivery_topic_name(const struct delivery *d, u64 id);

/* The event counts of a topic that delivery_topic_name() knows, or else zeroes. */
struct delivery_counts delivery_topic_counts(const struct delivery *d, u64 id);

struct delivery_stats delivery_stats(const struct delivery *d);

#endif
