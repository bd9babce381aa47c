// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/groups.h"

#include "base/topic.h"
#include "delivery/filtered.h"
#include "delivery/outbox.h"
#include "delivery/subscriptions.h"
#include "delivery/topic.h"

/* Every filter has a predicate, which an event without attributes fails. */
bool groups_is_large(const struct source *source, const struct record *record)
{
	return record->attrs_len && !filtered_fits(source, record);
}

struct stream *groups_stream(struct delivery *d, const struct template *template, const char *topic,
			     const struct record *record)
{
	u64 id = order_group(&template->form, topic, record->attrs, record->attrs_len);
	struct topic *group = id ? map_get(&d->topics, id) : NULL;
	char pattern[ORDER_PATTERN_SIZE];

	if (id && !group) {
		order_pattern(&template->form, topic, pattern);
		group = topic_get_group(d, id, template->id, pattern);
	}
	return group ? outbox_stream(d, group) : NULL;
}

/* A backfilled event may predate the subscription, which its chunk's stamp does not show. */
static void deliver_if_new(struct delivery *d, struct topic *group, const struct events *event,
			   u64 age_us)
{
	if (!age_us || event->published_us >= allow_for_drift(d, topic_since_us(d, group)))
		subscriptions_deliver(d, group, event);
}

/* Whether the record may leave its topic out: it follows the last event, in the same batch. */
static bool continues_run(const struct outbox *outbox, u64 source, const struct events *event)
{
	struct record record = *event->records;

	record.attrs_len++;
	return source && outbox->run_source == source && outbox->run_seq == event->seq &&
	       outbox_fits_batch(outbox, &record);
}

void groups_add(struct delivery *d, struct stream *s, u64 source, const struct events *event)
{
	const struct record *record = event->records;
	u64 age_us = d->now_us - event->published_us;
	u8 attrs[RECORD_MAX_ATTRS];
	struct encoder e = ENCODER(attrs, sizeof(attrs));

	if (continues_run(s->outbox, source, event)) {
		put_string(&e, "");
	} else {
		put_string(&e, event->source.topic);
		put_signed(&e, (s64)(event->source.epoch - s->origin.epoch));
		put_varint(&e, event->seq);
		put_varint(&e, age_us);
	}
	put_bytes(&e, record->attrs, record->attrs_len);
	outbox_add(d, s,
		   &(struct record){ attrs, e.len, record->payload, record->payload_len,
				     record->has_header });
	s->outbox->run_source = source;
	s->outbox->run_seq = event->seq + 1;
	s->topic->counts.published++;
	if (topic_is_subscribed(s->topic))
		deliver_if_new(d, s->topic, event, age_us);
}

/* Unwraps a run of records of which only the first names the topic. Returns how many there are. */
static size_t deliver_run(struct delivery *d, struct topic *group, const struct events *wrapped,
			  size_t first)
{
	const struct record *from = wrapped->records + first;
	struct decoder head = DECODER(from->attrs, from->attrs_len);
	struct record records[BATCH_MAX_RECORDS];
	char topic[VINE_MAX_TOPIC + 1];
	struct events run = { .source = { .topic = topic, .origin = wrapped->source.origin },
			      .records = records,
			      .blob = wrapped->blob };
	u64 age_us;

	get_string(&head, topic, sizeof(topic));
	run.source.epoch = wrapped->source.epoch + (u64)get_signed(&head);
	run.seq = get_bounded(&head, COUNT_LIMIT);
	age_us = get_varint(&head);
	run.published_us = wrapped->published_us - MIN(wrapped->published_us, age_us);
	records[0] = (struct record){ head.next, head.left, from->payload, from->payload_len,
				      from->has_header };
	for (run.n = 1, from++; first + run.n < wrapped->n && from->attrs_len && !from->attrs[0];
	     from++)
		records[run.n++] =
			(struct record){ from->attrs + 1, from->attrs_len - 1, from->payload,
					 from->payload_len, from->has_header };
	if (head.bad || topic_check_publish(topic))
		d->stats.bad_payload++;
	else
		deliver_if_new(d, group, &run, age_us);
	return run.n;
}

void groups_deliver(struct delivery *d, struct topic *group, const struct events *wrapped)
{
	for (size_t i = 0; i < wrapped->n;)
		i += deliver_run(d, group, wrapped, i);
}
