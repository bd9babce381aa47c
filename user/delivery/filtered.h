/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of a filtered event: an event as GosSkip carries it to filters, sealed end to end. */
#ifndef DELIVERY_FILTERED_H
#define DELIVERY_FILTERED_H

#include "delivery/seal.h"
#include "overlay/gosskip/gosskip.h"

/* The only kind so far. A later release's kind decodes without error, with only `kind` set. */
#define FILTERED_EVENT 1

struct filtered_event {
	u8 kind;
	char topic[VINE_MAX_TOPIC + 1];
	struct origin origin;
	u64 seq;
	struct record record; /* borrowed */
};

/* Whether GosSkip can carry the event. Filters get a larger one from their groups' streams. */
bool filtered_fits(const struct source *source, const struct record *record);

/* Returns the length. */
size_t filtered_seal(struct sealer *sealer, u8 buf[GOSSKIP_MAX_PAYLOAD],
		     const struct filtered_event *filtered);

/* Unseals and validates the event. Its record points into `plain`. */
bool filtered_open(const struct sealer *sealer, struct filtered_event *filtered,
		   u8 plain[PLAIN_MAX_BYTES], const u8 *buf, size_t len);
bool filtered_decode(struct filtered_event *filtered, const u8 *plain, size_t len);

#endif
