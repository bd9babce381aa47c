/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The daemon's side of the client socket: it owns the connections, knows which client wants which
 * topic, and queues events for each within a bound. It checks all that clients send.
 */
#ifndef SERVER_NATIVE_CLIENTS_H
#define SERVER_NATIVE_CLIENTS_H

#include "base/event_header.h"
#include "server/sink.h"

struct clients;
struct delivery_ticket;
struct event_base;

/* A pattern and filter that some client wants. It lasts until unsubscribe() returns. */
struct interest;

/* The one query that changes the daemon, which only those may ask who could signal it. */
#define QUERY_RELOAD "reload"

struct clients_config {
	const char *run_dir; /* made if missing */
	const char *group;   /* may use the socket too, if not NULL */
	const char *node_name;
};

/* These may call the clients_ functions below, except clients_close(). */
struct clients_ops {
	/*
	 * A distinct pair has its first subscriber, or has lost its last. Where is NULL or the text
	 * of a well-formed filter. The second takes what the first returned.
	 */
	void *(*subscribe)(void *ctx, struct interest *interest, const char *pattern,
			   const char *where);
	void (*unsubscribe)(void *ctx, void *subscription);

	/* Whether the node has room for another of those, or another member. */
	bool (*may_subscribe)(void *ctx);

	/* As delivery_join(), delivery_handed() for one job, and delivery_leave(). */
	void *(*join)(void *ctx, struct sink *sink, const char *pattern, const char *queue);
	void (*handed)(void *ctx, void *member);
	void (*leave)(void *ctx, void *member);

	/*
	 * Takes as many of the records as it can and returns how many; the rest are offered again
	 * after clients_progress(). Adds them to the ticket if there is a place for one. An unpaced
	 * publisher is slowed only by a full ticket.
	 */
	size_t (*publish)(void *ctx, const char *topic, const struct record *records, size_t n,
			  bool unpaced, struct delivery_ticket **ticket);

	/* As delivery's functions of these names. After false they are tried again on progress. */
	bool (*own_address)(void *ctx, struct return_address *address);
	bool (*request)(void *ctx, const char *topic, const struct record *record,
			const struct return_address *asker, struct delivery_ticket **ticket);
	bool (*reply)(void *ctx, const struct return_address *to, const struct record *record,
		      struct delivery_ticket **ticket);

	/* Whether the live subscribers have the ticket's events. Asked again on progress. */
	bool (*confirmed)(void *ctx, struct delivery_ticket *ticket);
	void (*free_ticket)(struct delivery_ticket *ticket);

	/* The answer as JSON to be freed, or NULL for a query that it does not know. */
	char *(*query)(void *ctx, const char *what, const char *topic_or_null);
};

/* Logs why it fails. A socket that a live daemon holds is an error; a stale one is replaced. */
int clients_open(struct clients **out, struct event_base *base, const struct clients_config *config,
		 const struct clients_ops *ops, void *ctx);
void clients_close(struct clients *clients);

/* None of the following calls an op or writes to a socket: that is left to clients_flush(). */

/* A sink that calls the functions below for the interest. */
struct sink *interest_sink(struct interest *interest);

/* From now on, what is published and matches arrives. */
void clients_live(struct clients *clients, struct interest *interest);

/* Events that match the interest. A client gets each once, however many of its interests do. */
void clients_deliver(struct clients *clients, struct interest *interest,
		     const struct events *events);
void clients_gap(struct clients *clients, struct interest *interest, const struct source *source,
		 u64 lost);

/* One event on a plain topic, for all the filters that it matches. */
void clients_deliver_filtered(struct clients *clients, const struct events *event);

/* For the client that asked, if it is still there. */
void clients_reply(struct clients *clients, const struct return_address *to,
		   const struct events *event);
void clients_no_responders(struct clients *clients, const struct return_address *asker);

/* A publish that was cut short, or a wait for confirmation, may now succeed. */
void clients_progress(struct clients *clients);

/*
 * Whether the interest's publishers should pause for a subscriber that has much queued but is
 * reading briskly. One that is stopped or slow never counts: it gets gaps once its queue is full.
 */
bool clients_backlogged(const struct clients *clients, const struct interest *interest);

/* The same for any client that has a filter. */
bool clients_filters_backlogged(const struct clients *clients);

/* Call it about once a second. */
void clients_expire(struct clients *clients);

/* Call it once a turn of the event loop. Returns whether it called an op. */
bool clients_flush(struct clients *clients);

struct clients_stats {
	size_t clients;
	size_t subscriptions; /* distinct pairs, and members of queue groups */
	size_t queued_bytes;
	u64 overflowed; /* events left out of a full queue */
	u64 gaps;	/* reported to clients, for any cause */
};

struct clients_stats clients_stats(const struct clients *clients);

#endif
