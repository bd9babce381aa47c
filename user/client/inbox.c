// SPDX-License-Identifier: BSD-2-Clause
#include "client/inbox.h"

#include <stdio.h>
#include <sys/socket.h>

#include "client/subscriptions.h"

#define READ_BYTES (256 * KIB)

/* A lent buffer must not move, so if it is too small it is copied to a new one and retired. */
static bool make_room(struct handle_inbox *inbox, size_t room)
{
	struct buffer *old = &inbox->buffer, fresh = { 0 };
	size_t len = buffer_len(old);

	if (!inbox->lent || old->size - old->end >= room) {
		if (!inbox->lent)
			buffer_consume(old, 0);
		return buffer_reserve(old, room);
	}
	if (!buffer_reserve(&fresh, len + room))
		return false;
	memcpy(fresh.bytes, old->bytes + old->start, len);
	fresh.end = len;
	inbox->retired = old->bytes;
	inbox->lent = false;
	*old = fresh;
	return true;
}

static void take_answer(struct vine *vine, const struct frame *answer)
{
	if (!vine->query_token || answer->token != vine->query_token)
		return;
	vine->query_token = 0;
	if (answer->error)
		handle_defer(&vine->query_failure, -answer->error, "%.*s", (int)answer->text_len,
			     answer->text);
	else if (!(vine->answer = strndup(answer->text, answer->text_len)))
		handle_defer(&vine->query_failure, -ENOMEM, "out of memory");
}

/* Only the WELCOME of a later connection is kept, and becomes VINE_RECONNECTED. */
static int take_welcome(struct vine *vine, const struct frame *welcome)
{
	bool again = vine->established;

	if (welcome->version != FRAME_VERSION)
		return -EPROTO;
	snprintf(vine->node_name, sizeof(vine->node_name), "%.*s", (int)welcome->text_len,
		 welcome->text);
	vine->welcomed = vine->established = true;
	return again;
}

/* Returns 1 if the frame is for vine_next(), 0 if it is dealt with, or -EPROTO. */
static int take_frame(struct vine *vine, const u8 *bytes, size_t size)
{
	struct frame frame;

	if (!frame_decode(&frame, bytes, size))
		return -EPROTO;
	switch (frame.type) {
	case FRAME_VOID:
		return 0;
	case FRAME_EVENTS:
		return frame.count > 0;
	case FRAME_JOB:
	case FRAME_REPLY:
		return frame.count == 1 ? 1 : -EPROTO;
	case FRAME_GAP:
	case FRAME_NO_RESPONDERS:
		return 1;
	case FRAME_WELCOME:
		return take_welcome(vine, &frame);
	case FRAME_GOODBYE:
		handle_defer(&vine->hangup, frame.error ? -frame.error : -ECONNRESET,
			     "the daemon closed the connection (%.*s)", (int)frame.text_len,
			     frame.text);
		return 0;
	case FRAME_LIVE:
	case FRAME_REFUSED:
		return subscriptions_reply(vine, &frame);
	case FRAME_ACK:
		return outbox_take_ack(&vine->outbox, &frame);
	case FRAME_ANSWER:
		take_answer(vine, &frame);
		return 0;
	default:
		return -EPROTO;
	}
}

/*
 * Takes each frame that has become complete. Those that are dealt with leave the buffer, and the
 * later ones move up to close the hole.
 */
static int take_frames(struct vine *vine)
{
	struct handle_inbox *inbox = &vine->inbox;
	u8 *base = inbox->buffer.bytes + inbox->buffer.start;
	size_t size, at = inbox->ready, len = buffer_len(&inbox->buffer);

	for (; len - at >= FRAME_HEADER; at += size) {
		int keep;

		size = frame_size(base + at);
		if (size > FRAME_MAX_SIZE)
			return -EPROTO;
		if (size > len - at)
			break;
		keep = take_frame(vine, base + at, size);
		if (keep < 0)
			return keep;
		if (keep && at != inbox->ready)
			memmove(base + inbox->ready, base + at, size);
		inbox->ready += keep ? size : 0;
	}
	if (at != inbox->ready)
		memmove(base + inbox->ready, base + at, len - at);
	inbox->buffer.end -= at - inbox->ready;
	return 0;
}

/*
 * A large frame is read to its end and no further. The buffer is then empty once the frame is
 * consumed, so no bytes have to be moved.
 */
static size_t bytes_to_read(const struct handle_inbox *inbox)
{
	size_t have = buffer_len(&inbox->buffer) - inbox->ready, size;

	if (have < FRAME_HEADER)
		return READ_BYTES;
	size = frame_size(inbox->buffer.bytes + inbox->buffer.start + inbox->ready);
	return size > READ_BYTES ? size - have : READ_BYTES;
}

ssize_t inbox_read(struct vine *vine)
{
	struct buffer *buffer = &vine->inbox.buffer;
	size_t wanted = bytes_to_read(&vine->inbox);
	ssize_t got;
	int err;

	if (!make_room(&vine->inbox, wanted))
		return -ENOMEM;
	got = recv(vine->fd, buffer->bytes + buffer->end, wanted, 0);
	if (got <= 0)
		return got ? -errno : 0;
	buffer->end += (size_t)got;
	err = take_frames(vine);
	return err ? err : got;
}

void inbox_drop_partial(struct handle_inbox *inbox)
{
	inbox->buffer.end = inbox->buffer.start + inbox->ready;
}

static void add_notice(struct handle_inbox *inbox, const struct frame *frame)
{
	size_t size;

	if (!make_room(inbox, FRAME_MAX_OVERHEAD + frame->text_len)) {
		inbox->notice_lost = true;
		return;
	}
	size = frame_encode(inbox->buffer.bytes + inbox->buffer.end, frame);
	inbox->buffer.end += size;
	inbox->ready += size;
}

void inbox_notify_disconnected(struct vine *vine, const char *reason)
{
	struct frame goodbye = { .type = FRAME_GOODBYE,
				 .text = reason,
				 .text_len = strlen(reason) };
	struct frame gap = { .type = FRAME_GAP, .lost = LOST_UNKNOWN };
	const struct handle_subscription *sub;

	add_notice(&vine->inbox, &goodbye);
	TAILQ_FOREACH(sub, &vine->subscriptions, link) {
		/* A queue group loses nothing, as its jobs go to the other members. */
		if (!sub->live || frame_queue(sub->selector.where))
			continue;
		memcpy(gap.topic, sub->selector.pattern, strlen(sub->selector.pattern) + 1);
		add_notice(&vine->inbox, &gap);
	}
}
