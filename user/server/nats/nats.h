/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Serves the core NATS client protocol on a TCP port, and turns it into calls of delivery. It owns
 * the listener and the connections. docs/user/nats.md says what a client sees.
 *
 * Each file calls only those below it:
 *
 *   nats.c                      accepts clients, and ends each turn of the loop
 *   lifecycle.c                 opens, flushes, times out and frees a connection
 *   input.c                     reads commands, and hands each to one of the next three
 *   handshake.c, publish.c, subscriptions.c
 *   messages.c                  writes MSG and HMSG
 *   sids.c                      the table of subscriptions
 *   connection.c, output.c      queue bytes for one client
 *
 * The parser, and the files for subjects, headers, return addresses and the token, stand alone.
 */
#ifndef SERVER_NATS_NATS_H
#define SERVER_NATS_NATS_H

#include "base/addr.h"
#include "base/event_header.h"

struct delivery;
struct event_base;
struct nats;

struct nats_config {
	struct addr listen;
	const char *token_file; /* or NULL */
	const char *node_name;	/* outlives the server */
	u64 epoch;
};

/* Logs why it fails. Nothing is served until nats_start(). */
int nats_open(struct nats **out, struct event_base *base, const struct nats_config *config);
void nats_start(struct nats *nats, struct delivery *delivery);

/* Writes what the sockets take at once, and ends the clients' subscriptions. Takes NULL too. */
void nats_close(struct nats *nats);

/* The daemon passes these on from the delivery_ops of the same names. They do not call delivery. */
void nats_progress(struct nats *nats);
void nats_reply(struct nats *nats, const struct events *event);
void nats_no_responders(struct nats *nats, const struct return_address *asker);

/* Call it about once a second, with the time of clock_now_us(). */
void nats_tick(struct nats *nats, u64 now_us);

/* Call it once a turn of the event loop. Returns whether the loop should turn again at once. */
bool nats_flush(struct nats *nats);

struct nats_stats {
	size_t connections;
	size_t subscriptions; /* sids */
	size_t queued_bytes;
	u64 errors; /* -ERR lines sent */
	u64 slow_consumers;
	u64 gaps; /* connections that were closed because they missed events */
};

/* Returns zeroes if nats is NULL. */
struct nats_stats nats_stats(const struct nats *nats);

#endif
