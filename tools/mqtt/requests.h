/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Remembers where the replies to the latest requests go. A request may have any number of replies
 * at any time, so one is forgotten only to make room. All zeroes is an empty table.
 */
#ifndef MQTT_REQUESTS_H
#define MQTT_REQUESTS_H

#include "base/map.h"

#define MAX_REQUESTS 16384
#define MAX_REQUEST_BYTES (16 * MIB)

struct bridge_request {
	struct bridge_request *next; /* the one that came after it */
	u64 number;
	const char *reply_to;	 /* a Response Topic, or libvine's string */
	const void *correlation; /* NULL if the request had no Correlation Data */
	u16 correlation_len;
	size_t bytes;
};

struct requests {
	struct map by_number;
	struct bridge_request *oldest, *newest;
	size_t bytes;
};

/* Copies what it is given. The number is new. At either bound the oldest requests are forgotten. */
void requests_add(struct requests *requests, u64 number, const char *reply_to,
		  const void *correlation, u16 correlation_len);

/* NULL, or valid until the next requests_add(). */
const struct bridge_request *requests_find(const struct requests *requests, u64 number);

void requests_clear(struct requests *requests);

#endif
