/* SPDX-License-Identifier: BSD-2-Clause */
/* What the parts of the client server share. Only clients_flush() frees a client. */
#ifndef DAEMON_CLIENTS_PRIVATE_H
#define DAEMON_CLIENTS_PRIVATE_H

#include <event2/event.h>

#include "base/map.h"
#include "client/selector.h"
#include "daemon/clients.h"
#include "daemon/clients_index.h"
#include "daemon/clients_queue.h"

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

struct client {
	TAILQ_ENTRY(client) link, work_link, waiting_link, stalled_link;
	struct clients *clients;
	int fd;
	struct event *readable, *writable;
	struct input input;
	struct queue queue;
	LIST_HEAD(, subscription) subscriptions;
	TAILQ_HEAD(confirmations, confirmation) confirmations;
	size_t n_confirmations;
	u64 held;

	u64 id;
	size_t n_filters;
	u64 wary_until_us; /* see struct audience */
	u64 visit;	   /* see client_visit() */
	size_t place;	   /* in the audience that is being made */

	bool greeted;
	bool scheduled;	  /* on the work list */
	bool stalled;	  /* it waits for clients_progress() */
	bool resume;	  /* its input is worth another try */
	bool ack_due;	  /* it has not been told the latest counts */
	bool socket_full; /* until the socket is writable */
	bool deaf;	  /* it has hung up, but what it wrote before is still read */
	bool finished;
};

/* A pattern and filter that some client wants. */
struct interest {
	struct selector selector; /* first, as an interest is looked up by it */
	struct filter *filter;
	struct index_entry entry; /* of a wildcard or filter */
	LIST_HEAD(, subscription) subscriptions;
	bool live;

	/* A filter on a feed rides on an interest in the whole feed, which the daemon knows of. */
	struct interest *feed;
	LIST_HEAD(, interest) riders;
	LIST_ENTRY(interest) rider_link;

	char text[];
};

struct subscription {
	LIST_ENTRY(subscription) interest_link, client_link;
	struct interest *interest;
	struct client *client;
	u32 token;
};

struct member {
	struct client *client;
	bool live;
};

/*
 * The clients that want all of a topic. Until that is live, one that has filters too may be offered
 * an event by both ways. So for a while it is wary: its events are checked one by one.
 */
struct audience {
	const char *topic;
	const struct interest *feed; /* if it has riders */
	size_t n, n_plain;
	struct member members[]; /* the plain, then the wary */
};

/* Consecutive events of one source gather here, to leave as one frame. */
struct stage {
	const struct audience *audience; /* NULL while empty */
	struct frame head;
	struct encoder encoder;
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
	size_t n_clients;
	size_t large_input_bytes;

	void *interests; /* a tsearch() tree */
	size_t n_interests, n_subscriptions;
	struct index wildcards, filters;
	struct map audiences; /* by the hash of the topic */
	size_t audiences_bytes;
	struct map handed; /* the hashes of events that wary clients have had once */
	u64 last_id, visit;
	struct queue_totals totals;
	struct stage stage;

	bool accept_failing;
	bool progress;
	bool busy; /* an op may be running */
	bool called_op;
};

/* clients.c */
void client_schedule(struct client *client);
void client_send(struct client *client, const struct frame *frame);
void client_finish(struct client *client);
void client_set_stalled(struct client *client, bool stalled);
/* Logs the reason, tells the client if it listens, and finishes it. */
void client_dismiss(struct client *client, int error, const char *reason);
/* Brings the queues back within their common bound. */
void clients_trim(struct clients *clients);

/* clients_listener.c */
int listener_open(struct listener *listener, const struct clients_config *config);
void listener_close(struct listener *listener);

/* clients_input.c */
void input_readable(evutil_socket_t fd, short what, void *arg);
void input_resume(struct client *client);
void input_release(struct client *client);

/* clients_requests.c */
void request_handle(struct client *client, const struct frame *frame);
/* Offers the rest of input.publish. Returns whether the client may send more. */
bool request_continue(struct client *client);
void confirmations_check(struct client *client);
void confirmations_clear(struct client *client);
u64 confirmations_reached(const struct client *client);

/* clients_topics.c */
void topics_subscribe(struct client *client, const struct frame *request);
void topics_unsubscribe(struct client *client, const struct frame *request);
void topics_leave_all(struct client *client);
struct interest *interest_find(const struct clients *clients, const char *pattern,
			       const char *where);

/* clients_audience.c. An audience lasts until the next call of either of these two. */
const struct audience *audience_of(struct clients *clients, const char *topic);
void audiences_forget(struct clients *clients);
bool member_is_wary(const struct member *member);
/* Whether a wary member has yet to get the event, which the caller then gives it. */
bool member_lacks(const struct member *member, const struct source *source, u64 seq);

/* clients_events.c */
void stage_flush(struct clients *clients);

/* Whether this is the first call for the client since clients->visit was raised. */
static inline bool client_visit(struct client *client)
{
	bool first = client->visit != client->clients->visit;

	client->visit = client->clients->visit;
	return first;
}

/* The ops, for one call. There are none while the server closes. */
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
