/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What an event may carry in front of its payload: where its replies go, and the headers that a
 * NATS client gave it. Relays do not read it, and a subscriber is shown the payload alone.
 */
#ifndef BASE_EVENT_HEADER_H
#define BASE_EVENT_HEADER_H

#include "base/record.h"

/* Where the replies to a request go. If node is 0, they are published as events on the topic. */
struct return_address {
	u64 node;
	u64 epoch;
	u64 client; /* with request, unique within the requesting daemon */
	u64 request;
	char topic[VINE_MAX_TOPIC + 1]; /* a NATS client's reply subject, or empty */
};

#define RETURN_ADDRESS_MAX_BYTES (2 * sizeof(u64) + 2 * VARINT_MAX_BYTES + 1 + VINE_MAX_TOPIC)

struct event_header {
	bool is_request;
	struct return_address reply_to; /* of a request */
	const u8 *nats; /* borrowed: from "NATS/1.0" to the empty line. It counts as payload. */
	size_t nats_len;
};

_Static_assert(1 + RETURN_ADDRESS_MAX_BYTES + 2 * VARINT_MAX_BYTES <= RECORD_MAX_HEADER,
	       "a record has room for the header");

void put_return_address(struct encoder *e, const struct return_address *address);
void get_return_address(struct decoder *d, struct return_address *address);

/* The size of the buffer that record_wrap() needs. */
static inline size_t record_wrap_room(const struct event_header *header, const struct record *body)
{
	return RECORD_MAX_HEADER + header->nats_len + body->payload_len;
}

/* Copies the header and the body's payload into the buffer. The attributes stay where they are. */
struct record record_wrap(u8 *buf, const struct event_header *header, const struct record *body);

/*
 * Returns the record without its header, and decodes that. If the header is missing or malformed,
 * *header is empty.
 */
struct record record_unwrap(const struct record *record, struct event_header *header);

#endif
