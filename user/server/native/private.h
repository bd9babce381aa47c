/* SPDX-License-Identifier: BSD-2-Clause */
/* The state of the native server, which its files share. Only clients.c frees a client. */
#ifndef SERVER_NATIVE_PRIVATE_H
#define SERVER_NATIVE_PRIVATE_H

#include "delivery/overlap.h"
#include "server/index.h"
#include "server/input_buffer.h"
#include "server/native/clients.h"
#include "server/native/listener.h"
#include "server/native/queue.h"

/* A run of a client's events that the subscribers may not have yet. */
struct confirmation {
	struct delivery_ticket *ticket;
	u64 held_before; /* the client's count of held events when the run began */
};

LIST_HEAD(subscriptions, subscription);

struct client {
	TAILQ_ENTRY(client) link, work_link, stalled_link;
	struct clients *clients;
	u64 id;
	int fd;
	struct input_buffer input;
	struct event *writable;
	struct client_queue queue;
	struct subscriptions topics, patterns; /* patterns have wildcards or a filter */
	LIST_HEAD(, client_member) members;

	struct frame publish; /* in the input; its count is the records that are yet to be taken */
	u64 held;	      /* events that the daemon has taken from this client */

	/*
	 * New events join the second run while the first waits. With a single run that kept
	 * growing, a steady publisher would never see any event confirmed.
	 */
	struct confirmation confirmations[2];
	size_t n_confirmations;

	/* The client's overlapping subscriptions that match an event: see overlaps_match(). */
	struct claim *matches;
	u64 matched_in;	 /* the search that made that list */
	u64 filtered_in; /* the last search whose event was offered to the client's filters */

	bool greeted;
	bool wants_headers;
	bool scheduled;	    /* on the work list */
	bool stalled;	    /* waits for clients_progress() */
	bool resume;	    /* was stalled, and is to be tried again */
	bool ack_due;	    /* has not been told the latest counts of held and confirmed events */
	bool socket_full;   /* until the socket is writable */
	bool output_closed; /* nothing more is queued, but what the client wrote is still read */
	bool finished;	    /* the next flush frees the client */
};

/*
 * Gathers small events of one interest and one origin into a single chunk, which the queues of all
 * the interest's subscribers then share. Overlapping subscriptions get their events singly.
 */
struct client_batch {
	const struct interest *interest; /* NULL while empty */
	char origin[VINE_MAX_NAME + 1];
	size_t len; /* of the finished frames */
	u32 events; /* in the finished frames */

	/* The frame that is being written, if count is not 0. */
	struct encoder frame;
	char topic[VINE_MAX_TOPIC + 1];
	u64 epoch;
	u64 next_seq;
	u32 count;

	u8 bytes[FRAME_BATCH];
};

struct clients {
	struct event_base *base;
	const struct clients_ops *ops;
	void *ctx;
	char *node_name;
	struct listener listener;
	struct event *acceptable, *tick;

	TAILQ_HEAD(, client) all, work, stalled;
	struct map by_id;
	u64 last_id;
	struct input_budget input_budget;

	void *interests; /* a tsearch() tree */
	size_t n_interests, n_subscriptions, n_members;
	struct index wildcards, filters;
	struct overlap overlap;
	u64 search; /* counts the calls of overlaps_match() */
	struct queue_totals totals;
	struct client_batch batch;

	bool accept_failing;
	bool closing;	/* the daemon is not told of the subscriptions that end */
	bool progress;	/* since the last flush */
	bool called_op; /* in this flush */
};

/* Returns the ops, and notes for clients_flush() that one is being called. */
static inline const struct clients_ops *clients_op(struct clients *clients)
{
	clients->called_op = true;
	return clients->ops;
}

#endif
