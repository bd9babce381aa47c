// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/ticket.h"

#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/writer.h"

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

void ticket_add(struct delivery *d, struct delivery_ticket **made, struct stream *s)
{
	struct delivery_ticket *ticket = *made;
	struct outbox *outbox = s->outbox;

	if (!ticket) {
		ticket = *made = xcalloc(1, sizeof(*ticket));
		ticket->number = ++d->last_ticket;
	}
	if (outbox->ticket != ticket->number || outbox->ticket_slot >= ticket->n ||
	    ticket->marks[outbox->ticket_slot].stream != s->id) {
		outbox->ticket = ticket->number;
		outbox->ticket_slot = ticket->n;
		new_mark(ticket);
	}
	ticket->marks[outbox->ticket_slot] =
		(struct ticket_mark){ s->id, outbox_end(outbox), s->topic->catalog, false };
	ticket->uninformed |= s->topic->kind == TOPIC_PLAIN && !d->templates.informed;
	ticket->checked = 0;
}

void ticket_add_queue(struct delivery_ticket *ticket, u64 group, u64 last_job)
{
	size_t at = 0;

	while (at < ticket->n && ticket->marks[at].stream != group)
		at++;
	*(at < ticket->n ? &ticket->marks[at] : new_mark(ticket)) =
		(struct ticket_mark){ group, last_job, 0, true };
}

void delivery_ticket_free(struct delivery_ticket *ticket)
{
	if (ticket)
		free(ticket->marks);
	free(ticket);
}

/* A stream that has been forgotten was listed first, so its catalog confirms it. */
static bool is_confirmed(struct delivery *d, struct stream *s, const struct ticket_mark *mark)
{
	if (s && s->outbox)
		return own_confirmed(d, s, mark->end);
	return catalog_confirmed(d, mark->catalog, catalog_get(d, mark->catalog)->forgotten_mark);
}

bool ticket_confirm_streams(struct delivery *d, struct delivery_ticket *ticket)
{
	size_t kept = 0;

	for (size_t i = 0; i < ticket->n; i++) {
		const struct ticket_mark *mark = &ticket->marks[i];
		struct stream *s = map_get(&d->streams, mark->stream);

		if (mark->is_queue || !is_confirmed(d, s, mark))
			ticket->marks[kept++] = *mark;
		else
			ticket->wanted |=
				s && writer_is_wanted(s) && s->topic->kind != TOPIC_CATALOG;
	}
	ticket->n = kept;
	return !kept;
}

bool ticket_should_check(const struct delivery *d, struct delivery_ticket *ticket)
{
	if (ticket->checked == d->progress + 1 && (ticket->n || ticket->uninformed))
		return false;
	ticket->checked = d->progress + 1;
	return true;
}

bool ticket_check(struct delivery *d, struct delivery_ticket *ticket)
{
	return ticket_should_check(d, ticket) && ticket_confirm_streams(d, ticket);
}
