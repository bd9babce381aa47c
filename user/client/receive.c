// SPDX-License-Identifier: BSD-2-Clause
/* vine_next(): turns the frames in the inbox into events and notices for the application. */
#include <stdio.h>
#include <stdlib.h>

#include "client/attrs.h"
#include "client/connection.h"
#include "client/subscriptions.h"

static void present_record(struct handle_inbox *inbox)
{
	struct vine_event *event = &inbox->event;
	struct record record;

	get_record(&inbox->current.records, &record);
	inbox->current.count--;
	event->seq = event->request ? 0 : inbox->current.seq++;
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

static void present_frame(struct handle_inbox *inbox)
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
	struct frame *frame = &inbox->current;
	size_t size = frame_size(bytes);

	frame_decode(frame, bytes, size);
	inbox->buffer.start += size;
	inbox->ready -= size;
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
 * Tells the daemon that the job is taken before the application sees it, so that no job is done
 * twice if the application dies. Returns false if the subscription has ended, as the daemon has
 * then given the job to another member.
 */
static bool take_job(struct vine *vine)
{
	struct handle_inbox *inbox = &vine->inbox;
	struct frame taken = { .type = FRAME_TAKEN, .token = inbox->current.token };
	const struct handle_subscription *member = subscriptions_find_member(vine, taken.token);

	/* Writing may find that the daemon has gone, or hear that it has refused the member. */
	if (member) {
		handle_queue_control(vine, &taken);
		connection_write(vine);
		member = subscriptions_find_member(vine, taken.token);
	}
	if (!member) {
		inbox->current.count = 0;
		return false;
	}
	snprintf(inbox->filter, sizeof(inbox->filter), "%s", member->selector.where);
	inbox->event.queue = frame_queue(inbox->filter);
	return true;
}

static int next_frame(struct vine *vine, u64 deadline_us)
{
	struct handle_inbox *inbox = &vine->inbox;
	int err;

	free(inbox->retired);
	inbox->retired = NULL;
	inbox->lent = false;
	outbox_end_frame(&vine->outbox);
	connection_write(vine);
	err = inbox->ready ? 0 : connection_run(vine, handle_has_next, true, deadline_us);
	if (err)
		return err;
	if (inbox->notice_lost) {
		inbox->notice_lost = false;
		return handle_fail(vine, -ENOMEM, "out of memory for a report of lost events");
	}
	present_frame(inbox);
	/* The application learns of the refusal here, so vine_flush() need not report it. */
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
	while (!err && vine->inbox.current.type == FRAME_JOB && !take_job(vine));
	return err;
}

int vine_next(struct vine *vine, const struct vine_event **event, int timeout_ms)
{
	struct handle_inbox *inbox = &vine->inbox;
	int err = inbox->current.count ? 0 : next_valid_frame(vine, timeout_ms);

	if (!err && inbox->current.count)
		present_record(inbox);
	*event = err ? NULL : &inbox->event;
	return handle_finish(vine, err);
}
