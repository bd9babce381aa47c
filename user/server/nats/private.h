/* SPDX-License-Identifier: BSD-2-Clause */
/* The state of the NATS server, which its files share. */
#ifndef SERVER_NATS_PRIVATE_H
#define SERVER_NATS_PRIVATE_H

#include "base/clock.h"
#include "delivery/delivery.h"
#include "server/index.h"
#include "server/input_buffer.h"
#include "server/nats/nats.h"
#include "server/nats/output.h"
#include "server/nats/parser.h"
#include "server/nats/returns.h"
#include "server/nats/token.h"

#define NATS_MAX_CONNECTIONS 1024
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

struct nats_connection {
	struct nats *nats;
	LIST_ENTRY(nats_connection) link;
	TAILQ_ENTRY(nats_connection) in_due, in_stalled;
	int fd;
	u32 id;
	u32 requests;
	struct addr peer;
	struct event *writable;
	struct input_buffer input;
	struct nats_output output;

	/* These describe the first command in the input, if it is a publish that has to wait. */
	bool is_stalled;       /* on the list of those that wait for progress in delivery */
	bool is_acknowledged;  /* its +OK has been sent */
	struct record wrapped; /* its record if large, kept so that a retry need not copy it */

	bool is_authorized;
	bool verbose, echo, headers, no_responders;

	void *by_sid; /* a tsearch() tree */
	LIST_HEAD(, nats_sub) subs, spent;
	LIST_HEAD(, nats_sub) handing;	/* members with jobs in the output */
	TAILQ_HEAD(, nats_sub) awaited; /* subscriptions that are not yet live, oldest first */
	u64 pings, pongs;		/* received and sent */

	u64 opened_us, heard_us;
	unsigned int unanswered_pings;

	bool ignores_input; /* after a fatal error */
	bool input_has_ended;
	bool is_due;	 /* on the list for nats_flush() */
	bool is_blocked; /* the socket takes no more for now */
	bool is_closing; /* nothing is added to the output */
	bool is_shut;	 /* our half of the socket is shut down */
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
	struct nats_connections due, stalled;
	struct input_budget input_budget;

	void *by_pattern; /* a tsearch() tree of the shared interests */
	struct index wildcards;
	struct nats_returns returns;
	const struct nats_connection *publisher; /* set while delivery takes its events */

	bool has_progressed;
	bool has_called_delivery;
	struct nats_stats stats;
	u8 scratch[RECORD_MAX_HEADER + NATS_INPUT_BYTES];
};

#endif
