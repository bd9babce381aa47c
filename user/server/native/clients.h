/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The server for libvine's clients. It owns the socket and its connections, checks all that clients
 * send, knows which client wants which topic, and queues events for each within a bound.
 *
 * Each file calls only those below it:
 *
 *   clients.c                   accepts and frees clients, and ends each turn of the loop
 *   input.c                     reads frames, and hands each to one of the next three
 *   publish.c, subscriptions.c, members.c
 *   events.c                    gives what delivery brings to the clients that want it
 *   overlap.c, interests.c      find those clients
 *   connection.c, queue.c       queue frames for one client
 */
#ifndef SERVER_NATIVE_CLIENTS_H
#define SERVER_NATIVE_CLIENTS_H

#include "base/event_header.h"
#include "server/sink.h"

struct clients;
struct delivery_ticket;
struct event_base;

/* The only query that changes the daemon. Only root and the daemon's own user may ask it. */
#define QUERY_RELOAD "reload"

struct clients_config {
	const char *run_dir; /* made if missing */
	const char *group;   /* may use the socket too, if not NULL */
	const char *node_name;
};

/* What the server asks of the daemon. An op may call a sink, but must not flush or close. */
struct clients_ops {
	/*
	 * A pair of pattern and filter has got its first subscriber, or lost its last. The filter,
	 * `where`, is NULL or well-formed. unsubscribe() takes what subscribe() returned, and the
	 * sink is valid until then.
	 */
	void *(*subscribe)(void *ctx, struct sink *sink, const char *pattern, const char *where);
	void (*unsubscribe)(void *ctx, void *subscription);

	/* Whether the node has room for another such pair, or another queue group member. */
	bool (*may_subscribe)(void *ctx);

	/* As delivery_join(), delivery_handed() for one job, and delivery_leave(). */
	void *(*join)(void *ctx, struct sink *sink, const char *pattern, const char *queue);
	void (*handed)(void *ctx, void *member);
	void (*leave)(void *ctx, void *member);

	/*
	 * Takes as many of the records as it can and returns how many; the rest are offered again
	 * after clients_progress(). If ticket is not NULL, the records are added to *ticket. An
	 * unpaced publisher is slowed only by a full ticket.
	 */
	size_t (*publish)(void *ctx, const char *topic, const struct record *records, size_t n,
			  bool unpaced, struct delivery_ticket **ticket);

	/*
	 * As delivery's functions of these names. One that returns false is called again after
	 * clients_progress().
	 */
	bool (*own_address)(void *ctx, struct return_address *address);
	bool (*request)(void *ctx, const char *topic, const struct record *record,
			const struct return_address *asker, struct delivery_ticket **ticket);
	bool (*reply)(void *ctx, const struct return_address *to, const struct record *record,
		      struct delivery_ticket **ticket);

	/*
	 * Whether the live subscribers have the ticket's events. If not, it is called again after
	 * clients_progress().
	 */
	bool (*confirmed)(void *ctx, struct delivery_ticket *ticket);
	void (*free_ticket)(struct delivery_ticket *ticket);

	/* Returns the answer as JSON to be freed, or NULL for an unknown query. */
	char *(*query)(void *ctx, const char *what, const char *topic_or_null);
};

/* Logs why it fails. A socket that a live daemon holds is an error; a stale one is replaced. */
int clients_open(struct clients **out, struct event_base *base, const struct clients_config *config,
		 const struct clients_ops *ops, void *ctx);
void clients_close(struct clients *clients);

/* A sink or a function below never calls an op or writes to a socket, except clients_flush(). */

/* Gives one event that GosSkip has brought to all the clients with a filter that it matches. */
void clients_deliver_filtered(struct clients *clients, const struct events *event);

/* These answer the client that made the request, if it is still connected. */
void clients_reply(struct clients *clients, const struct return_address *to,
		   const struct events *event);
void clients_no_responders(struct clients *clients, const struct return_address *asker);

/* A publish that was cut short, or a wait for confirmation, may now succeed. */
void clients_progress(struct clients *clients);

/* Whether publishers should pause for some client that has a filter: see is_backlog(). */
bool clients_filters_backlogged(const struct clients *clients);

/* Frees expired state of overlapping subscriptions. Call it about once a second. */
void clients_expire(struct clients *clients);

/* Writes to the clients and resumes stalled ones, once a turn. Returns whether it called an op. */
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
