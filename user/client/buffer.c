// SPDX-License-Identifier: BSD-2-Clause
#include "client/buffer.h"

#include <stdlib.h>
#include <string.h>

#define KEPT_SIZE (4 * MIB)

bool buffer_reserve(struct buffer *buffer, size_t room)
{
	size_t size, len = buffer_len(buffer);
	u8 *bytes;

	if (buffer->size - buffer->end >= room)
		return true;
	if (buffer->start) {
		memmove(buffer->bytes, buffer->bytes + buffer->start, len);
		buffer->start = 0;
		buffer->end = len;
	}
	if (buffer->size - len >= room)
		return true;
	size = len + MAX(room, len / 2);
	bytes = realloc(buffer->bytes, size);
	if (!bytes)
		return false;
	buffer->bytes = bytes;
	buffer->size = size;
	return true;
}

void buffer_consume(struct buffer *buffer, size_t len)
{
	buffer->start += len;
	if (buffer->start < buffer->end)
		return;
	buffer->start = buffer->end = 0;
	if (buffer->size > KEPT_SIZE) {
		free(buffer->bytes);
		*buffer = (struct buffer){ 0 };
	}
}
