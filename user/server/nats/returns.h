/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A NATS client replies by publishing on a subject, but Grapevine sends a reply to a return
 * address. This table gives each address a topic, and finds the address from the topic. All zeroes
 * is an empty table.
 */
#ifndef SERVER_NATS_RETURNS_H
#define SERVER_NATS_RETURNS_H

#include "base/event_header.h"
#include "base/map.h"

/* A full table forgets its oldest address. A reply to that travels as an ordinary, slower event. */
#define NATS_MAX_RETURNS 16384

struct nats_returns {
	struct return_address *ring; /* made on first use */
	size_t next;
	struct map by_topic;
};

/* Whether the topic's subject starts with "_INBOX.". Only such topics have addresses. */
bool nats_is_inbox(const char *topic);

/* Fills in the topic on which to reply. Returns false if the address allows no reply. */
bool nats_returns_add(struct nats_returns *returns, const struct return_address *address,
		      char *topic);

bool nats_returns_find(const struct nats_returns *returns, const char *topic,
		       struct return_address *address);
void nats_returns_clear(struct nats_returns *returns);

#endif
