/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of what GosSkip carries for the daemon, sealed end to end. */
#ifndef DAEMON_PARCEL_H
#define DAEMON_PARCEL_H

#include "delivery/seal.h"
#include "overlay/gosskip/gosskip.h"

enum parcel_kind {
	PARCEL_TOPIC = 1, /* for wildcards: the topic has a stream */
	PARCEL_EVENT = 2, /* for filters */
	PARCEL_NOTICE =
		3, /* for filters: the attributes of an event that is too large to come along */
};

struct parcel {
	enum parcel_kind kind;
	char topic[VINE_MAX_TOPIC + 1];
	struct origin origin;
	u64 seq;
	u64 idle_us;	      /* since the stream's last event */
	struct record record; /* borrowed */
};

/* Both ends decide by this whether a filter gets an event from a parcel or from its stream. */
bool parcel_holds(const struct source *source, const struct record *record);

/* Returns the length. */
size_t parcel_seal(struct sealer *sealer, u8 buf[PARCEL_MAX_BYTES], const struct parcel *parcel);

/* Checks it whole. The record stays in plain. */
bool parcel_open(const struct sealer *sealer, struct parcel *parcel, u8 plain[PLAIN_MAX_BYTES],
		 const u8 *buf, size_t len);
bool parcel_decode(struct parcel *parcel, const u8 *plain, size_t len);

/* A parcel of a later release opens too, with nothing but its kind. */
bool parcel_is_known(const struct parcel *parcel);

#endif
