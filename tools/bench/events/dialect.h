/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The bytes of each broker's protocol. With one topic and one size, all that surrounds a payload
 * is known beforehand, so a client only compares: no library could be faster.
 */
#ifndef BENCH_EVENTS_DIALECT_H
#define BENCH_EVENTS_DIALECT_H

#include "bench/events/client.h"

struct phrase {
	size_t len;
	char bytes[160];
};

void phrase_format(struct phrase *phrase, const char *fmt, ...) PRINTF_LIKE(2, 3);

struct dialect {
	bool greets; /* with a line, before any TLS */
	struct phrase hello, welcome;
	struct phrase subscribe, subscribed;
	struct phrase quiet; /* stops the replies to a publisher */
	struct phrase publish, event, end;
	struct phrase ping; /* may come between events, and needs no prompt answer */
};

void dialect_choose(struct dialect *dialect, const struct scenario *scenario);

#endif
