/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * GosSkip's transport. It carries the messages that are routed by key, and copies GosSkip's routing
 * table to the datapath, so that relays forward them in the kernel.
 */
#ifndef DAEMON_KEYED_H
#define DAEMON_KEYED_H

#include "base/datagram.h"

/* The control message for a peer that keyed datagrams cannot reach: this byte, key and message. */
#define MESSAGE_KEYED 192

struct daemon;
struct keyed;

/*
 * Sets daemon->gosskip, and attaches it to delivery. stream and salt must be random. The result is
 * freed with free().
 */
struct keyed *keyed_new(struct daemon *daemon, u64 stream, u64 salt);

/* These return false for what is malformed or not authentic. */
bool keyed_receive_datagram(struct keyed *k, const struct order_key *key,
			    const struct datagram *datagram);
bool keyed_receive_message(struct keyed *k, const u8 *msg, size_t len);

/* A session has opened or closed, which may change the table. */
void keyed_on_peer(struct keyed *k);

/* Writes the table if it has changed. Returns when to run next. */
u64 keyed_run(struct keyed *k);

#endif
