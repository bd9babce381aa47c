/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Carries streams over a simulated network: runs the daemon's delivery code and the datapath's
 * forwarding rule on its nodes, under its faults. The caller owns the network, and runs it through
 * carrier_run() from now on.
 */
#ifndef SIM_CARRIER_H
#define SIM_CARRIER_H

#include "base/timers.h"
#include "delivery/delivery.h"
#include "sim/network.h"

/* A node's streams. */
struct sim_host {
	struct carrier *carrier;
	struct sim_node *node;
	struct delivery *delivery;
	struct timer timer;
	struct map seen;    /* the duplicate filter */
	u64 clock_ahead_us; /* of the network's; may grow at any time */
	u64 rate_mbit;	    /* of all that it sends, or 0 for no limit */
	u64 busy_us;	    /* when its queue is empty */
	u64 receive_mbit;   /* the same two for what it receives */
	u64 receive_busy_us;
	size_t largest_datagram; /* that its link carries either way; may change at any time */
	bool riding;	  /* what it sends now shares a datagram with the overlay's message */
	bool overlay_due; /* delivery has called into the overlay */
	bool backlogged;
	bool progressed; /* set when a publish or a confirmation is worth another try */

	u64 all_copies; /* received */
	u64 copies_made;
	u64 messages;
};

/* Of the data that hosts have received. */
struct carrier_totals {
	u64 published; /* datagrams that set out */
	u64 all_copies;
	u64 first_copies;
	u64 local_copies; /* first copies that subscribers got */
	u64 local_hops;	  /* the links that those had crossed */
	u64 crossings;	  /* copies that came from another location */
	u64 too_large;	  /* copies that a link lost for their size */
};

struct carrier {
	/* Settings. Any hook may be NULL. */
	size_t history_bytes;
	const struct delivery_limits *limits;
	u64 without_aes;   /* a bit for each node's index, modulo 64 */
	u64 with_jumbo;	   /* likewise */
	bool fixed_routes; /* the caller writes the routes, and the overlay is not asked */
	bool (*on_copy)(struct carrier *carrier, u8 *payload, size_t len); /* false loses it */
	void (*on_live)(struct sim_host *host, void *cookie);
	void (*on_events)(struct sim_host *host, void *cookie, const struct events *events);
	void (*on_filtered)(struct sim_host *host, const struct events *event); /* brings GosSkip */
	void (*on_gap)(struct sim_host *host, void *cookie, const struct source *source, u64 lost);
	/* The event is NULL if nobody subscribes. */
	void (*on_reply)(struct sim_host *host, const struct return_address *to,
			 const struct events *event);
	void *owner; /* for the hooks */

	struct network *network;
	struct keyring keyring;
	struct map hosts; /* by the node's index */
	struct timers packets;
	struct timers timers;
	struct carrier_totals totals;
	u64 packets_sent; /* that would not have left anyway */
	u64 bytes_sent;	  /* of all payloads and messages */
	u64 overflows;	  /* of the hosts' queues before limited rates */
};

void carrier_init(struct carrier *carrier, struct network *network);
void carrier_free(struct carrier *carrier);
void carrier_run(struct carrier *carrier, u64 duration_us);

/* Makes it on first use. */
struct sim_host *carrier_host(struct carrier *carrier, struct sim_node *node);

/* The host's time, for a call into its delivery. The host runs again after that call. */
u64 sim_host_enter(struct sim_host *host);

/* With no filter and no cookie. */
struct delivery_sub *sim_host_subscribe(struct sim_host *host, const char *pattern);

#endif
