// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/ticket.h"

#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/groups.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/queue_groups.h"
#include "delivery/writer.h"
#include "overlay/gosskip/gosskip.h"

struct ticket_mark {
	u64 stream; /* or a queue group */
	u64 end;
	u8 catalog;
	bool is_queue;
};

struct delivery_ticket {
	u64 number;
	u64 parcel;
	bool uninformed; /* the groups that its events will be copied to are not known yet */
	bool wanted;	 /* some mark that is gone had a subscriber */
	u64 checked;	 /* see ticket_check() */
	struct ticket_mark *marks;
	size_t n, size;
};

bool ticket_is_full(const struct delivery *d, const struct delivery_ticket *ticket)
{
	return ticket && ticket->n >= d->limits.ticket;
}

static struct ticket_mark *new_mark(struct delivery_ticket *ticket)
{
	if (ticket->n == ticket->size) {
		ticket->size = MAX(2 * ticket->size, 4);
		ticket->marks = xreallocarray(ticket->marks, ticket->size, sizeof(*ticket->marks));
	}
	return &ticket->marks[ticket->n++];
}

static void add_mark(struct delivery_ticket *ticket, struct stream *s)
{
	struct outbox *outbox = s->outbox;

	if (outbox->ticket != ticket->number || outbox->ticket_slot >= ticket->n ||
	    ticket->marks[outbox->ticket_slot].stream != s->id) {
		outbox->ticket = ticket->number;
		outbox->ticket_slot = ticket->n;
		new_mark(ticket);
	}
	ticket->marks[outbox->ticket_slot] =
		(struct ticket_mark){ s->id, outbox_end(outbox), s->topic->catalog, false };
	ticket->checked = 0;
}

void ticket_add_queue(struct delivery_ticket *ticket, const struct queue_group *group)
{
	struct ticket_mark mark = { queue_group_id(group), queue_group_mark(group), 0, true };
	size_t at = 0;

	while (at < ticket->n && ticket->marks[at].stream != mark.stream)
		at++;
	*(at < ticket->n ? &ticket->marks[at] : new_mark(ticket)) = mark;
}

void ticket_add(struct delivery *d, struct delivery_ticket **ticket, struct stream *s)
{
	if (!*ticket) {
		*ticket = xcalloc(1, sizeof(**ticket));
		(*ticket)->number = ++d->last_ticket;
	}
	(*ticket)->uninformed |= s->topic->kind == TOPIC_PLAIN && !d->templates.informed;
	add_mark(*ticket, s);
}

void ticket_add_parcels(const struct delivery *d, struct delivery_ticket *ticket)
{
	ticket->parcel = d->last_parcel;
}

void delivery_ticket_free(struct delivery_ticket *ticket)
{
	if (ticket)
		free(ticket->marks);
	free(ticket);
}

/* A backfill has gone to groups, and has told the catalogs of what it left out. */
static void add_backfills(struct delivery *d, struct delivery_ticket *ticket)
{
	struct stream *s;

	map_for_each(&d->streams, s) {
		if (s->outbox && (s->topic->kind == TOPIC_GROUP || s->topic->kind == TOPIC_CATALOG))
			add_mark(ticket, s);
	}
	for (size_t i = 0; i < d->templates.n_queues; i++) {
		if (!queue_group_confirmed(d, d->templates.queues[i]->queue, NEVER))
			ticket_add_queue(ticket, d->templates.queues[i]->queue);
	}
	ticket->uninformed = false;
}

static bool is_confirmed(struct delivery *d, const struct ticket_mark *mark)
{
	struct queue_group *group = mark->is_queue ? groups_queue(d, mark->stream) : NULL;
	struct stream *s = map_get(&d->streams, mark->stream);

	if (mark->is_queue)
		return !group || queue_group_confirmed(d, group, mark->end);
	if (s && s->outbox)
		return own_confirmed(d, s, mark->end);
	return catalog_confirmed(d, mark->catalog, catalog_get(d, mark->catalog)->forgotten_mark);
}

static bool is_wanted(const struct delivery *d, const struct ticket_mark *mark)
{
	const struct queue_group *group = groups_queue(d, mark->stream);
	const struct stream *s = map_get(&d->streams, mark->stream);

	if (mark->is_queue)
		return group && queue_group_is_wanted(group);
	return s && writer_is_wanted(s) && s->topic->kind != TOPIC_CATALOG;
}

static bool has_settled(const struct delivery *d, u64 parcel)
{
	return !parcel || gosskip_settled(d->gosskip) >= parcel;
}

bool delivery_confirmed(struct delivery *d, struct delivery_ticket *ticket, u64 now_us)
{
	size_t kept = 0;

	d->now_us = now_us;
	if (!ticket)
		return true;
	if (ticket->uninformed && d->templates.informed)
		add_backfills(d, ticket);
	for (size_t i = 0; i < ticket->n; i++) {
		if (!is_confirmed(d, &ticket->marks[i]))
			ticket->marks[kept++] = ticket->marks[i];
		else
			ticket->wanted |= is_wanted(d, &ticket->marks[i]);
	}
	ticket->n = kept;
	return !kept && !ticket->uninformed && has_settled(d, ticket->parcel);
}

/* Asking wakes the streams, so asking on every run would never let them rest. */
bool ticket_check(struct delivery *d, struct delivery_ticket *ticket)
{
	if (ticket->checked == d->progress + 1 && (ticket->n || ticket->uninformed))
		return false;
	ticket->checked = d->progress + 1;
	return delivery_confirmed(d, ticket, d->now_us);
}

bool ticket_was_wanted(const struct delivery_ticket *ticket)
{
	return ticket->wanted;
}

static bool drain_list(struct delivery *d, const struct stream_list *list)
{
	struct stream *s;

	TAILQ_FOREACH(s, list, by_use) {
		if (!d->draining)
			writer_on_drain(d, s);
		else if (!writer_is_settled(s))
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
	return d->inbox.job_left_us;
}

/* A stream without a route is settled when its catalog is. */
bool delivery_drain(struct delivery *d, u64 now_us)
{
	d->now_us = now_us;
	groups_update(d);
	if (!d->draining) {
		drain_list(d, &d->routed);
		drain_list(d, &d->lasting);
		d->draining = true;
	}
	return drain_list(d, &d->routed) && drain_list(d, &d->lasting) && !d->stats.pending_bytes &&
	       (d->templates.informed || !d->published_us) && has_settled(d, d->last_parcel) &&
	       queue_groups_confirmed(d);
}
