// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/notes.h"

#include "base/contact.h"
#include "delivery/seal.h"

#define ITEM_LIMIT item_of(SEQ_LIMIT, 0)

_Static_assert(1 + 8 + 9 + 2 + SEALED_MAX_BYTES <= MESSAGE_MAX_BYTES, "an answer fits a message");
_Static_assert(RECORD_MAX_BYTES / PIECE_BYTES + 1 < PIECE_SEEK, "every piece has a number");

static void put_term(struct encoder *e, const struct term *term)
{
	put_varint(e, term->survey);
	put_varint(e, term->depth);
}

static void get_term(struct decoder *d, struct term *term)
{
	term->survey = get_bounded(d, COUNT_LIMIT);
	term->depth = (u8)get_bounded(d, UINT8_MAX);
}

static void put_poll(struct encoder *e, const struct poll *poll)
{
	put_term(e, &poll->term);
	put_u64(e, poll->route);
	put_varint(e, poll->wave);
	put_u8(e, poll->steady);
	put_varint(e, poll->head.seq);
	put_varint(e, poll->head.event);
	put_varint(e, poll->last_stamp);
	put_varint(e, poll->age);
	put_origin(e, &poll->origin);
}

static void get_poll(struct decoder *d, struct poll *poll)
{
	get_term(d, &poll->term);
	poll->route = get_u64(d);
	poll->wave = get_bounded(d, COUNT_LIMIT);
	poll->steady = get_u8(d) & 1;
	poll->head.seq = get_bounded(d, SEQ_LIMIT);
	poll->head.event = get_bounded(d, COUNT_LIMIT);
	poll->last_stamp = get_bounded(d, COUNT_LIMIT);
	poll->age = get_bounded(d, COUNT_LIMIT);
	get_origin(d, &poll->origin);
	d->bad |= !poll->term.survey || poll->term.survey > poll->wave;
}

static void put_report(struct encoder *e, const struct report *report)
{
	put_term(e, &report->term);
	put_varint(e, report->wave);
	put_varint(e, report->standing.have);
	put_varint(e, report->standing.lost_below);
	put_u8(e, report->standing.flags);
}

static void get_report(struct decoder *d, struct report *report)
{
	get_term(d, &report->term);
	report->wave = get_bounded(d, COUNT_LIMIT);
	report->standing.have = get_bounded(d, SEQ_LIMIT + 1);
	report->standing.lost_below = get_bounded(d, SEQ_LIMIT + 1);
	report->standing.flags = get_u8(d);
}

static void put_pull(struct encoder *e, const struct pull *pull)
{
	put_varint(e, pull->reach);
	for (size_t i = 0; i < pull->n_items; i++)
		put_varint(e, pull->items[i]);
}

static void get_pull(struct decoder *d, struct pull *pull)
{
	pull->reach = (u8)get_bounded(d, VINE_MAX_HOPS + 1);
	for (pull->n_items = 0; d->left && pull->n_items < PULL_MAX_ITEMS; pull->n_items++)
		pull->items[pull->n_items] = get_bounded(d, ITEM_LIMIT);
}

static void put_answer(struct encoder *e, const struct answer *answer)
{
	put_varint(e, answer->item);
	put_u16(e, answer->key_id);
	put_bytes(e, answer->sealed, answer->len);
}

static void get_answer(struct decoder *d, struct answer *answer)
{
	answer->item = get_bounded(d, ITEM_LIMIT);
	answer->key_id = get_u16(d);
	answer->len = MIN(d->left, SEALED_MAX_BYTES);
	answer->sealed = get_bytes(d, answer->len);
}

void put_note(struct encoder *e, const struct note *note)
{
	put_u8(e, note->type);
	put_u64(e, note->stream);
	switch (note->type) {
	case NOTE_POLL:
		put_poll(e, &note->poll);
		break;
	case NOTE_REPORT:
		put_report(e, &note->report);
		break;
	case NOTE_DECLINE:
		put_term(e, &note->decline);
		break;
	case NOTE_PULL:
		put_pull(e, &note->pull);
		break;
	case NOTE_ITEM:
		put_answer(e, &note->answer);
		break;
	}
}

bool note_decode(const u8 *buf, size_t len, struct note *note)
{
	struct decoder d = DECODER(buf, len);

	note->type = get_u8(&d);
	note->stream = get_u64(&d);
	switch (note->type) {
	case NOTE_POLL:
		get_poll(&d, &note->poll);
		break;
	case NOTE_REPORT:
		get_report(&d, &note->report);
		break;
	case NOTE_DECLINE:
		get_term(&d, &note->decline);
		break;
	case NOTE_PULL:
		get_pull(&d, &note->pull);
		break;
	case NOTE_ITEM:
		get_answer(&d, &note->answer);
		break;
	default:
		return false;
	}
	return note->stream && decoder_done(&d);
}
