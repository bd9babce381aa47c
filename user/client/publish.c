// SPDX-License-Identifier: BSD-2-Clause
/* libvine's calls that publish, request and reply. They pack events into the outbox's frames. */
#include "base/topic.h"
#include "client/attrs.h"
#include "client/connection.h"

/* A publisher waits while this much is unsent. */
#define OUTBOX_MAX_BYTES (4 * FRAME_BATCH)

#define REQUEST_FLAGS (VINE_MORE | VINE_NONBLOCK | VINE_CONFIRM)
#define PUBLISH_FLAGS (REQUEST_FLAGS | VINE_UNPACED)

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

/* Waits through signals until done() holds, unless the flags forbid blocking. */
static int run(struct vine *vine, done_fn *done, unsigned int flags)
{
	int err;

	do
		err = connection_run(vine, done, false, flags & VINE_NONBLOCK ? 0 : NEVER);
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

/*
 * Ends the open frame and opens one with room for the record. `address` is NULL for a plain event,
 * holds only the request's number for a request, and says where a reply goes.
 */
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
	outbox_end_frame(outbox);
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

static int add_record(struct vine *vine, enum frame_type type, const char *topic,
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
	outbox_end_frame(outbox);
	/* The event is in the outbox, so after any other failure a later call will send it. */
	err = run(vine, is_written, flags);
	return err == -ECONNRESET ? err : 0;
}

/* Checks the caller's arguments, and adds them to the outbox as a record. */
static int publish(struct vine *vine, enum frame_type type, const char *topic,
		   const struct return_address *address, const struct vine_attr *attrs,
		   size_t n_attrs, const void *payload, size_t len, unsigned int flags)
{
	unsigned int bad_flags = flags & ~(type == FRAME_PUBLISH ? PUBLISH_FLAGS : REQUEST_FLAGS);
	u8 encoded[ATTRS_MAX_ENCODED];
	struct encoder e = ENCODER(encoded, sizeof(encoded));
	const char *problem = n_attrs ? attrs_encode(&e, attrs, n_attrs) : NULL;
	struct record record = { encoded, e.len, payload, len, false };

	if (bad_flags)
		return handle_fail(vine, -EINVAL, "unknown flags %#x", bad_flags);
	if (problem)
		return handle_fail(vine, -EINVAL, "%s", problem);
	if (len > VINE_MAX_PAYLOAD)
		return handle_fail(vine, -EMSGSIZE, PAYLOAD_TOO_LONG);
	return handle_finish(vine, add_record(vine, type, topic, address, &record, flags));
}

int vine_publish_attrs(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		       size_t n_attrs, const void *payload, size_t len, unsigned int flags)
{
	return publish(vine, FRAME_PUBLISH, topic, NULL, attrs, n_attrs, payload, len, flags);
}

int vine_request(struct vine *vine, const char *topic, const struct vine_attr *attrs,
		 size_t n_attrs, const void *payload, size_t len, unsigned int flags,
		 uint64_t *request)
{
	struct return_address address = { .request = ++vine->outbox.last_request };

	if (request)
		*request = address.request;
	return publish(vine, FRAME_REQUEST, topic, &address, attrs, n_attrs, payload, len, flags);
}

int vine_reply(struct vine *vine, const char *reply_to, const struct vine_attr *attrs,
	       size_t n_attrs, const void *payload, size_t len, unsigned int flags)
{
	struct return_address to;

	if (!reply_to || !reply_to_parse(reply_to, &to))
		return handle_fail(vine, -EINVAL, "that is not the reply_to of a request");
	return publish(vine, FRAME_RESPONSE, to.topic, &to, attrs, n_attrs, payload, len, flags);
}

int vine_publish(struct vine *vine, const char *topic, const void *payload, size_t len,
		 unsigned int flags)
{
	return vine_publish_attrs(vine, topic, NULL, 0, payload, len, flags);
}
