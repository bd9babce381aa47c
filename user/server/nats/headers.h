/* SPDX-License-Identifier: BSD-2-Clause */
/* Turns NATS headers into attributes, which filters can read, and attributes into headers. */
#ifndef SERVER_NATS_HEADERS_H
#define SERVER_NATS_HEADERS_H

#include "base/record.h"
#include "server/nats/subject.h"

#define NATS_HEADERS_VERSION "NATS/1.0"

/* The most that nats_attrs_to_headers() writes. */
#define NATS_MAX_ATTR_HEADERS \
	(sizeof(NATS_HEADERS_VERSION "\r\n\r\n") + ATTRS_MAX_ENCODED + 2 * (size_t)VINE_MAX_ATTRS)

/*
 * Turns each header into an attribute, in order, unless attrs_check() would then refuse the list.
 * Writes at most ATTRS_MAX_ENCODED bytes, and returns how many.
 */
size_t nats_headers_to_attrs(u8 *attrs, struct nats_text headers);

/* Skips attributes that no header can express. Returns the length, or 0 if none is left. */
size_t nats_attrs_to_headers(char *headers, const u8 *attrs, size_t len);

#endif
