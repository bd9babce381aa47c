/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A running node: all of its parts, wired together. Each file calls only those below it:
 *
 *   main.c                      the process: signals, the loop and stopping
 *   daemon.c                    opens the parts, and runs each once a turn
 *   wiring_*.c, reload.c        the callbacks between the parts
 *   metrics.c, query.c          report on the node
 *   keyed.c, tracer.c, rates.c  small parts that need several of the large ones
 */
#ifndef DAEMON_DAEMON_H
#define DAEMON_DAEMON_H

#include "base/keyring.h"
#include "base/routes.h"
#include "config/config.h"
#include "daemon/batching.h"
#include "session/handshake.h"
#include "vine_counters.h"

struct daemon {
	const struct config *config;
	struct identity self;
	struct keyring keyring;
	struct route_table routes;
	struct event_base *base;
	struct event *datapath_event;

	struct datapath *dp;
	struct sessions *sessions;
	struct overlay *overlay;
	struct gosskip *gosskip; /* part of the overlay */
	struct delivery *delivery;
	struct keyed *keyed;
	struct clients *clients; /* NULL once the node is stopping */
	struct nats *nats;	 /* or NULL; closed with the clients */
	struct joiner *joiner;
	struct rates *rates;
	struct tracer *tracer;
	struct http *metrics; /* or NULL; closed with the clients */

	u64 started_us;
	u64 tick_us;
	u64 trim_us;
	struct batching batching;
	u64 malformed; /* malformed messages from members */
	u64 bad_keyed; /* keyed datagrams that were malformed or not authentic */
	struct vine_counters counted_drops; /* those already added to the datapath's counters */
	bool rerouted;			    /* a route has changed since delivery last ran */
	bool joined;
	bool name_taken;
};

/* Logs why it fails. The configuration outlives the node. */
int daemon_open(struct daemon *daemon, const struct config *config, const struct keyring *keyring,
		struct event_base *base);

/* Does what is due and sends what is queued. Returns when to be called next. */
u64 daemon_turn(struct daemon *daemon);

/* Takes no more from clients, so that what they have published can drain. */
void daemon_close_clients(struct daemon *daemon);

/* With keep, the node tells no peer that it leaves, and a pinned datapath goes on forwarding. */
void daemon_close(struct daemon *daemon, bool keep);

#endif
