/* SPDX-License-Identifier: BSD-2-Clause */
/* An event on its way between a client and the network. A record borrows what it points to. */
#ifndef BASE_RECORD_H
#define BASE_RECORD_H

#include "base/base.h"

/* Attributes travel as "name\0value\0" pairs, and only the two ends look inside. */
#define ATTRS_MAX_ENCODED (VINE_MAX_ATTR_BYTES + 2 * VINE_MAX_ATTRS)

struct record {
	const u8 *attrs;
	size_t attrs_len;
	const u8 *payload;
	size_t payload_len;
};

/* Whose events these are. Each source numbers its events from 1. */
struct source {
	const char *topic;
	const char *origin;
	u64 epoch;
};

/* In place of a count of lost events. */
#define LOST_UNKNOWN UINT64_MAX

#endif
