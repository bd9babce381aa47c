// SPDX-License-Identifier: BSD-2-Clause
/* Packs events into frames, and keeps count of which of them the daemon has. */
#include <inttypes.h>

#include "base/topic.h"
#include "client/attrs.h"
#include "client/handle.h"

/* A publisher waits while this much is unsent. */
#define OUTBOX_MAX_BYTES (4 * FRAME_BATCH)

#define REQUEST_FLAGS (VINE_MORE | VINE_NONBLOCK | VINE_CONFIRM)
#define PUBLISH_FLAGS (REQUEST_FLAGS | VINE_UNPACED)

void outbox_seal(struct handle_outbox *outbox)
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

/*
 * If the daemon accounted for all that it was sent, the rest goes to the next one. If not, the rest
 * is dropped too, so that what is published is always an unbroken start of what was given.
 */
void outbox_disconnected(struct vine *vine, const char *reason)
{
	struct handle_outbox *outbox = &vine->outbox;
	u64 unacknowledged = outbox->sent - outbox->held;

	if (outbox->confirmed != outbox->sent) {
		outbox_seal(outbox);
		buffer_consume(&outbox->buffer, buffer_len(&outbox->buffer));
	}
	if (unacknowledged)
		handle_defer(&vine->loss, -ECONNRESET,
			     "%s before acknowledging %" PRIu64
			     " events, which may or may not be published; no later one is",
			     reason, unacknowledged);
	else if (outbox->confirmed != outbox->sent)
		handle_defer(&vine->loss, -ECONNRESET,
			     "%s before the subscribers confirmed %" PRIu64
			     " events; no later one is published",
			     reason, outbox->sent - outbox->confirmed);
	outbox->held_earlier += outbox->held;
	outbox->sent = outbox->held = outbox->confirmed = 0;
	outbox->written = 0;
}

uint64_t vine_acknowledged(const struct vine *vine)
{
	return vine->outbox.held_earlier + vine->outbox.held;
}

static u8 frame_flags(unsigned int flags)
{
	return (flags & VINE_UNPACED ? FRAME_UNPACED : 0) |
	       (flags & VINE_CONFIRM ? FRAME_CONFIRM : 0);
}

static bool fits_open_frame(const struct handle_outbox *outbox, const char *topic,
			    const struct record *record, unsigned int flags)
{
	return outbox->head.count && outbox->head.type == FRAME_PUBLISH &&
	       frame_record_room(record) <= encoder_room(&outbox->encoder) &&
	       outbox->head.flags == frame_flags(flags) && !strcmp(outbox->head.topic, topic);
}

static bool has_room(const struct vine *vine)
{
	return vine->loss.err || buffer_len(&vine->outbox.buffer) < OUTBOX_MAX_BYTES;
}

static bool is_written(const struct vine *vine)
{
	return vine->loss.err || !buffer_len(&vine->outbox.buffer);
}

static int run(struct vine *vine, done_fn *done, unsigned int flags)
{
	int err;

	do
		err = connection_run(vine, done, false, flags & VINE_NONBLOCK ? 0 : VINE_FOREVER);
	while (err == -EINTR);
	return err ? err : handle_report(vine, &vine->loss);
}

static int check_topic(struct vine *vine, const char *topic)
{
	const char *problem = topic_check_publish(topic);

	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	if (topic_is_foreign_feed(topic, vine->node_name))
		return handle_fail(vine, -EPERM,
				   FOREIGN_FEED ": %s belongs to the node %s, and this is %s",
				   topic, topic + 1, vine->node_name);
	return 0;
}

