// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/spread_message.h"

#include <assert.h>

#include "overlay/peers/node.h"

#define EPOCH_BYTES 7
#define CONTACT_MAX_BYTES (8 + EPOCH_BYTES + ADDR_MAX_BYTES)
#define EVENT_MAX_BYTES (EPOCH_BYTES + 8 + 2 + 2 + GOSSKIP_MAX_PAYLOAD)
#define SPREAD_MAX_BYTES (2 + CONTACT_MAX_BYTES + 4 + 4 + EVENT_MAX_BYTES)
#define MAX_NUMBER ((u64)1 << 62)

static_assert(SPREAD_MAX_BYTES + 2 + VINE_ORDER_KEY_BYTES <= KEYED_MAX_BYTES, "keyed message");
static_assert(1 + SPREAD_MAX_BYTES + LIST_HEAD_MAX_BYTES + 2 * POSITION_MAX_BYTES <=
		      MESSAGE_MAX_BYTES,
	      "one key range");

void put_spread_event(struct encoder *e, const struct spread_event *event)
{
	put_uint(e, event->publisher, EPOCH_BYTES);
	put_u64(e, event->settled);
	put_u16(e, event->number - event->settled);
	put_u16(e, event->len);
	put_bytes(e, event->bytes, event->len);
}

void get_spread_event(struct decoder *d, struct spread_event *event)
{
	event->publisher = get_uint(d, EPOCH_BYTES);
	event->settled = get_u64(d);
	event->number = event->settled + get_u16(d);
	event->len = get_u16(d);
	event->bytes = get_bytes(d, event->len);
	d->bad |= !event->publisher || event->publisher >= EPOCH_END ||
		  event->settled >= MAX_NUMBER || event->number - event->settled > SPREAD_WINDOW ||
		  event->len > GOSSKIP_MAX_PAYLOAD;
}

void put_spread_message(struct encoder *e, const struct spread_message *message)
{
	put_u8(e, message->kind);
	put_u8(e, message->hops + 1);
	put_contact(e, &message->sender);
	put_u32(e, message->transfer_id);
	put_u32(e, message->stamp_us);
	put_spread_event(e, &message->event);
}

void get_spread_message(struct decoder *d, struct spread_message *message)
{
	message->kind = (enum spread_kind)get_u8(d);
	message->hops = get_u8(d);
	get_contact(d, &message->sender, &(struct contact){ 0 });
	message->transfer_id = get_u32(d);
	message->stamp_us = get_u32(d);
	get_spread_event(d, &message->event);
}
