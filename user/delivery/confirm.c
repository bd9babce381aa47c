// SPDX-License-Identifier: BSD-2-Clause
/*
 * Finds out whether published events have reached everyone: those of one ticket, for --wait, or all
 * of them, for a daemon that is stopping. It covers streams, queue groups and GosSkip.
 */
#include "delivery/groups.h"
#include "delivery/queue_groups.h"
#include "delivery/templates.h"
#include "delivery/ticket.h"
#include "delivery/writer.h"
#include "overlay/gosskip/gosskip.h"

/*
 * The ticket's events were published before the node knew every template. Backfills have since
 * copied them to groups, or announced them as lost in catalogs, so the ticket waits for all those.
 */
static void add_backfills(struct delivery *d, struct delivery_ticket *ticket)
{
	struct stream *s;

	map_for_each(&d->streams, s) {
		if (s->outbox && (s->topic->kind == TOPIC_GROUP || s->topic->kind == TOPIC_CATALOG))
			ticket_add(d, &ticket, s);
	}
	for (size_t i = 0; i < d->templates.n_queues; i++) {
		if (!queue_group_confirmed(d, d->templates.queues[i]->queue, NEVER))
			queue_group_add_to_ticket(d->templates.queues[i]->queue, ticket);
	}
	ticket->uninformed = false;
}

static bool has_settled(const struct delivery *d, u64 filtered)
{
	return !filtered || gosskip_settled(d->gosskip) >= filtered;
}

/* Removes the marks of the queue groups whose members have been handed the ticket's jobs. */
static void confirm_queues(struct delivery *d, struct delivery_ticket *ticket)
{
	size_t kept = 0;

	for (size_t i = 0; i < ticket->n; i++) {
		const struct ticket_mark *mark = &ticket->marks[i];
		struct queue_group *group = queue_group_find(d, mark->stream);

		if (!mark->is_queue || (group && !queue_group_confirmed(d, group, mark->end)))
			ticket->marks[kept++] = *mark;
		else
			ticket->wanted |= group && queue_group_is_wanted(group);
	}
	ticket->n = kept;
}

bool delivery_confirmed(struct delivery *d, struct delivery_ticket *ticket, u64 now_us)
{
	d->now_us = now_us;
	if (!ticket)
		return true;
	if (ticket->uninformed && d->templates.informed)
		add_backfills(d, ticket);
	confirm_queues(d, ticket);
	return ticket_confirm_streams(d, ticket) && !ticket->uninformed &&
	       has_settled(d, ticket->filtered);
}

static bool are_settled(const struct stream_list *list)
{
	const struct stream *s;

	TAILQ_FOREACH(s, list, by_use) {
		if (!writer_is_settled(s))
			return false;
	}
	return true;
}

bool delivery_give_up(struct delivery *d)
{
	bool groups_know = queue_groups_give_up(d);

	return (!d->gosskip || gosskip_give_up(d->gosskip, d->ops->overlay_us(d->ctx))) &&
	       groups_know;
}

u64 delivery_job_left_us(const struct delivery *d)
{
	return d->direct.job_left_us;
}

/* Only streams with a writer are checked. Any other is covered by the stream of its catalog. */
bool delivery_drain(struct delivery *d, u64 now_us)
{
	struct stream *s;

	d->now_us = now_us;
	templates_update(d);
	if (!d->draining) {
		TAILQ_FOREACH(s, &d->routed, by_use)
			writer_on_drain(d, s);
		TAILQ_FOREACH(s, &d->permanent, by_use)
			writer_on_drain(d, s);
		d->draining = true;
	}
	return are_settled(&d->routed) && are_settled(&d->permanent) && !d->stats.pending_bytes &&
	       (d->templates.informed || !d->published_us) && has_settled(d, d->last_filtered) &&
	       queue_groups_confirmed(d);
}
