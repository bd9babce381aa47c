/* SPDX-License-Identifier: BSD-2-Clause */
/* An event on its way between a client and the network. A record borrows what it points to. */
#ifndef BASE_RECORD_H
#define BASE_RECORD_H

#include "base/blob.h"
#include "base/codec.h"

/* Attributes are encoded as "name\0value\0" pairs. */
#define ATTRS_MAX_ENCODED (VINE_MAX_ATTR_BYTES + 2 * VINE_MAX_ATTRS)

struct record {
	const u8 *attrs;
	size_t attrs_len;
	const u8 *payload;
	size_t payload_len;
	bool has_header; /* at the start of the payload: see event_header.h */
};

/* A payload that starts with an event header may exceed VINE_MAX_PAYLOAD by this much. */
#define RECORD_MAX_HEADER 512
#define RECORD_MAX_PAYLOAD (RECORD_MAX_HEADER + VINE_MAX_PAYLOAD)

/* On the wire, has_header is this bit in the length of the attributes. */
#define RECORD_HAS_HEADER ((u64)1 << 13)

static inline u64 record_first_field(const struct record *record)
{
	return record->attrs_len | (record->has_header ? RECORD_HAS_HEADER : 0);
}

/* Encodes all of a record but its payload. */
static inline void put_record_head(struct encoder *e, const struct record *record)
{
	put_varint(e, record_first_field(record));
	put_varint(e, record->payload_len);
	put_bytes(e, record->attrs, record->attrs_len);
}

/* The client socket and the network encode records alike. */
static inline void put_record(struct encoder *e, const struct record *record)
{
	put_record_head(e, record);
	put_bytes(e, record->payload, record->payload_len);
}

static inline void get_record(struct decoder *d, struct record *record)
{
	u64 first = get_bounded(d, SIZE_MAX);

	record->has_header = first & RECORD_HAS_HEADER;
	record->attrs_len = first & ~RECORD_HAS_HEADER;
	record->payload_len = get_bounded(d, SIZE_MAX);
	record->attrs = get_bytes(d, record->attrs_len);
	record->payload = get_bytes(d, record->payload_len);
}

static inline size_t record_bytes(const struct record *record)
{
	return record->attrs_len + record->payload_len;
}

/* Copies the contents to a buffer of record_bytes(), and returns a record that points there. */
static inline struct record record_copy(u8 *buf, const struct record *record)
{
	struct encoder e = ENCODER(buf, record_bytes(record));

	put_bytes(&e, record->attrs, record->attrs_len);
	put_bytes(&e, record->payload, record->payload_len);
	return (struct record){ buf, record->attrs_len, buf + record->attrs_len,
				record->payload_len, record->has_header };
}

/* A topic, as one run of one node publishes on it. Each source numbers its events from 1. */
struct source {
	const char *topic;
	const char *origin;
	u64 epoch;
};

/* Consecutive events of one source. */
struct events {
	struct source source;
	u64 seq; /* of the first */
	const struct record *records;
	size_t n;

	/*
	 * When the last event was published, on the receiver's clock. This is an estimate, which
	 * may be late but is never early.
	 */
	u64 published_us;
	struct blob *blob; /* holds the payloads, or NULL if they are valid only during the call */
};

/* In place of a count of lost events. */
#define LOST_UNKNOWN UINT64_MAX

#endif
