/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of the client server share. Only clients_flush() frees a client. */
#ifndef SERVER_NATIVE_PRIVATE_H
#define SERVER_NATIVE_PRIVATE_H

#include <event2/event.h>

#include "client/selector.h"
#include "delivery/overlap.h"
#include "server/index.h"
#include "server/native/clients.h"
#include "server/native/queue.h"

#define NOT_THE_PROTOCOL "the client does not speak the protocol of libvine"

struct listener {
	struct sockaddr_un addr;
	int lock_fd;
	int fd;
};

/* What a client has sent that has not been acted on. */
struct input {
	u8 *bytes; /* NULL while there is none */
	size_t size, start, end;
	bool large;	      /* the buffer is charged to the budget for large frames */
	bool waiting;	      /* for room in that budget */
	struct frame publish; /* its count is what the daemon has yet to take */
};

/* A run of a client's events that the subscribers may not have yet. */
struct confirmation {
	struct delivery_ticket *ticket;
	u64 held_before;
};

LIST_HEAD(subscriptions, subscription);

struct client {
	TAILQ_ENTRY(client) link, work_link, waiting_link, stalled_link;
	struct clients *clients;
	u64 id;
	int fd;
	struct event *readable, *writable;
	struct input input;
	struct client_queue queue;
	struct subscriptions topics, patterns; /* the second with wildcards or a filter */
	LIST_HEAD(, client_member) members;

	/* The first takes no more events, or a steady publisher would never see any confirmed. */
	struct confirmation confirmations[2];
	size_t n_confirmations;
	u64 held;

	u64 visit;	       /* see client_visit() */
	struct claim *matches; /* in that visit: see overlaps_match() */
	u64 served;	       /* the last visit in which its filters were offered the event */

	bool greeted;
	bool wants_headers;
	bool scheduled;	  /* on the work list */
	bool stalled;	  /* it waits for clients_progress() */
	bool resume;	  /* its input is worth another try */
	bool ack_due;	  /* it has not been told the latest counts */
	bool socket_full; /* until the socket is writable */
	bool deaf;	  /* it has hung up, but what it wrote before is still read */
	bool finished;
};

struct interest {
	struct selector selector; /* first, as an interest is looked up by it */
	struct sink sink;
	struct clients *clients;
	struct filter *filter;
	struct index_entry entry; /* of a wildcard or filter */
	struct subscriptions subscriptions;
	size_t n_subscriptions, n_overlapping;
	void *handle; /* the daemon's */
	bool live;
	char text[];
};

struct subscription {
	LIST_ENTRY(subscription) interest_link, client_link;
	struct interest *interest;
	struct client *client;
	struct claim claim;
	bool overlaps; /* with another that the client has, or has had */
	u32 token;
};

/* One interest's events from one origin gather here, for its subscriptions that do not overlap. */
struct stage {
	const struct interest *interest; /* NULL while empty */
	char origin[VINE_MAX_NAME + 1];
	size_t len; /* of the whole frames */
	u32 events; /* in those */

	/* The frame after them, if count is not 0. */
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

	TAILQ_HEAD(, client) all, work, waiting, stalled;
	struct map by_id;
	u64 last_id;
	size_t large_input_bytes;

	void *interests; /* a tsearch() tree */
	size_t n_interests, n_subscriptions, n_members;
	struct index wildcards, filters;
	struct overlap overlap;
	u64 visit;
	struct queue_totals totals;
	struct stage stage;

	bool accept_failing;
	bool closing; /* the daemon is not told of the subscriptions that end */
	bool progress;
	bool busy; /* an op may be running */
	bool called_op;
};

/* clients.c */
void client_schedule(struct client *client);
void client_send(struct client *client, const struct frame *frame);
/* Fills in the frame's topic and origin. What it holds is never turned into a gap. */
void client_send_record(struct client *client, struct frame *frame, const struct source *source,
			const struct record *record);
void client_send_gap(struct client *client, const struct source *source, u64 lost);
void client_finish(struct client *client);
void client_set_stalled(struct client *client, bool stalled);
/* Logs the reason, tells the client if it listens, and finishes it. */
void client_dismiss(struct client *client, int error, const char *reason);
/* Brings the queues back within their common bound. */
void clients_trim(struct clients *clients);

/* listener.c */
int listener_open(struct listener *listener, const struct clients_config *config);
void listener_close(struct listener *listener);

/* input.c */
void input_readable(evutil_socket_t fd, short what, void *arg);
void input_resume(struct client *client);
void input_release(struct client *client);

/* requests.c */
void request_handle(struct client *client, const struct frame *frame);
/* Offers the rest of input.publish. Returns whether the client may send more. */
bool request_continue(struct client *client);
void confirmations_check(struct client *client);
void confirmations_clear(struct client *client);
u64 confirmations_reached(const struct client *client);

/* replies.c. Returns whether the record of a request or a response was taken. */
bool replies_offer(struct client *client, const struct frame *frame, const struct record *record,
		   struct delivery_ticket **ticket);

/* members.c. The first returns why not, or NULL. With no selector the second leaves all. */
const char *members_join(struct client *client, const struct selector *selector, u32 token);
void members_leave(struct client *client, const struct selector *selector);
void members_on_taken(struct client *client, u32 token);

/* topics.c */
void topics_send_live(struct client *client, const struct selector *selector, u32 token);
void topics_subscribe(struct client *client, const struct frame *request);
void topics_unsubscribe(struct client *client, const struct frame *request);
void topics_leave_all(struct client *client);
struct interest *interest_find(const struct clients *clients, const char *pattern,
			       const char *where);
bool interest_matches(const struct interest *interest, const struct events *event);

static inline bool interest_is_pattern(const struct interest *interest)
{
	return interest->entry.shelf;
}

/* overlap.c. The first two take a subscription that is on no list. */
void overlaps_add(struct subscription *sub);
void overlaps_remove(struct subscription *sub);
/* Begins a visit, and prepares for offering the event to one client, or with NULL to any. */
void overlaps_match(struct clients *clients, const struct events *event, const struct client *only);
/* These return whether the client gets the event now. */
bool overlaps_offer(struct subscription *sub, const struct events *event);
bool overlaps_offer_filtered(struct client *client, const struct events *event);

/* events.c */
void stage_flush(struct clients *clients);
void events_give(struct subscription *sub, const struct events *event);

/* Whether this is the first call for the client since clients->visit was raised. */
static inline bool client_visit(struct client *client)
{
	bool first = client->visit != client->clients->visit;

	client->visit = client->clients->visit;
	return first;
}

/* The ops, for one call. */
static inline const struct clients_ops *clients_op(struct clients *clients)
{
	clients->called_op = true;
	return clients->ops;
}

static inline struct frame frame_with_text(enum frame_type type, int error, const char *text)
{
	return (struct frame){
		.type = type, .error = (u16)error, .text = text, .text_len = strlen(text)
	};
}

#endif
