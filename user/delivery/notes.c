// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/notes.h"

#define POLL_STEADY 1

static void put_term(struct encoder *e, const struct term *term)
{
	put_varint(e, term->survey);
	put_u8(e, term->depth);
}

static void get_term(struct decoder *d, struct term *term)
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
	put_u8(e, poll->steady ? POLL_STEADY : 0);
}

static void get_poll(struct decoder *d, struct poll *poll)
{
	get_term(d, &poll->term);
	poll->route = get_u64(d);
	poll->head = get_bounded(d, SEQ_LIMIT);
	poll->awaited = get_bounded(d, poll->head + 1);
	poll->steady = get_u8(d) & POLL_STEADY;
	d->bad |= !poll->head;
}

static void put_report(struct encoder *e, const struct report *report)
{
	put_term(e, &report->term);
	put_varint(e, report->ack.heard);
	put_varint(e, report->ack.heard - report->ack.have);
	put_varint(e, report->ack.lost_below);
	put_varint(e, report->ack.heavy_below);
	put_u8(e, report->ack.flags);
}

static void get_report(struct decoder *d, struct report *report)
{
	struct ack *ack = &report->ack;

	get_term(d, &report->term);
	ack->heard = get_bounded(d, SEQ_LIMIT);
	ack->have = ack->heard - get_bounded(d, ack->heard + 1);
	ack->lost_below = get_bounded(d, SEQ_LIMIT);
	ack->heavy_below = get_bounded(d, ack->lost_below + 1);
	ack->flags = get_u8(d) & (ACK_HOLD | ACK_PARTIAL | ACK_WANTED);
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
