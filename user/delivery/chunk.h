/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The format of what is sealed end to end. A stream is a sequence of chunks, each of which fits a
 * datagram.
 */
#ifndef DELIVERY_CHUNK_H
#define DELIVERY_CHUNK_H

#include "base/codec.h"
#include "base/record.h"

/* The most plaintext that fits both a data datagram and the answer to a pull. */
#define PLAIN_MAX_BYTES 1144

/* The streams of groups and inboxes put a topic and some numbers before an event's attributes. */
#define RECORD_MAX_ATTRS (1 + VINE_MAX_TOPIC + 12 * VARINT_MAX_BYTES + ATTRS_MAX_ENCODED)
#define RECORD_MAX_BYTES (2 * VARINT_MAX_BYTES + RECORD_MAX_ATTRS + RECORD_MAX_PAYLOAD)

/* The shortest record has two bytes. */
#define BATCH_MAX_RECORDS (PLAIN_MAX_BYTES / 2)

/* Chunk numbers, event numbers and microseconds stay below these, which bounds their size. */
#define SEQ_LIMIT ((u64)1 << 47)
#define COUNT_LIMIT ((u64)1 << 56)

/* The first byte of a plaintext. */
enum plain_kind {
	CHUNK_BATCH = 1,    /* whole records */
	CHUNK_FRAGMENT = 2, /* part of one record */
	PLAIN_PACK = 3,	    /* several chunks: see pack.h */
	PLAIN_PROBE = 4,    /* an MTU probe, which is one chunk and padding: see jumbo.h */
	PLAIN_GONE = 5,	    /* the oldest chunk that the publisher still holds */
	PLAIN_START = 6,    /* the first chunk published at or after a time */
	PLAIN_HEAD = 7,	    /* a struct head */
	PLAIN_RECALLED = 8, /* whether a stream that a catalog listed has its route again */
};

/* Who publishes a stream. */
struct origin {
	u64 epoch;
	char name[VINE_MAX_NAME + 1];
};

/* A stamp is a time in microseconds since the stream began, on its publisher's clock. */
struct chunk {
	u64 seq;	/* from 0 */
	u64 event;	/* the number of the first event that it holds, or holds a part of */
	u64 stamp;	/* when its last event was published */
	u64 prev_stamp; /* the stamp of the chunk before */
	u32 total;	/* of a fragment: the size of the whole record */
	u32 offset;	/* of a fragment */
	u16 len;
	u8 kind;
	const u8 *data;
};

static inline bool chunk_ends_event(const struct chunk *chunk)
{
	return chunk->kind == CHUNK_BATCH || chunk->offset + chunk->len == chunk->total;
}

/* A chunk's number and that of its first event. PLAIN_GONE and PLAIN_START hold one. */
struct stream_position {
	u64 seq;
	u64 event;
};

/* Describes a stream to a subscriber that has been polled but has received no chunk. */
struct head {
	struct origin origin;
	u64 age;
	struct stream_position next; /* the first chunk not yet sent */
	u64 last_stamp;		     /* of the last chunk sent */
};

/* How much data a chunk of this origin can hold. */
size_t chunk_room(const struct origin *origin);

/* `age` is the stream's age at the moment of sending. */
void put_chunk(struct encoder *e, const struct chunk *chunk, const struct origin *origin, u64 age);

/* Validates the whole chunk, a batch's records included. Its data stays in the buffer. */
bool chunk_decode(const u8 *buf, size_t len, struct chunk *chunk, struct origin *origin, u64 *age);

size_t record_size(const struct record *record);

/* Like get_record(), but also fails for a record that exceeds the limits on its size. */
void get_checked_record(struct decoder *d, struct record *record);

void put_stream_position(struct encoder *e, struct stream_position position);
struct stream_position get_stream_position(struct decoder *d);

/* put_head() writes the kind byte too, while get_head() reads only what follows that byte. */
void put_head(struct encoder *e, const struct head *head);
void get_head(struct decoder *d, struct head *head);

void put_origin(struct encoder *e, const struct origin *origin);
void get_origin(struct decoder *d, struct origin *origin);

#endif
