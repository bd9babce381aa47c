/* SPDX-License-Identifier: BSD-2-Clause */
/* GosSkip's transport: carries its keyed messages, and keeps the datapath's ordered table. */
#ifndef DAEMON_KEYED_H
#define DAEMON_KEYED_H

#include "base/datagram.h"

/* For a peer that the datapath cannot reach yet: this byte, the key, and the message. */
#define MESSAGE_KEYED 192

struct daemon;
struct keyed;

/* Sets daemon->gosskip, and attaches that to delivery. The numbers are random. Freed with free().
 */
struct keyed *keyed_new(struct daemon *daemon, u64 stream, u64 salt);

/* These return false for what is malformed or not authentic. */
bool keyed_receive_datagram(struct keyed *k, const struct order_key *key,
			    const struct datagram *datagram);
bool keyed_receive_message(struct keyed *k, const u8 *msg, size_t len);

/* A session has come or gone. */
void keyed_on_peer(struct keyed *k);

/* Writes the table if it has changed. Returns when to run next. */
u64 keyed_run(struct keyed *k);

#endif
