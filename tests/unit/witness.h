/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Publishes and subscribes on simulated hosts, each with one client, and holds what arrives against
 * the delivery promise: for each subscription by itself, and for the client after overlap.h.
 */
#ifndef TESTS_WITNESS_H
#define TESTS_WITNESS_H

#include "sim/carrier.h"

#define WITNESS_RUNS 48 /* of daemons, indexed as the network's nodes */
#define WITNESS_SLOTS 3 /* for each client's subscriptions */

struct witness_totals {
	u64 received;
	u64 lost;
	u64 uncounted; /* gaps */
};

/* Takes over the carrier's hooks. With tight, the client's marks have little room. */
void witness_begin(struct carrier *carrier, bool tight);
void witness_end(struct witness_totals *totals);

bool witness_is_subscribed(const struct sim_host *host, size_t slot);
void witness_subscribe(struct sim_host *host, size_t slot, const char *pattern, const char *where);
void witness_unsubscribe(struct sim_host *host, size_t slot);

/* The attribute k has the value, unless that is 0. Returns whether the event was taken. */
bool witness_publish(struct sim_host *host, const char *topic, unsigned int k, size_t len,
		     bool unpaced, struct delivery_ticket **ticket);

/* The host was told that every live subscriber has its events so far. They are owed even if it
 * dies. */
void witness_confirmed(const struct sim_host *host);

/* Its events so far are owed to nobody, and the gaps that it causes or gets may be false. */
void witness_excuse(const struct sim_host *host);

/* How many live subscriptions on running hosts match the newest event, and do not have it. */
u32 witness_count_lacking(void);

enum witness_gaps {
	GAPS_TRUE,	 /* a count must be of events that did not come */
	GAPS_FOR_FAULTS, /* and only a death or a partition may cause one */
	GAPS_NONE,
};

/* Fails unless the host's client has every event that it is owed, or a gap that covers it. */
void witness_check(const struct sim_host *host, enum witness_gaps allowed);

#endif
