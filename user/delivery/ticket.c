// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/ticket.h"

#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/groups.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/writer.h"
#include "overlay/gosskip/gosskip.h"

struct ticket_mark {
	u64 stream;
	u64 end;
	u8 catalog;
};

struct delivery_ticket {
	u64 number;
	u64 parcel;
	bool uninformed; /* the groups that its events will be copied to are not known yet */
	struct ticket_mark *marks;
	size_t n, size;
};

bool ticket_is_full(const struct delivery *d, const struct delivery_ticket *ticket)
{
	return ticket && ticket->n >= d->limits.ticket;
}

static void add_mark(struct delivery_ticket *ticket, struct stream *s)
{
	struct outbox *outbox = s->outbox;

	if (outbox->ticket != ticket->number || outbox->ticket_slot >= ticket->n ||
	    ticket->marks[outbox->ticket_slot].stream != s->id) {
		if (ticket->n == ticket->size) {
			ticket->size = MAX(2 * ticket->size, 4);
			ticket->marks =
				xreallocarray(ticket->marks, ticket->size, sizeof(*ticket->marks));
		}
		outbox->ticket = ticket->number;
		outbox->ticket_slot = ticket->n++;
	}
	ticket->marks[outbox->ticket_slot] =
		(struct ticket_mark){ s->id, outbox_end(outbox), s->topic->catalog };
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
	ticket->uninformed = false;
}

static bool is_confirmed(struct delivery *d, const struct ticket_mark *mark)
{
	struct stream *s = map_get(&d->streams, mark->stream);

	if (s && s->outbox)
		return own_confirmed(d, s, mark->end);
	return catalog_confirmed(d, mark->catalog, catalog_get(d, mark->catalog)->forgotten_mark);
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
	}
	ticket->n = kept;
	return !kept && !ticket->uninformed && has_settled(d, ticket->parcel);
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
	return !d->gosskip || gosskip_give_up(d->gosskip, d->ops->overlay_us(d->ctx));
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
	       (d->templates.informed || !d->published_us) && has_settled(d, d->last_parcel);
}
