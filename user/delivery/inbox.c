// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/inbox.h"

#include <stdlib.h>

#include "delivery/members.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/queue_groups.h"
#include "delivery/replies.h"
#include "delivery/subscriptions.h"
#include "delivery/ticket.h"
#include "delivery/topic.h"
#include "delivery/writer.h"

/* A message from this node to itself, which must not arrive while its sender is still at work. */
struct inbox_loop {
	STAILQ_ENTRY(inbox_loop) link;
	struct record record;
	u8 bytes[];
};

bool inbox_open(struct delivery *d)
{
	if (!d->inbox.sub)
		d->inbox.sub = subscriptions_add_internal(d, INTERNAL_INBOX, d->inbox.node, NULL);
	return subscription_is_routed(d->inbox.sub);
}

bool inbox_has_room(struct delivery *d, u64 node, const struct record *record)
{
	bool may_add = own_make_room(d, false);
	struct topic *topic = topic_get_internal(d, INTERNAL_INBOX, node);

	if (may_add || topic_is_publishing(topic))
		return own_has_room(d, own_stream(d, topic), record);
	topic_put(d, topic);
	return false;
}

static struct stream *stream_to(const struct delivery *d, u64 node)
{
	const struct topic *topic = map_get(&d->topics, topic_internal_id(INTERNAL_INBOX, node));

	return topic && topic->own && topic->own->writer ? topic->own : NULL;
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
	struct inbox_loop *loop = xmalloc(sizeof(*loop) + record_bytes(record));

	loop->record = record_copy(loop->bytes, record);
	STAILQ_INSERT_TAIL(&d->inbox.loops, loop, link);
}

static void add_to_stream(struct delivery *d, struct topic *topic, const struct record *record,
			  struct delivery_ticket **ticket)
{
	struct stream *s = own_stream(d, topic);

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
	message->from = (struct direct_address){ d->inbox.node, d->self.epoch };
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
	message->from = (struct direct_address){ d->inbox.node, d->self.epoch };
	record = direct_encode(attrs, message);
	own_make_room(d, false);
	topic = topic_get_internal(d, which, message->group);
	if (topic_is_subscribed(topic))
		loop_back(d, &record);
	add_to_stream(d, topic, &record, ticket);
}

/* The event says who sent the message, and when. */
static void receive(struct delivery *d, const struct direct *message, struct events event)
{
	event.source.topic = message->topic;
	event.records = &message->record;
	event.n = 1;
	switch (message->kind) {
	case DIRECT_REPLY:
		replies_receive(d, message, &event);
		break;
	case DIRECT_HELLO:
		members_on_hello(d, message, &event);
		break;
	case DIRECT_STATUS:
		queue_groups_on_status(d, message, event.published_us);
		break;
	case DIRECT_JOB:
	case DIRECT_PING:
		members_receive(d, message, &event);
		break;
	}
}

void inbox_receive(struct delivery *d, const struct events *events)
{
	struct direct message;

	for (size_t i = 0; i < events->n; i++) {
		if (!direct_decode(&message, &events->records[i]))
			d->stats.bad_payload++;
		else if (!message.to || message.to == d->self.epoch)
			receive(d, &message, *events);
		else if (message.kind == DIRECT_PING) /* for an earlier run of this daemon */
			members_deny(d, &message);
	}
}

void inbox_on_gap(struct delivery *d)
{
	d->inbox.had_gap = true;
}

u64 inbox_run(struct delivery *d)
{
	struct direct_state *inbox = &d->inbox;
	struct inbox_loop *loop;
	u64 due_us;

	if (!inbox->was_live && inbox->sub && subscription_is_routed(inbox->sub)) {
		inbox->was_live = true;
		d->retry_us = d->now_us;
	}
	/* Publishers and members may each have missed the other's introduction. */
	if (inbox->had_gap) {
		inbox->had_gap = false;
		members_announce_all(d);
		queue_groups_ask_all(d);
	}
	while ((loop = STAILQ_FIRST(&inbox->loops))) {
		STAILQ_REMOVE_HEAD(&inbox->loops, link);
		inbox_receive(d, &(struct events){ .source = { "", d->self.name, d->self.epoch },
						   .records = &loop->record,
						   .n = 1,
						   .published_us = d->now_us });
		free(loop);
	}
	due_us = earlier(members_run(d), queue_groups_run(d));
	due_us = earlier(due_us, replies_run(d));
	return STAILQ_EMPTY(&inbox->loops) ? due_us : d->now_us;
}

void inbox_free(struct delivery *d)
{
	struct inbox_loop *loop;

	members_free(d);
	replies_free(d);
	while ((loop = STAILQ_FIRST(&d->inbox.loops))) {
		STAILQ_REMOVE_HEAD(&d->inbox.loops, link);
		free(loop);
	}
}
