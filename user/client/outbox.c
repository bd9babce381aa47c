// SPDX-License-Identifier: BSD-2-Clause
#include "client/outbox.h"

#include <errno.h>

void outbox_end_frame(struct handle_outbox *outbox)
{
	if (!outbox->head.count)
		return;
	frame_end(&outbox->encoder, outbox->head.count);
	outbox->buffer.end += outbox->encoder.len;
	outbox->head.count = 0;
}

void outbox_advance(struct handle_outbox *outbox, size_t written)
{
	struct buffer *buffer = &outbox->buffer;

	for (outbox->written += written; buffer_len(buffer);) {
		const u8 *first = buffer->bytes + buffer->start;

		if (outbox->written < frame_size(first))
			return;
		outbox->written -= frame_size(first);
		outbox->sent += frame_count(first);
		buffer->start += frame_size(first);
	}
	if (!outbox->head.count)
		buffer_consume(buffer, 0);
}

int outbox_take_ack(struct handle_outbox *outbox, const struct frame *ack)
{
	if (ack->held > outbox->sent || ack->confirmed > ack->held)
		return -EPROTO;
	outbox->held = ack->held;
	outbox->confirmed = ack->confirmed;
	return 0;
}

void outbox_disconnected(struct handle_outbox *outbox)
{
	if (outbox->confirmed != outbox->sent) {
		outbox_end_frame(outbox);
		buffer_consume(&outbox->buffer, buffer_len(&outbox->buffer));
	}
	outbox->held_earlier += outbox->held;
	outbox->sent = outbox->held = outbox->confirmed = 0;
	outbox->written = 0;
}
