/* SPDX-License-Identifier: BSD-2-Clause */
/* A running node: all of its parts, wired together. */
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
	struct nats *nats;	 /* or NULL; it goes with the clients */
	struct joiner *joiner;
	struct rates *rates;
	struct tracer *tracer;
	struct metrics *metrics; /* or NULL; it goes with the clients */

	u64 started_us;
	u64 tick_us;
	u64 trim_us;
	struct batching batching;
	u64 malformed; /* messages from members */
	u64 bad_parcels;
	struct vine_counters passed_on; /* the drops that the datapath has been told of */
	bool rerouted;			/* since delivery last ran */
	bool joined;
	bool name_taken;
};

/* Logs why it fails. The configuration outlives the node. */
int daemon_open(struct daemon *daemon, const struct config *config, const struct keyring *keyring,
		struct event_base *base);

/* Does what is due and sends what is queued. Returns when to be called next. */
u64 daemon_turn(struct daemon *daemon);

void daemon_set_keys(struct daemon *daemon, const struct keyring *keyring);

/* Takes no more from clients, so that what they have published can drain. */
void daemon_close_clients(struct daemon *daemon);

/* With keep, it slips away unannounced and leaves a pinned datapath forwarding. */
void daemon_close(struct daemon *daemon, bool keep);

#endif
