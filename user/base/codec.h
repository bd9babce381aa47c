/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Bounded cursors for writing and reading messages, big-endian. Running off the end sets a flag
 * that stays set, so a caller handles all fields and then checks once. Neither owns its buffer.
 */
#ifndef BASE_CODEC_H
#define BASE_CODEC_H

#include <string.h>

#include "base/base.h"

#define VARINT_MAX_BYTES 10
#define LIST_HEAD_MAX_BYTES 2

struct encoder {
	u8 *buf;
	size_t size;
	size_t len;
	bool overflow;
};

struct decoder {
	const u8 *next;
	size_t left;
	bool bad;
};

#define ENCODER(buffer, bytes) ((struct encoder){ .buf = (buffer), .size = (bytes) })
#define DECODER(buffer, bytes) ((struct decoder){ .next = (buffer), .left = (bytes) })

static inline size_t encoder_room(const struct encoder *e)
{
	return e->size - e->len;
}

static inline void put_bytes(struct encoder *e, const void *src, size_t len)
{
	if (len > encoder_room(e)) {
		e->overflow = true;
	} else if (len) {
		memcpy(e->buf + e->len, src, len);
		e->len += len;
	}
}

static inline void put_uint(struct encoder *e, u64 value, size_t bytes)
{
	u8 *to = e->buf + e->len;

	if (bytes > encoder_room(e)) {
		e->overflow = true;
		return;
	}
#pragma GCC unroll 8
	for (size_t i = 0; i < bytes; i++)
		to[i] = (u8)(value >> 8 * (bytes - 1 - i));
	e->len += bytes;
}

#define put_u8(e, value) put_uint(e, value, 1)
#define put_u16(e, value) put_uint(e, value, 2)
#define put_u32(e, value) put_uint(e, value, 4)
#define put_u64(e, value) put_uint(e, value, 8)

/* LEB128: seven bits a byte, the lowest first. */
static inline void put_varint(struct encoder *e, u64 value)
{
	for (; value >= 0x80; value >>= 7)
		put_u8(e, value | 0x80);
	put_u8(e, value);
}

/* A varint padded to at least so many bytes, which LEB128 allows. */
static inline void put_wide_varint(struct encoder *e, u64 value, size_t bytes)
{
	for (; bytes > 1; bytes--, value >>= 7)
		put_u8(e, value | 0x80);
	put_varint(e, value);
}

/* A varint with the sign in its lowest bit, as in Protocol Buffers. */
static inline void put_signed(struct encoder *e, s64 value)
{
	put_varint(e, (u64)value << 1 ^ -(u64)(value < 0));
}

/* A length byte, then the string without its terminator. */
static inline void put_string(struct encoder *e, const char *s)
{
	size_t len = strlen(s);

	e->overflow |= len > UINT8_MAX;
	put_u8(e, len);
	put_bytes(e, s, len);
}

/*
 * A list is its length in bytes, as a varint, and then its items. As a reader can tell where the
 * list ends, later releases may add fields after it. Returns the mark to give end_list().
 */
static inline size_t begin_list(struct encoder *e)
{
	put_uint(e, 0, LIST_HEAD_MAX_BYTES);
	return e->len;
}

static inline void end_list(struct encoder *e, size_t mark)
{
	size_t len = e->len - mark;

	e->overflow |= len >> 7 * LIST_HEAD_MAX_BYTES != 0;
	if (e->overflow)
		return;
	e->len = mark - LIST_HEAD_MAX_BYTES;
	put_varint(e, len);
	memmove(e->buf + e->len, e->buf + mark, len);
	e->len += len;
}

/* Returns a pointer to the next len bytes, or NULL if there are fewer. */
static inline const u8 *get_bytes(struct decoder *d, size_t len)
{
	const u8 *bytes = d->next;

	if (d->bad || len > d->left) {
		d->bad = true;
		d->left = 0;
		return NULL;
	}
	d->next += len;
	d->left -= len;
	return bytes;
}

/* Copies the next len bytes. If there are fewer, it fills dst with zeroes. */
static inline void get_copy(struct decoder *d, void *dst, size_t len)
{
	const u8 *bytes = get_bytes(d, len);

	if (bytes)
		memcpy(dst, bytes, len);
	else
		memset(dst, 0, len);
}

static inline u64 get_uint(struct decoder *d, size_t bytes)
{
	const u8 *src = get_bytes(d, bytes);
	u64 value = 0;

	if (!src)
		return 0;
#pragma GCC unroll 8
	for (size_t i = 0; i < bytes; i++)
		value = value << 8 | src[i];
	return value;
}

#define get_u8(d) ((u8)get_uint(d, 1))
#define get_u16(d) ((u16)get_uint(d, 2))
#define get_u32(d) ((u32)get_uint(d, 4))
#define get_u64(d) get_uint(d, 8)

static inline u64 get_varint(struct decoder *d)
{
	size_t most = d->bad ? 0 : MIN(d->left, VARINT_MAX_BYTES);
	u64 value = 0;

	for (size_t i = 0; i < most; i++) {
		value |= (u64)(d->next[i] & 0x7f) << 7 * i;
		if (!(d->next[i] & 0x80)) {
			d->next += i + 1;
			d->left -= i + 1;
			return value;
		}
	}
	d->bad = true;
	d->left = 0;
	return 0;
}

static inline s64 get_signed(struct decoder *d)
{
	u64 value = get_varint(d);

	return (s64)(value >> 1 ^ -(value & 1));
}

/* A varint that must be below the limit. */
static inline u64 get_bounded(struct decoder *d, u64 limit)
{
	u64 value = get_varint(d);

	d->bad |= value >= limit;
	return value < limit ? value : 0;
}

/* Terminates dst. A string that does not fit, or that holds a zero byte, is bad. */
static inline void get_string(struct decoder *d, char *dst, size_t size)
{
	size_t len = get_u8(d);
	const u8 *src = get_bytes(d, len);

	if (!src || len >= size || memchr(src, 0, len)) {
		d->bad = true;
		len = 0;
	} else {
		memcpy(dst, src, len);
	}
	dst[len] = '\0';
}

/*
 * Narrows the decoder to the items of a list, and drops whatever follows the list. The end of the
 * message counts as an empty list.
 */
static inline void enter_list(struct decoder *d)
{
	u64 len = d->left ? get_varint(d) : 0;

	d->bad |= len > d->left;
	d->left = d->bad ? 0 : len;
}

/* Returns a decoder for a list's items, and moves d past the list. */
static inline struct decoder get_list(struct decoder *d)
{
	size_t len = get_bounded(d, SIZE_MAX);
	const u8 *items = get_bytes(d, len);

	return (struct decoder){ items, d->bad ? 0 : len, d->bad };
}

/*
 * Whether every byte was read, without an error. Messages between daemons may end with fields of a
 * later release, so their decoders check only `bad`.
 */
static inline bool decoder_done(const struct decoder *d)
{
	return !d->bad && !d->left;
}

#endif
