// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/chunk.h"

/* The kind, five numbers below COUNT_LIMIT, a fragment's total and offset, and the origin. */
#define HEADER_MAX_BYTES (1 + 5 * 8 + 2 * 4 + 8 + 1)

/*
 * The least width of the varints that vary between full chunks. Padding them gives a run of
 * datagrams one size, which they need to share a GSO packet.
 */
#define STEADY_BYTES 3

void put_origin(struct encoder *e, const struct origin *origin)
{
	put_u64(e, origin->epoch);
	put_string(e, origin->name);
}

void get_origin(struct decoder *d, struct origin *origin)
{
	origin->epoch = get_u64(d);
	get_string(d, origin->name, sizeof(origin->name));
}

void put_stream_position(struct encoder *e, struct stream_position position)
{
	put_varint(e, position.seq);
	put_varint(e, position.event);
}

struct stream_position get_stream_position(struct decoder *d)
{
	struct stream_position position;

	position.seq = get_bounded(d, SEQ_LIMIT);
	position.event = get_bounded(d, COUNT_LIMIT);
	return position;
}

void put_head(struct encoder *e, const struct head *head)
{
	put_u8(e, PLAIN_HEAD);
	put_origin(e, &head->origin);
	put_varint(e, head->age);
	put_stream_position(e, head->next);
	put_varint(e, head->last_stamp);
}

void get_head(struct decoder *d, struct head *head)
{
	get_origin(d, &head->origin);
	head->age = get_bounded(d, COUNT_LIMIT);
	head->next = get_stream_position(d);
	head->last_stamp = get_bounded(d, COUNT_LIMIT);
}

static size_t varint_size(u64 value)
{
	size_t size = 1;

	while (value >>= 7)
		size++;
	return size;
}

size_t record_size(const struct record *record)
{
	return varint_size(record_first_field(record)) + varint_size(record->payload_len) +
	       record->attrs_len + record->payload_len;
}

void get_checked_record(struct decoder *d, struct record *record)
{
	get_record(d, record);
	d->bad |= record->attrs_len > RECORD_MAX_ATTRS || record->payload_len > RECORD_MAX_PAYLOAD;
}

size_t chunk_room(const struct origin *origin)
{
	return PLAIN_MAX_BYTES - HEADER_MAX_BYTES - strlen(origin->name);
}

void put_chunk(struct encoder *e, const struct chunk *chunk, const struct origin *origin, u64 age)
{
	size_t width = chunk->len > PLAIN_MAX_BYTES / 2 ? STEADY_BYTES : 1;

	put_u8(e, chunk->kind);
	put_origin(e, origin);
	put_varint(e, chunk->seq);
	put_varint(e, chunk->event);
	put_varint(e, chunk->prev_stamp);
	put_wide_varint(e, chunk->stamp - chunk->prev_stamp, width);
	put_wide_varint(e, age - MIN(age, chunk->stamp), width);
	if (chunk->kind == CHUNK_FRAGMENT) {
		put_varint(e, chunk->total);
		put_wide_varint(e, chunk->offset, width);
	}
	put_bytes(e, chunk->data, chunk->len);
}

static bool batch_is_valid(const struct chunk *chunk)
{
	struct decoder d = DECODER(chunk->data, chunk->len);
	struct record record;

	do
		get_checked_record(&d, &record);
	while (d.left);
	return !d.bad;
}

static bool data_is_valid(const struct chunk *chunk)
{
	switch (chunk->kind) {
	case CHUNK_BATCH:
		return batch_is_valid(chunk);
	case CHUNK_FRAGMENT:
		return chunk->len && chunk->offset + chunk->len <= chunk->total;
	default:
		return false;
	}
}

bool chunk_decode(const u8 *buf, size_t len, struct chunk *chunk, struct origin *origin, u64 *age)
{
	struct decoder d = DECODER(buf, len);

	*chunk = (struct chunk){ .kind = get_u8(&d) };
	get_origin(&d, origin);
	chunk->seq = get_bounded(&d, SEQ_LIMIT - 1);
	chunk->event = get_bounded(&d, COUNT_LIMIT);
	chunk->prev_stamp = get_bounded(&d, COUNT_LIMIT);
	chunk->stamp = chunk->prev_stamp + get_bounded(&d, COUNT_LIMIT - chunk->prev_stamp);
	*age = chunk->stamp + get_bounded(&d, COUNT_LIMIT - chunk->stamp);
	if (chunk->kind == CHUNK_FRAGMENT) {
		chunk->total = (u32)get_bounded(&d, RECORD_MAX_BYTES + 1);
		chunk->offset = (u32)get_bounded(&d, RECORD_MAX_BYTES);
	}
	chunk->data = d.next;
	chunk->len = (u16)d.left;
	return !d.bad && d.left <= chunk_room(origin) && data_is_valid(chunk);
}
