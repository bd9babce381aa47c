/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of what GosSkip carries for filters, sealed end to end. */
#ifndef DELIVERY_FILTERED_H
#define DELIVERY_FILTERED_H

#include "delivery/seal.h"
#include "overlay/gosskip/gosskip.h"

/* A parcel of another kind is a later release's. It opens too, with nothing but its kind. */
#define FILTERED_EVENT 1

struct filtered_event {
	u8 kind;
	char topic[VINE_MAX_TOPIC + 1];
	struct origin origin;
	u64 seq;
	struct record record; /* borrowed */
};

/* Filters get an event that does not fit from the streams of their groups. */
bool filtered_fits(const struct source *source, const struct record *record);

/* Returns the length. */
size_t filtered_seal(struct sealer *sealer, u8 buf[GOSSKIP_MAX_PAYLOAD],
		     const struct filtered_event *filtered);

/* Checks it whole. The record stays in plain. */
bool filtered_open(const struct sealer *sealer, struct filtered_event *filtered,
		   u8 plain[PLAIN_MAX_BYTES], const u8 *buf, size_t len);
bool filtered_decode(struct filtered_event *filtered, const u8 *plain, size_t len);

#endif