/* Of the address, a request has only its number. */
static int open_frame(struct vine *vine, enum frame_type type, const char *topic,
		      const struct return_address *address, const struct record *record,
		      unsigned int flags)
{
	struct handle_outbox *outbox = &vine->outbox;
	struct buffer *buffer = &outbox->buffer;
	size_t size = MAX(FRAME_BATCH, FRAME_MAX_OVERHEAD + frame_record_room(record));
	int err = address && address->node ? 0 : check_topic(vine, topic);

	if (err)
		return err;
	outbox_seal(outbox);
	if (buffer_len(buffer) >= FRAME_BATCH / 2)
		connection_write(vine);
	err = run(vine, has_room, flags);
	if (err)
		return err;
	if (!buffer_reserve(buffer, size))
		return handle_out_of_memory(vine);
	outbox->head.type = type;
	if (address) {
		outbox->head.node = address->node;
		outbox->head.epoch = address->epoch;
		outbox->head.client = address->client;
		outbox->head.seq = address->request;
	}
	outbox->head.flags = frame_flags(flags);
	memcpy(outbox->head.topic, topic, strlen(topic) + 1);
	outbox->encoder = ENCODER(buffer->bytes + buffer->end, size);
	frame_begin(&outbox->encoder, &outbox->head);
	return 0;
}

static int publish(struct vine *vine, enum frame_type type, const char *topic,
		   const struct return_address *address, const struct record *record,
		   unsigned int flags)
{
	struct handle_outbox *outbox = &vine->outbox;
	int err = 0;

	if (address || !fits_open_frame(outbox, topic, record, flags))
		err = open_frame(vine, type, topic, address, record, flags);
	if (err)
		return err;
	put_record(&outbox->encoder, record);
	outbox->head.count++;
	if (flags & VINE_MORE)
		return 0;
	outbox_seal(outbox);
	/* The event is taken, so any other failure only leaves it for a later call to send. */
	err = run(vine, is_written, flags);
	return err == -ECONNRESET ? err : 0;
}

/* The record has its payload, and gets its attributes in the buffer. */
static int make_record(struct vine *vine, struct record *record, u8 encoded[ATTRS_MAX_ENCODED],
		       const struct vine_attr *attrs, size_t n_attrs, unsigned int bad_flags)
{
	struct encoder e = ENCODER(encoded, ATTRS_MAX_ENCODED);
	const char *problem = n_attrs ? attrs_encode(&e, attrs, n_attrs) : NULL;

	record->attrs = encoded;
	record->attrs_len = e.len;
	if (bad_flags)
		return handle_fail(vine, -EINVAL, "unknown flags %#x", bad_flags);
	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	return record->payload_len > VINE_MAX_PAYLOAD
		       ? handle_fail(vine, -EMSGSIZE, PAYLOAD_TOO_LONG)
		       : 0;
}

int vine_publish_attrs(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		       size_t n_attrs, const void *payload, size_t len, unsigned int flags)
{
	struct record record = { .payload = payload, .payload_len = len };
	u8 encoded[ATTRS_MAX_ENCODED];
	int err = make_record(vine, &record, encoded, attrs, n_attrs, flags & ~PUBLISH_FLAGS);

	return err ?: watch_update(vine, publish(vine, FRAME_PUBLISH, topic, NULL, &record, flags));
}

int vine_request(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		 size_t n_attrs, const void *payload, size_t len, unsigned int flags,
		 uint64_t *request)
{
	struct return_address address = { .request = ++vine->outbox.last_request };
	struct record record = { .payload = payload, .payload_len = len };
	u8 encoded[ATTRS_MAX_ENCODED];
	int err = make_record(vine, &record, encoded, attrs, n_attrs, flags & ~REQUEST_FLAGS);

	if (request)
		*request = address.request;
	return err
		       ?: watch_update(vine, publish(vine, FRAME_REQUEST, topic, &address, &record,
						     flags));
}

int vine_reply(struct vine *vine, const char *reply_to, const struct vine_attr *attrs,
	       size_t n_attrs, const void *payload, size_t len, unsigned int flags)
{
	struct record record = { .payload = payload, .payload_len = len };
	u8 encoded[ATTRS_MAX_ENCODED];
	int err = make_record(vine, &record, encoded, attrs, n_attrs, flags & ~REQUEST_FLAGS);
	struct return_address to;

	if (!reply_to || !reply_to_parse(reply_to, &to))
		return handle_fail(vine, -EINVAL, "that is not the reply_to of a request");
	return err
		       ?: watch_update(vine, publish(vine, FRAME_RESPONSE, to.topic, &to, &record,
						     flags));
}

int vine_publish(struct vine *vine, const char *topic, const void *payload, size_t len,
		 unsigned int flags)
{
	return vine_publish_attrs(vine, topic, NULL, 0, payload, len, flags);
}
