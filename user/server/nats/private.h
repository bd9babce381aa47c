/* SPDX-License-Identifier: BSD-2-Clause */
/* What the files of the NATS server share. */
#ifndef SERVER_NATS_PRIVATE_H
#define SERVER_NATS_PRIVATE_H

#include <event2/event.h>

#include "base/clock.h"
#include "delivery/delivery.h"
#include "server/index.h"
#include "server/nats/nats.h"
#include "server/nats/output.h"
#include "server/nats/parser.h"
#include "server/nats/returns.h"
#include "server/nats/token.h"
#include "server/sink.h"

#define NATS_MAX_CONNECTIONS 1024
#define NATS_MAX_SIDS 65536 /* of all connections together */
#define NATS_MAX_NAME 255   /* of a sid or a queue */
#define NATS_INPUT_BYTES (64 * KIB)

/* Each has nats-server's spelling, as client libraries compare the text. */
#define NATS_ERR_AUTH "Authorization Violation"
#define NATS_ERR_AUTH_TIMEOUT "Authentication Timeout"
#define NATS_ERR_CONNECTIONS "maximum connections exceeded"
#define NATS_ERR_LINE "maximum control line exceeded"
#define NATS_ERR_NO_HEADERS "no responders requires headers support"
#define NATS_ERR_PARSER "Parser Error"
#define NATS_ERR_PAYLOAD "Maximum Payload Violation"
#define NATS_ERR_PROTOCOL "invalid client protocol"
#define NATS_ERR_PUBLISH_SUBJECT "Invalid Publish Subject"
#define NATS_ERR_STALE "Stale Connection"
#define NATS_ERR_SUBJECT "Invalid Subject"
#define NATS_ERR_SUBSCRIPTIONS "maximum subscriptions exceeded"
#define NATS_ERR_VERB "Unknown Protocol Operation"

/* What delivery knows as one subscription: a pattern that sids share, or one member of a group. */
struct nats_interest {
	struct sink sink;
	struct nats *nats;
	LIST_HEAD(, nats_sub) subs;
	struct delivery_sub *subscription;
	struct delivery_member *member;
	struct index_entry entry; /* of a shared wildcard */
	bool is_member;
	bool is_live;
	char pattern[];
};

/* One sid. */
struct nats_sub {
	struct nats_connection *connection;
	struct nats_interest *interest;
	LIST_ENTRY(nats_sub) in_interest;
	LIST_ENTRY(nats_sub) in_connection; /* among its subs, or its spent ones */
	TAILQ_ENTRY(nats_sub) in_awaited;
	LIST_ENTRY(nats_sub) in_handing;
	u64 pings_before;
	u64 messages, max_messages;
	bool is_awaited;
	bool is_spent; /* it gets no more, and waits to be freed */

	/* Of a member: where in the connection's output each job ends that is not yet written. */
	u64 *job_ends;
	size_t n_jobs, jobs_room;

	size_t sid_len;
	char sid[];
};

struct nats_input {
	char *bytes;
	size_t start, end, size;
	size_t wanted; /* for a large command, while others use the room */
	u64 granted_us;
	bool is_stalled;      /* the first command waits for delivery */
	bool is_acknowledged; /* the first command has had its +OK */
	bool is_ignored;      /* after a fatal error */
	bool has_ended;

	/* The first command's large record, so that it is not copied anew for each attempt. */
	struct record wrapped;
};

struct nats_connection {
	struct nats *nats;
	LIST_ENTRY(nats_connection) link;
	TAILQ_ENTRY(nats_connection) in_due, in_stalled, in_waiting;
	int fd;
	u32 id;
	u32 requests;
	struct addr peer;
	struct event *readable, *writable;
	struct nats_input input;
	struct nats_output output;

	bool is_authorized;
	bool verbose, echo, headers, no_responders;

	void *by_sid; /* a tsearch() tree */
	LIST_HEAD(, nats_sub) subs, spent;
	LIST_HEAD(, nats_sub) handing;	/* members with jobs in the output */
	TAILQ_HEAD(, nats_sub) awaited; /* not yet live, oldest first */
	u64 pings, pongs;

