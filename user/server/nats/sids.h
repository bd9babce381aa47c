/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The table of the NATS clients' subscriptions, which the protocol names by sids. It also holds
 * back each PONG until the earlier subscriptions are live. Nothing here calls delivery.
 */
#ifndef SERVER_NATS_SIDS_H
#define SERVER_NATS_SIDS_H

#include "server/nats/private.h"
#include "server/sink.h"

/* One subscription in delivery: a pattern that sids share, or one member of a queue group. */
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
	LIST_ENTRY(nats_sub) in_connection; /* on the connection's subs, or on its spent */
	TAILQ_ENTRY(nats_sub) in_awaited;
	LIST_ENTRY(nats_sub) in_handing;
	u64 pings_before; /* PINGs that the client had sent before this SUB */
	u64 messages, max_messages;
	bool is_awaited;
	bool is_spent; /* gets no more messages, and waits to be freed */

	/* For a member: the offset in the connection's output at which each unwritten job ends. */
	u64 *job_ends;
	size_t n_jobs, jobs_room;

	size_t sid_len;
	char sid[];
};

/*
 * With is_member, the interest serves one member of a queue group. Otherwise all sids with that
 * pattern share it, and nats_interest_find() finds it.
 */
struct nats_interest *nats_interest_new(struct nats *nats, const char *pattern, bool is_member);
void nats_interest_free(struct nats_interest *interest);
struct nats_interest *nats_interest_find(const struct nats *nats, const char *pattern);

/* Visits the shared interests that match. The visitor must not add or remove any. */
void nats_interests_match(struct nats *nats, const char *topic,
			  void (*visit)(void *ctx, struct nats_interest *interest), void *ctx);

struct nats_sub *nats_sub_new(struct nats_connection *connection, struct nats_interest *interest,
			      const char *sid);
struct nats_sub *nats_sub_by_sid(const struct nats_connection *connection, const char *sid);

/* A subscription of the connection that matches, or NULL. Prefers an inbox, and skips members. */
struct nats_sub *nats_sub_find(struct nats_connection *connection, const char *topic);

/* Counts a message that is now in the output. The last one that UNSUB allows spends the sid. */
void nats_sub_count(struct nats_sub *sub);

/* Ends the subscription's messages and frees its sid for reuse. subscriptions.c frees it later. */
void nats_sub_spend(struct nats_sub *sub);

/* The subscription is live or spent, so no PONG waits for it any longer. */
void nats_sub_stop_awaiting(struct nats_sub *sub);
void nats_handle_ping(struct nats_connection *connection);

#endif
