// SPDX-License-Identifier: BSD-2-Clause
/* Acts on replies as they arrive, and keeps events and notices in order for vine_next(). */
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

#include "client/attrs.h"
#include "client/handle.h"

#define READ_BYTES (256 * KIB)

static bool make_room(struct inbox *inbox, size_t room)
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

/* With no memory even for a notice, the caller learns of it from the next vine_next(). */
void inbox_notice(struct vine *vine, const struct frame *frame)
{
	struct inbox *inbox = &vine->inbox;
	size_t size;

	if (!make_room(inbox, FRAME_MAX_OVERHEAD + frame->text_len)) {
		inbox->notice_lost = true;
		return;
	}
	size = frame_encode(inbox->buffer.bytes + inbox->buffer.end, frame);
	inbox->buffer.end += size;
	inbox->whole += size;
}

static int take_ack(struct handle_outbox *outbox, const struct frame *ack)
{
	if (ack->held > outbox->sent || ack->confirmed > ack->held)
		return -EPROTO;
	outbox->held = ack->held;
	outbox->confirmed = ack->confirmed;
	return 0;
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
		return take_ack(&vine->outbox, &frame);
	case FRAME_ANSWER:
		take_answer(vine, &frame);
		return 0;
	default:
		return -EPROTO;
	}
}

/* Goes through the frames that have become whole, and closes up behind those dealt with. */
static int take_frames(struct vine *vine)
{
	struct inbox *inbox = &vine->inbox;
	u8 *base = inbox->buffer.bytes + inbox->buffer.start;
	size_t size, at = inbox->whole, len = buffer_len(&inbox->buffer);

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
		if (keep && at != inbox->whole)
			memmove(base + inbox->whole, base + at, size);
		inbox->whole += keep ? size : 0;
	}
	if (at != inbox->whole)
		memmove(base + inbox->whole, base + at, len - at);
	inbox->buffer.end -= at - inbox->whole;
	return 0;
}

/* A large frame is read to its end and no further, so that the buffer empties and none is moved. */
static size_t bytes_to_read(const struct inbox *inbox)
{
	size_t have = buffer_len(&inbox->buffer) - inbox->whole, size;

	if (have < FRAME_HEADER)
		return READ_BYTES;
	size = frame_size(inbox->buffer.bytes + inbox->buffer.start + inbox->whole);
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

bool inbox_has_next(const struct vine *vine)
{
	return vine->inbox.shown.count || vine->inbox.whole || vine->inbox.notice_lost;
}

static void show_record(struct inbox *inbox)
{
	struct vine_event *event = &inbox->event;
	struct record record;

	get_record(&inbox->shown.records, &record);
	inbox->shown.count--;
	event->seq = event->request ? 0 : inbox->shown.seq++;
	event->reply_to = NULL;
	if (record.has_header) {
		struct event_header header;

		record = record_unwrap(&record, &header);
		if (header.is_request) {
			reply_to_format(inbox->reply_to, &header.reply_to);
			event->reply_to = inbox->reply_to;
		}
	}
	event->payload = record.payload;
	event->len = record.payload_len;
	event->n_attrs =
		record.attrs_len ? attrs_decode(inbox->attrs, record.attrs, record.attrs_len) : 0;
}

static void show_frame(struct inbox *inbox)
{
	static const enum vine_kind kinds[FRAME_TYPES] = {
		[FRAME_EVENTS] = VINE_EVENT,
		[FRAME_GAP] = VINE_GAP,
		[FRAME_LIVE] = VINE_SUBSCRIBED,
		[FRAME_REFUSED] = VINE_REFUSED,
		[FRAME_GOODBYE] = VINE_DISCONNECTED,
		[FRAME_WELCOME] = VINE_RECONNECTED,
		[FRAME_JOB] = VINE_EVENT,
		[FRAME_REPLY] = VINE_REPLY,
		[FRAME_NO_RESPONDERS] = VINE_NO_RESPONDERS,
	};
	const u8 *bytes = inbox->buffer.bytes + inbox->buffer.start;
	struct frame *frame = &inbox->shown;
	size_t size = frame_size(bytes);

	frame_decode(frame, bytes, size);
	inbox->buffer.start += size;
	inbox->whole -= size;
	inbox->lent = true;
	inbox->event = (struct vine_event){
		.kind = kinds[frame->type],
		.topic = frame->topic[0] ? frame->topic : NULL,
		.origin = frame->origin[0] ? frame->origin : NULL,
		.epoch = frame->epoch,
		.attrs = inbox->attrs,
		.lost = frame->lost,
	};
	if (frame->type == FRAME_LIVE || frame->type == FRAME_REFUSED)
		inbox->event.filter = frame_filter(frame, inbox->filter);
	inbox->event.queue = frame_queue(inbox->event.filter);
	if (inbox->event.queue)
		inbox->event.filter = NULL;
	if (frame->type == FRAME_REPLY || frame->type == FRAME_NO_RESPONDERS)
		inbox->event.request = frame->seq;
	if (frame->type == FRAME_REFUSED || frame->type == FRAME_GOODBYE) {
		snprintf(inbox->message, sizeof(inbox->message), "%.*s", (int)frame->text_len,
			 frame->text);
		inbox->event.message = inbox->message;
	}
}

/*
 * The daemon hears that a job is taken before the caller sees it, so none is done twice if the
 * caller dies. Returns false for one that has gone to another member.
 */
static bool take_job(struct vine *vine)
{
	struct inbox *inbox = &vine->inbox;
	struct frame taken = { .type = FRAME_TAKEN, .token = inbox->shown.token };
	const struct handle_subscription *member = subscriptions_find_member(vine, taken.token);

	/* Writing may find that the daemon has gone, or hear that it has refused the member. */
	if (member) {
		connection_request(vine, &taken);
		connection_write(vine);
		member = subscriptions_find_member(vine, taken.token);
	}
	if (!member) {
		inbox->shown.count = 0;
		return false;
	}
	snprintf(inbox->filter, sizeof(inbox->filter), "%s", member->selector.where);
	inbox->event.queue = frame_queue(inbox->filter);
	return true;
}

static int next_frame(struct vine *vine, u64 deadline_us)
{
	struct inbox *inbox = &vine->inbox;
	int err;

	free(inbox->retired);
	inbox->retired = NULL;
	inbox->lent = false;
	outbox_seal(&vine->outbox);
	connection_write(vine);
	err = inbox->whole ? 0 : connection_run_until(vine, inbox_has_next, true, deadline_us);
	if (err)
		return err;
	if (inbox->notice_lost) {
		inbox->notice_lost = false;
		return handle_fail(vine, -ENOMEM, "out of memory for a report of lost events");
	}
	show_frame(inbox);
	if (inbox->event.kind == VINE_REFUSED)
		vine->refusal.err = 0;
	return 0;
}

static int next_valid_frame(struct vine *vine, int timeout_ms)
{
	u64 deadline_us = connection_deadline(timeout_ms);
	int err;

	do
		err = next_frame(vine, deadline_us);
	while (!err && vine->inbox.shown.type == FRAME_JOB && !take_job(vine));
	return err;
}

int vine_next(struct vine *vine, const struct vine_event **event, int timeout_ms)
{
	struct inbox *inbox = &vine->inbox;
	int err = inbox->shown.count ? 0 : next_valid_frame(vine, timeout_ms);

	if (!err && inbox->shown.count)
		show_record(inbox);
	*event = err ? NULL : &inbox->event;
	return watch_update(vine, err);
}
