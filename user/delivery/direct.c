// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/direct.h"

#include "base/topic.h"

/* In the order that they have in a message. */
enum direct_field {
	GROUP = 1 << 0, /* with the sender */
	TERM = 1 << 1,	/* with the member and seq */
	CLOCK = 1 << 2,
	STATUS = 1 << 3,
	LOST = 1 << 4,
	EVENT = 1 << 5,
};

static unsigned int fields_of(enum direct_kind kind)
{
	static const unsigned int fields[] = {
		[DIRECT_REPLY] = EVENT,
		[DIRECT_HELLO] = GROUP | LOST,
		[DIRECT_STATUS] = GROUP | TERM | CLOCK | STATUS,
		[DIRECT_JOB] = GROUP | TERM | CLOCK | EVENT,
		[DIRECT_PING] = GROUP | TERM | CLOCK | LOST,
	};

	return kind < ARRAY_SIZE(fields) ? fields[kind] : 0;
}

static void put_fields(struct encoder *e, const struct direct *message, unsigned int fields)
{
	if (fields & GROUP) {
		put_u64(e, message->from.node);
		put_u64(e, message->from.epoch);
		put_u64(e, message->group);
	}
	if (fields & TERM) {
		put_varint(e, message->member);
		put_varint(e, message->term);
		put_varint(e, message->seq);
	}
	if (fields & CLOCK)
		put_varint(e, message->clock_us);
	if (fields & STATUS) {
		put_varint(e, message->handed);
		put_varint(e, message->age_us);
		put_u8(e, message->flags);
		put_string(e, message->site);
	}
	if (fields & LOST)
		put_varint(e, message->lost);
	if (fields & EVENT) {
		put_string(e, message->topic);
		put_varint(e, message->numbers[0]);
		put_varint(e, message->numbers[1]);
	}
}

struct record direct_encode(u8 buf[RECORD_MAX_ATTRS], const struct direct *message)
{
	const struct record *record = &message->record;
	struct encoder e = ENCODER(buf, RECORD_MAX_ATTRS);
	size_t mark = begin_list(&e);

	put_u8(&e, message->kind);
	put_u64(&e, message->to);
	put_fields(&e, message, fields_of(message->kind));
	end_list(&e, mark);
	put_bytes(&e, record->attrs, record->attrs_len);
	return (struct record){ buf, e.len, record->payload, record->payload_len,
				record->has_header };
}

static void get_fields(struct decoder *d, struct direct *message, unsigned int fields)
{
	if (fields & GROUP) {
		message->from.node = get_u64(d);
		message->from.epoch = get_u64(d);
		message->group = get_u64(d);
	}
	if (fields & TERM) {
		message->member = get_varint(d);
		message->term = get_varint(d);
		message->seq = get_bounded(d, COUNT_LIMIT);
	}
	if (fields & CLOCK)
		message->clock_us = get_varint(d);
	if (fields & STATUS) {
		message->handed = get_bounded(d, message->seq + 1);
		message->age_us = get_varint(d);
		message->flags = get_u8(d);
		get_string(d, message->site, sizeof(message->site));
	}
	if (fields & LOST)
		message->lost = get_varint(d);
	if (fields & EVENT) {
		get_string(d, message->topic, sizeof(message->topic));
		message->numbers[0] = get_varint(d);
		message->numbers[1] = get_varint(d);
	}
}

bool direct_decode(struct direct *message, const struct record *record)
{
	struct decoder d = DECODER(record->attrs, record->attrs_len), fields = get_list(&d);
	enum direct_kind kind = get_u8(&fields);

	*message = (struct direct){ .kind = kind, .to = get_u64(&fields), .record = *record };
	get_fields(&fields, message, fields_of(kind));
	message->record.attrs = d.next;
	message->record.attrs_len = d.left;
	if (fields.bad || !(fields_of(kind) & EVENT))
		return !fields.bad;
	if ((kind == DIRECT_JOB || message->topic[0]) && topic_check_publish(message->topic))
		return false;
	return !d.left || !attrs_check(d.next, d.left);
}