	u64 opened_us, heard_us;
	unsigned int unanswered_pings;

	bool is_due;	 /* for nats_flush() */
	bool is_blocked; /* the socket takes no more for now */
	bool is_closing; /* nothing is added to the output */
	bool is_shut;	 /* the output has ended */
	u64 closing_us;
};

TAILQ_HEAD(nats_connections, nats_connection);

struct nats {
	struct nats_config config;
	struct nats_token token;
	struct event_base *base;
	struct delivery *delivery;
	struct evconnlistener *listener;
	bool accept_failing;

	LIST_HEAD(, nats_connection) connections;
	struct map by_id;
	u32 last_id;
	struct nats_connections due, stalled, waiting;
	size_t large_input_bytes;

	void *by_pattern; /* a tsearch() tree of the shared interests */
	struct index wildcards;
	struct nats_returns returns;
	const struct nats_connection *publisher; /* while delivery takes its events */

	bool has_progressed;
	bool has_called_delivery;
	struct nats_stats stats;
	u8 scratch[RECORD_MAX_HEADER + NATS_INPUT_BYTES];
};

/* listener.c */
int nats_listen(struct nats *nats);

/* connection.c. Only the last three call into delivery or free the connection. */
void nats_connection_open(struct nats *nats, int fd, const struct addr *peer);
void nats_connection_schedule(struct nats_connection *connection);

/* Room in the output, or NULL if the connection is closing or has now been dropped as slow. */
char *nats_connection_extend(struct nats_connection *connection, size_t len);
void nats_connection_send(struct nats_connection *connection, const char *text);
void nats_connection_send_ok(struct nats_connection *connection);
void nats_connection_send_error(struct nats_connection *connection, const char *error);

/* Closes it once the output is written. What the client has sent is still published. */
void nats_connection_end(struct nats_connection *connection);

/* The same without writing the output. */
void nats_connection_drop(struct nats_connection *connection);

/* Sends the error and closes the connection, ignoring the rest of its input. */
void nats_connection_fail(struct nats_connection *connection, const char *error);

void nats_connection_flush(struct nats_connection *connection);
void nats_connection_tick(struct nats_connection *connection, u64 now_us);
void nats_connection_free(struct nats_connection *connection);

/* input.c */
void nats_input_readable(evutil_socket_t fd, short what, void *connection);
void nats_input_resume(struct nats_connection *connection);
void nats_input_tick(struct nats_connection *connection, u64 now_us);
void nats_input_release(struct nats_connection *connection);

/* handshake.c */
void nats_send_info(struct nats_connection *connection);
void nats_handle_connect(struct nats_connection *connection, struct nats_text json);

/*
 * publish.c. Takes the command at the start of the input, and perhaps some like it that follow.
 * Returns how many bytes they had, or 0 if it has to wait.
 */
size_t nats_handle_publish(struct nats_connection *connection, const struct nats_command *command);

/* subscriptions.c */
void nats_handle_subscribe(struct nats_connection *connection, const struct nats_command *command);
void nats_handle_unsubscribe(struct nats_connection *connection,
			     const struct nats_command *command);
void nats_handle_ping(struct nats_connection *connection);

/* Counts a message that is now in the output. It does not call into delivery. */
void nats_sub_count(struct nats_sub *sub);

/* Tells delivery of the jobs that have been written and the subscriptions that are spent. */
void nats_subs_settle(struct nats_connection *connection);

/* Ends them all. The jobs that were not written go to other members. */
void nats_subs_clear(struct nats_connection *connection);

/* Visits the shared interests that match. The visitor adds and removes none. */
void nats_interests_match(struct nats *nats, const char *topic,
			  void (*visit)(void *ctx, struct nats_interest *interest), void *ctx);

/* A subscription of the connection's that matches, an inbox by choice and no member; or NULL. */
struct nats_sub *nats_sub_find(struct nats_connection *connection, const char *topic);

/* messages.c */
void nats_give_events(struct nats_interest *interest, const struct events *events);

/* A message from the server itself, if the connection subscribes to the topic. */
void nats_give_answer(struct nats_connection *connection, const char *topic, const char *headers,
		      const char *payload);

#endif
