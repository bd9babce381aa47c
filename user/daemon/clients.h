/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The daemon's side of the client socket: it owns the connections, knows which client wants which
 * topic, and queues events for each within a bound. It checks all that clients send.
 */
#ifndef DAEMON_CLIENTS_H
#define DAEMON_CLIENTS_H

#include "base/record.h"

struct clients;
struct event_base;

struct clients_config {
	const char *run_dir; /* made if missing */
	const char *group;   /* may use the socket too, if not NULL */
	const char *node_name;
};

/* These may call the clients_ functions below, except clients_close(). */
struct clients_ops {
	/*
	 * A distinct pair has its first subscriber, or has lost its last. Where is NULL or the text
	 * of a well-formed filter. For a feed it is always NULL, as feeds are filtered here.
	 */
	void (*subscribe)(void *ctx, const char *pattern, const char *where);
	void (*unsubscribe)(void *ctx, const char *pattern, const char *where);

	/*
	 * Takes as many of the records as it can and returns how many; the rest are offered again
	 * after clients_progress(). Sets *mark for confirmed() if it took any. An unpaced publisher
	 * is never slowed.
	 */
	size_t (*publish)(void *ctx, const char *topic, const struct record *records, size_t n,
			  bool unpaced, u64 *mark);

	/* Whether the live subscribers have all up to the mark. Asked again on progress. */
	bool (*confirmed)(void *ctx, const char *topic, u64 mark);

	/* The answer as JSON to be freed, or NULL for a query that it does not know. */
	char *(*query)(void *ctx, const char *what, const char *topic_or_null);
};

/* Logs why it fails. A socket that a live daemon holds is an error; a stale one is replaced. */
int clients_open(struct clients **out, struct event_base *base, const struct clients_config *config,
		 const struct clients_ops *ops, void *ctx);
void clients_close(struct clients *clients);

/* None of the following calls an op or writes to a socket: that is left to clients_flush(). */

/* From now on, what is published and matches arrives. */
void clients_live(struct clients *clients, const char *pattern, const char *where);

/*
 * Consecutive events, of which the first has the number seq, for every client that has a topic or
 * wildcard that matches, with no filter, or that filters this feed.
 */
void clients_deliver(struct clients *clients, const struct source *source, u64 seq,
		     const struct record *records, size_t n);
void clients_gap(struct clients *clients, const struct source *source, u64 lost);

/* For the clients that have a filter that matches, unless they are live on all of the topic. */
void clients_deliver_filtered(struct clients *clients, const struct source *source, u64 seq,
			      const struct record *record);

/* Gives the clients of the pair, if it is live, a gap of unknown size with no origin. */
void clients_missed(struct clients *clients, const char *pattern, const char *where);

/* A publish that was cut short, or a wait for confirmation, may now succeed. */
void clients_progress(struct clients *clients);

/*
 * Whether the topic's publishers should pause for a subscriber that has much queued but is reading
 * briskly. One that is stopped or slow never counts: it gets gaps once its queue is full.
 */
bool clients_backlogged(struct clients *clients, const char *topic);

/* Call it once a turn of the event loop. Returns whether it called an op. */
bool clients_flush(struct clients *clients);

struct clients_stats {
	size_t clients;
	size_t subscriptions; /* distinct pairs */
	size_t queued_bytes;
	u64 overflowed; /* events left out of a full queue */
};

struct clients_stats clients_stats(const struct clients *clients);

#endif
