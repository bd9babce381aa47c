// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/notes.h"

#define POLL_STEADY 1
#define POLL_LAGGING 2

static void put_term(struct encoder *e, const struct survey_term *term)
{
	put_varint(e, term->survey);
	put_u8(e, term->depth);
}

static void get_term(struct decoder *d, struct survey_term *term)
{
	term->survey = get_bounded(d, COUNT_LIMIT);
	term->depth = get_u8(d);
	d->bad |= !term->survey || term->depth > VINE_MAX_HOPS;
}

static void put_poll(struct encoder *e, const struct poll *poll)
{
	put_term(e, &poll->term);
	put_u64(e, poll->route);
	put_varint(e, poll->head);
	put_varint(e, poll->awaited);
	put_u8(e, (poll->steady ? POLL_STEADY : 0) | (poll->lagging ? POLL_LAGGING : 0));
	put_varint(e, poll->end - MIN(poll->end, poll->head));
}

static void get_poll(struct decoder *d, struct poll *poll)
{
	u8 flags;

	get_term(d, &poll->term);
	poll->route = get_u64(d);
	poll->head = get_bounded(d, SEQ_LIMIT);
	poll->awaited = get_bounded(d, poll->head + 1);
	flags = get_u8(d);
	poll->steady = flags & POLL_STEADY;
	poll->lagging = flags & POLL_LAGGING;
	poll->end = poll->head + get_bounded(d, SEQ_LIMIT - poll->head);
	d->bad |= !poll->head;
}

/* Most of the numbers are equal, so they go as differences. */
static void put_report(struct encoder *e, const struct report *report)
{
	const struct ack *ack = &report->ack;

	put_term(e, &report->term);
	put_varint(e, ack->paced.heard);
	put_varint(e, ack->paced.heard - ack->paced.have);
	put_varint(e, ack->paced.heard - ack->all.heard);
	put_varint(e, ack->all.heard - ack->all.have);
	put_varint(e, ack->lead ? 1 + ack->lead - ack->paced.heard : 0);
	put_varint(e, ack->lost_below);
	put_varint(e, ack->heavy_below);
	put_u8(e, ack->flags);
}

static u64 get_below(struct decoder *d, u64 base)
{
	return base - get_bounded(d, base + 1);
}

static void get_report(struct decoder *d, struct report *report)
{
	struct ack *ack = &report->ack;
	u64 lead;

	get_term(d, &report->term);
	ack->paced.heard = get_bounded(d, SEQ_LIMIT);
	ack->paced.have = get_below(d, ack->paced.heard);
	ack->all.heard = get_below(d, ack->paced.heard);
	ack->all.have = get_below(d, ack->all.heard);
	lead = get_bounded(d, SEQ_LIMIT + 1 - ack->paced.heard);
	ack->lead = lead ? ack->paced.heard + lead - 1 : 0;
	ack->lost_below = get_bounded(d, SEQ_LIMIT);
	ack->heavy_below = get_bounded(d, ack->lost_below + 1);
	ack->flags = get_u8(d) & (ACK_HOLD | ACK_PARTIAL | ACK_WANTED | ACK_NO_AES | ACK_NO_JUMBO);
}

void put_note(struct encoder *e, const struct note *note)
{
	u8 buf[NOTE_MAX_BYTES - 1];
	struct encoder fields = ENCODER(buf, sizeof(buf));

	put_u8(&fields, note->type);
	put_u64(&fields, note->id);
	if (note->type == NOTE_POLL)
		put_poll(&fields, &note->poll);
	else if (note->type == NOTE_REPORT)
		put_report(&fields, &note->report);
	else if (note->type == NOTE_DECLINE)
		put_term(&fields, &note->decline);
	put_u8(e, fields.len);
	put_bytes(e, buf, fields.len);
	e->overflow |= fields.overflow;
}

void get_note(struct decoder *d, struct note *note)
{
	size_t len = get_u8(d);
	const u8 *bytes = get_bytes(d, len);
	struct decoder fields = DECODER(bytes, bytes ? len : 0);

	note->type = get_u8(&fields);
	if (note->type >= NOTE_POLL && note->type <= NOTE_STALE) {
		note->id = get_u64(&fields);
		fields.bad |= !note->id;
	}
	if (note->type == NOTE_POLL)
		get_poll(&fields, &note->poll);
	else if (note->type == NOTE_REPORT)
		get_report(&fields, &note->report);
	else if (note->type == NOTE_DECLINE)
		get_term(&fields, &note->decline);
	if (fields.bad)
		*d = (struct decoder){ .bad = true };
}
