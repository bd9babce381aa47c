// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/inbox.h"

#include <stdlib.h>

#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/subscribe.h"
#include "delivery/ticket.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

bool inbox_open(struct delivery *d)
{
	if (!d->direct.sub)
		d->direct.sub = subscribe_internal(d, INTERNAL_INBOX, d->direct.node, NULL);
	return subscription_is_routed(d->direct.sub);
}

bool inbox_has_room(struct delivery *d, u64 node, const struct record *record)
{
	bool may_add = own_make_room(d, false);
	struct topic *topic = topic_get_internal(d, INTERNAL_INBOX, node);

	if (may_add || topic_is_publishing(topic))
		return own_has_room(d, outbox_stream(d, topic), record);
	topic_put(d, topic);
	return false;
}

static struct stream *stream_to(const struct delivery *d, u64 node)
{
	const struct topic *topic = map_get(&d->topics, topic_internal_id(INTERNAL_INBOX, node));

	return topic && topic_is_publishing(topic) ? topic->own : NULL;
}

size_t inbox_backlog(const struct delivery *d, u64 node)
{
	const struct stream *s = stream_to(d, node);

	return s ? s->outbox->unsent_bytes : 0;
}

u64 inbox_acked(struct delivery *d, u64 node)
{
	struct stream *s = stream_to(d, node);

	if (!s)
		return 0;
	writer_confirm(d, s, SEQ_LIMIT);
	return writer_is_wanted(s) ? s->writer->confirmed : 0;
}

static void loop_back(struct delivery *d, const struct record *record)
{
	struct loopback *loop = xmalloc(sizeof(*loop) + record_bytes(record));

	loop->record = record_copy(loop->bytes, record);
	STAILQ_INSERT_TAIL(&d->direct.loopbacks, loop, link);
}

static void add_to_stream(struct delivery *d, struct topic *topic, const struct record *record,
			  struct delivery_ticket **ticket)
{
	struct stream *s = outbox_stream(d, topic);

	outbox_add(d, s, record);
	own_on_publish(d, s, false);
	if (ticket)
		ticket_add(d, ticket, s);
}

void inbox_send(struct delivery *d, struct direct_address to, struct direct *message,
		struct delivery_ticket **ticket)
{
	u8 attrs[RECORD_MAX_ATTRS];
	struct record record;

	message->to = to.epoch;
	message->from = (struct direct_address){ d->direct.node, d->self.epoch };
	record = direct_encode(attrs, message);
	if (to.epoch == d->self.epoch) {
		loop_back(d, &record);
		return;
	}
	own_make_room(d, false);
	add_to_stream(d, topic_get_internal(d, INTERNAL_INBOX, to.node), &record, ticket);
}

void inbox_broadcast(struct delivery *d, enum internal_topic which, struct direct *message,
		     struct delivery_ticket **ticket)
{
	u8 attrs[RECORD_MAX_ATTRS];
	struct record record;
	struct topic *topic;

	message->to = 0;
	message->from = (struct direct_address){ d->direct.node, d->self.epoch };
	record = direct_encode(attrs, message);
	own_make_room(d, false);
	topic = topic_get_internal(d, which, message->group);
	if (topic_is_subscribed(topic))
		loop_back(d, &record);
	add_to_stream(d, topic, &record, ticket);
}
