/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Parses the numbers, units and addresses that users type. Each function accepts the whole string,
 * or returns false and leaves its result alone. None logs, as only the caller knows the option's
 * name.
 */
#ifndef BASE_PARSE_H
#define BASE_PARSE_H

#include "base/addr.h"

/* Decimal digits only, from min to max inclusive. */
bool parse_uint(const char *s, u64 min, u64 max, u64 *value);

/* "500ms", "10s", "1.5m". The units are us, ms, s, m and h, and only zero goes without one. */
bool parse_duration(const char *s, u64 *us);

/* "4096", "64MiB", "1.2MB". K, M and G alone or with "iB" count in 1024s, with "B" in 1000s. */
bool parse_size(const char *s, u64 *bytes);

/* yes, true, on, 1 and their opposites, in any letter case. */
bool parse_bool(const char *s, bool *value);

struct host_port {
	char host[254]; /* a name or a numeric address, without brackets */
	u16 port;
};

/* "host", "host:port", "[::1]", "[::1]:port" or "::1". Port 0 is refused. */
bool parse_host_port(const char *s, u16 default_port, struct host_port *result);

/* The same for numeric addresses. ":port" stands for all addresses. */
bool parse_addr(const char *s, u16 default_port, struct addr *addr);

#endif
