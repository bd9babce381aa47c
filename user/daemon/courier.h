/* SPDX-License-Identifier: BSD-2-Clause */
/* Sends and receives GosSkip's parcels, and keeps the datapath's ordered table in step with it. */
#ifndef DAEMON_COURIER_H
#define DAEMON_COURIER_H

#include "base/datagram.h"
#include "base/record.h"

/* A keyed message for a peer that the datapath cannot reach yet: this byte, the key, the message.
 */
#define MESSAGE_KEYED 192

struct courier;
struct daemon;

/* Sets daemon->gosskip. The numbers are random. */
struct courier *courier_new(struct daemon *daemon, u64 stream, u64 salt);
void courier_free(struct courier *c);

/* How many of n events may be published now. */
size_t courier_room(const struct courier *c, const char *topic, size_t n);

/* For delivery's ops of these names. */
void courier_announce(struct courier *c, const char *topic, u64 idle_us);
void courier_published(struct courier *c, const struct source *source, u64 seq,
		       const struct record *records, size_t n);

/*
 * A mark stands for the parcels made so far, and settles when none of them is under way. It has so
 * many bits, and any above them are ignored. One that is very old may stand for later parcels.
 */
#define COURIER_MARK_BITS 16
u64 courier_mark(const struct courier *c);
bool courier_has_settled(const struct courier *c, u64 mark);

/* These return false for what is malformed or not authentic. */
bool courier_receive(struct courier *c, const struct order_key *key,
		     const struct datagram *datagram);
bool courier_receive_message(struct courier *c, const u8 *msg, size_t len);

/* A session has come or gone. */
void courier_on_peer(struct courier *c);

/* Acts on the parcels that have come, and writes the table if it has changed. Returns when to run
 * next. */
u64 courier_run(struct courier *c);

#endif
