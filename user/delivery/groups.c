// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/groups.h"

#include <stdlib.h>

#include "base/topic.h"
#include "delivery/backfill.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/parcel.h"
#include "delivery/queue_groups.h"
#include "delivery/subscriptions.h"
#include "delivery/topic.h"

void delivery_attach(struct delivery *d, struct gosskip *gosskip)
{
	d->gosskip = gosskip;
	d->templates.informed = gosskip_is_informed(gosskip);
}

static bool have_changed(const struct delivery *d)
{
	return d->gosskip && d->templates.version != gosskip_shapes_version(d->gosskip);
}

bool delivery_has_news(const struct delivery *d)
{
	return have_changed(d) || !LIST_EMPTY(&d->placed);
}

static void add_known(struct templates *all, struct template *template)
{
	all->known = xreallocarray(all->known, all->n_known + 1, sizeof(struct template *));
	all->scratch = xreallocarray(all->scratch, all->n_known + 1, sizeof(struct stream *));
	all->known[all->n_known++] = template;
}

static void add_queue(struct delivery *d, struct template *template)
{
	struct templates *all = &d->templates;
	size_t at = all->n_queues++;

	all->queues = xreallocarray(all->queues, all->n_queues, sizeof(struct template *));
	all->queue_scratch =
		xreallocarray(all->queue_scratch, all->n_queues, sizeof(struct queue_group *));
	for (; at && order_queue_compare(&all->queues[at - 1]->shape, &template->shape) > 0; at--)
		all->queues[at] = all->queues[at - 1];
	all->queues[at] = template;
	queue_group_set_known(d, template->queue, true);
}

static void learn(struct delivery *d, const struct gosskip_shape *shape)
{
	struct templates *all = &d->templates;
	struct template *template = map_get(&all->by_id, shape->id);
	u64 born_us = d->now_us - MIN(d->now_us, shape->age_us), floor_us = 0;

	/* A node that has yet to hear of the cluster cannot tell how old a template is there. */
	if (!all->informed)
		born_us = 0;
	if (!template) {
		template = xmalloc(sizeof(*template));
		*template = (struct template){ .id = shape->id,
					       .shape = *shape->shape,
					       .bare = shape_is_bare(shape->shape) };
		if (shape_is_queue(shape->shape))
			template->queue = queue_group_new(shape->id);
		map_put(&all->by_id, shape->id, template);

		/* It may be one that was served before, and nothing must go out twice. */
		floor_us = all->forgotten_us;
	} else if (!template->known) {
		TAILQ_REMOVE(&all->old, template, link);
		all->n_old--;
	}
	template->in_use = true;
	if (template->known)
		return;
	template->known = true;
	if (template->queue)
		add_queue(d, template);
	else
		add_known(all, template);
	backfill(d, template, born_us, MAX(floor_us, template->served_us) + 1);
}

static void retire(struct delivery *d, struct template *template)
{
	struct templates *all = &d->templates;
	struct template *oldest = TAILQ_FIRST(&all->old);

	if (all->n_old == d->limits.old_templates) {
		TAILQ_REMOVE(&all->old, oldest, link);
		all->n_old--;
		all->forgotten_us = oldest->served_us;
		if (oldest->queue)
			queue_group_clear(d, oldest->queue);
		queue_group_free(d, oldest->queue);
		free(map_del(&all->by_id, oldest->id));
	}
	if (template->queue)
		queue_group_set_known(d, template->queue, false);
	template->known = false;
	template->served_us = d->published_us;
	TAILQ_INSERT_TAIL(&all->old, template, link);
	all->n_old++;
}

/* Returns how many are left. */
static size_t retire_unused(struct delivery *d, struct template **known, size_t n)
{
	size_t kept = 0;

	for (size_t i = 0; i < n; i++) {
		if (known[i]->in_use)
			known[kept++] = known[i];
		else
			retire(d, known[i]);
	}
	return kept;
}

/* No chunk, and no stamp, may hold both events that a template has had and events that it has not.
 */
static u64 expire(struct delivery *d)
{
	struct templates *all = &d->templates;
	struct stream *s;

	if (d->now_us <= d->published_us)
		return d->published_us + 1;
	TAILQ_FOREACH(s, &d->routed, by_use)
		outbox_close_batch(d, s);
	all->n_known = retire_unused(d, all->known, all->n_known);
	all->n_queues = retire_unused(d, all->queues, all->n_queues);
	all->expiring = false;
	return NEVER;
}

static void follow_shapes(struct delivery *d)
{
	struct templates *all = &d->templates;
	u64 now_us = d->ops->overlay_us(d->ctx);
	struct gosskip_shape shape;
	struct template *template;

	all->version = gosskip_shapes_version(d->gosskip);
	map_for_each(&all->by_id, template)
		template->in_use = false;
	for (u32 cursor = 0; gosskip_next_shape(d->gosskip, &cursor, &shape, now_us);)
		learn(d, &shape);
	map_for_each(&all->by_id, template)
		all->expiring |= template->known && !template->in_use;
	if (!all->informed && gosskip_is_informed(d->gosskip)) {
		all->informed = true;
		d->retry_us = d->now_us;
	}
}

u64 groups_update(struct delivery *d)
{
	if (have_changed(d))
		follow_shapes(d);
	return d->templates.expiring ? expire(d) : NEVER;
}

void groups_free(struct delivery *d)
{
	struct template *template;

	map_for_each(&d->templates.by_id, template)
		queue_group_free(d, template->queue);
	map_free_values(&d->templates.by_id);
	free(d->templates.known);
	free(d->templates.scratch);
	free(d->templates.queues);
	free(d->templates.queue_scratch);
}

struct queue_group *groups_queue(const struct delivery *d, u64 id)
{
	const struct template *template = map_get(&d->templates.by_id, id);

	return template ? template->queue : NULL;
}

size_t groups_find_queues(const struct delivery *d, const char *topic, struct queue_group **found)
{
	struct order_queue_probe probe = { 0 };
	size_t n = 0;

	for (size_t i = 0; i < d->templates.n_queues; i++) {
		if (order_queue_matches(&d->templates.queues[i]->shape, topic, &probe))
			found[n++] = d->templates.queues[i]->queue;
	}
	return n;
}

/* Every filter has a predicate, which an event without attributes fails. */
bool groups_is_large(const struct source *source, const struct record *record)
{
	return record->attrs_len && !parcel_holds(source, record);
}

struct stream *groups_stream(struct delivery *d, const struct template *template, const char *topic,
			     const struct record *record)
{
	u64 id = order_group(&template->shape, topic, record->attrs, record->attrs_len);
	struct topic *group = id ? map_get(&d->topics, id) : NULL;
	char pattern[ORDER_PATTERN_SIZE];

	if (id && !group) {
		order_pattern(&template->shape, topic, pattern);
		group = topic_get_group(d, id, template->id, pattern);
	}
	return group ? own_stream(d, group) : NULL;
}

/* A backfilled event may be from before the subscription, which its chunk's stamp does not show. */
static void offer(struct delivery *d, struct topic *group, const struct events *event, u64 age_us)
{
	if (!age_us || event->published_us >= allow_for_drift(d, topic_since_us(d, group)))
		subscriptions_deliver(d, group, event);
}

/* Whether the event is the next on the topic of the last record, and fits that record's batch. */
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
		offer(d, s->topic, event, age_us);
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
		offer(d, group, &run, age_us);
	return run.n;
}

void groups_deliver(struct delivery *d, struct topic *group, const struct events *wrapped)
{
	for (size_t i = 0; i < wrapped->n;)
		i += deliver_run(d, group, wrapped, i);
}
