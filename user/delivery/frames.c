// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/frames.h"

#define POLL_STEADY 1
#define POLL_LAGGING 2

static void put_survey(struct encoder *e, const struct tree_survey *survey)
{
	put_varint(e, survey->number);
	put_u8(e, survey->depth);
}

static void get_survey(struct decoder *d, struct tree_survey *survey)
{
	survey->number = get_bounded(d, COUNT_LIMIT);
	survey->depth = get_u8(d);
	d->bad |= !survey->number || survey->depth > VINE_MAX_HOPS;
}

static void put_poll(struct encoder *e, const struct poll *poll)
{
	put_survey(e, &poll->survey);
	put_u64(e, poll->route);
	put_varint(e, poll->head);
	put_varint(e, poll->awaited);
	put_u8(e, (poll->steady ? POLL_STEADY : 0) | (poll->lagging ? POLL_LAGGING : 0));
	put_varint(e, poll->end - MIN(poll->end, poll->head));
}

static void get_poll(struct decoder *d, struct poll *poll)
{
	u8 flags;

	get_survey(d, &poll->survey);
	poll->route = get_u64(d);
	poll->head = get_bounded(d, SEQ_LIMIT);
	poll->awaited = get_bounded(d, poll->head + 1);
	flags = get_u8(d);
	poll->steady = flags & POLL_STEADY;
	poll->lagging = flags & POLL_LAGGING;
	poll->end = poll->head + get_bounded(d, SEQ_LIMIT - poll->head);
	d->bad |= !poll->head;
}

/* An ack's chunk numbers are mostly equal, so their differences take one byte each. */
static void put_ack(struct encoder *e, const struct control_frame *frame)
{
	const struct stream_ack *ack = &frame->ack;

	put_survey(e, &frame->survey);
	put_varint(e, ack->fast_path.heard);
	put_varint(e, ack->fast_path.heard - ack->fast_path.have);
	put_varint(e, ack->fast_path.heard - ack->all.heard);
	put_varint(e, ack->all.heard - ack->all.have);
	put_varint(e, ack->fastest ? 1 + ack->fastest - ack->fast_path.heard : 0);
	put_varint(e, ack->lost_below);
	put_varint(e, ack->heavy_below);
	put_u8(e, ack->flags);
}

static u64 get_below(struct decoder *d, u64 base)
{
	return base - get_bounded(d, base + 1);
}

static void get_ack(struct decoder *d, struct control_frame *frame)
{
	struct stream_ack *ack = &frame->ack;
	u64 fastest;

	get_survey(d, &frame->survey);
	ack->fast_path.heard = get_bounded(d, SEQ_LIMIT);
	ack->fast_path.have = get_below(d, ack->fast_path.heard);
	ack->all.heard = get_below(d, ack->fast_path.heard);
	ack->all.have = get_below(d, ack->all.heard);
	fastest = get_bounded(d, SEQ_LIMIT + 1 - ack->fast_path.heard);
	ack->fastest = fastest ? ack->fast_path.heard + fastest - 1 : 0;
	ack->lost_below = get_bounded(d, SEQ_LIMIT);
	ack->heavy_below = get_bounded(d, ack->lost_below + 1);
	ack->flags = get_u8(d) & (ACK_HOLD | ACK_PARTIAL | ACK_WANTED | ACK_NO_AES | ACK_NO_JUMBO);
}

void put_control_frame(struct encoder *e, const struct control_frame *frame)
{
	u8 buf[CONTROL_MAX_BYTES - 1];
	struct encoder fields = ENCODER(buf, sizeof(buf));

	put_u8(&fields, frame->type);
	put_u64(&fields, frame->id);
	if (frame->type == CONTROL_POLL)
		put_poll(&fields, &frame->poll);
	else if (frame->type == CONTROL_ACK)
		put_ack(&fields, frame);
	else if (frame->type == CONTROL_DECLINE)
		put_survey(&fields, &frame->survey);
	put_u8(e, fields.len);
	put_bytes(e, buf, fields.len);
	e->overflow |= fields.overflow;
}

void get_control_frame(struct decoder *d, struct control_frame *frame)
{
	size_t len = get_u8(d);
	const u8 *bytes = get_bytes(d, len);
	struct decoder fields = DECODER(bytes, bytes ? len : 0);

	frame->type = get_u8(&fields);
	if (frame->type >= CONTROL_POLL && frame->type <= CONTROL_STALE) {
		frame->id = get_u64(&fields);
		fields.bad |= !frame->id;
	}
	if (frame->type == CONTROL_POLL)
		get_poll(&fields, &frame->poll);
	else if (frame->type == CONTROL_ACK)
		get_ack(&fields, frame);
	else if (frame->type == CONTROL_DECLINE)
		get_survey(&fields, &frame->survey);
	if (fields.bad)
		*d = (struct decoder){ .bad = true };
}
