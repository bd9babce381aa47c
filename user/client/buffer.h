/* SPDX-License-Identifier: BSD-2-Clause */
/* A queue of bytes that grows on demand, and shrinks once a large event has passed. */
#ifndef CLIENT_BUFFER_H
#define CLIENT_BUFFER_H

#include "base/base.h"

/* The bytes from start to end are in use. */
struct buffer {
	u8 *bytes;
	size_t size, start, end;
};

static inline size_t buffer_len(const struct buffer *buffer)
{
	return buffer->end - buffer->start;
}

/* Makes room after the end, which may move the contents. Returns false if there is no memory. */
bool buffer_reserve(struct buffer *buffer, size_t room);

/* Drops bytes from the start. If that leaves none, the memory is reused or freed. */
void buffer_consume(struct buffer *buffer, size_t len);

#endif
