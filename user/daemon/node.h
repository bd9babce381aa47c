/* SPDX-License-Identifier: BSD-2-Clause */
/* A running node: all of its parts, wired together. */
#ifndef DAEMON_NODE_H
#define DAEMON_NODE_H

#include "base/keyring.h"
#include "base/routes.h"
#include "daemon/config.h"
#include "daemon/handshake.h"

struct node {
	const struct config *config;
	struct identity self;
	struct keyring keyring;
	struct route_table routes;
	struct event_base *base;
	struct event *datapath_event;

	struct datapath *dp;
	struct sessions *sessions;
	struct overlay *overlay;
	struct delivery *delivery;
	struct clients *clients; /* NULL once the node is stopping */
	struct joiner *joiner;
	struct rates *rates;

	u64 started_us;
	u64 tick_us;
	u64 malformed; /* messages from members */
	bool joined;
	bool name_taken;
};

/* Logs why it fails. The configuration outlives the node. */
int node_open(struct node *node, const struct config *config, const struct keyring *keyring,
	      struct event_base *base);

/* Does what is due and sends what is queued. Returns when to be called next. */
u64 node_turn(struct node *node);

void node_set_keys(struct node *node, const struct keyring *keyring);

/* Takes no more from clients, so that what they have published can drain. */
void node_close_clients(struct node *node);

/* With keep, it slips away unannounced and leaves a pinned datapath forwarding. */
void node_close(struct node *node, bool keep);

#endif
