// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/items.h"

#include "base/contact.h"
#include "delivery/seal.h"

#define ITEM_LIMIT item_of(SEQ_LIMIT, ITEM_CHUNK)

_Static_assert(1 + 8 + 9 + 1 + 2 + 2 + SEALED_MAX_BYTES <= MESSAGE_MAX_BYTES,
	       "an answer fits a message");

void put_pull(struct encoder *e, u64 stream, const struct pull *pull)
{
	put_u8(e, MESSAGE_PULL);
	put_u64(e, stream);
	put_varint(e, pull->reach);
	put_varint(e, pull->n_items);
	for (size_t i = 0; i < pull->n_items; i++)
		put_varint(e, pull->items[i]);
}

u64 get_pull(struct decoder *d, struct pull *pull)
{
	u64 stream = get_u64(d);

	pull->reach = (u8)get_bounded(d, VINE_MAX_HOPS + 1);
	pull->n_items = get_bounded(d, PULL_MAX_ITEMS + 1);
	for (size_t i = 0; i < pull->n_items; i++)
		pull->items[i] = get_bounded(d, ITEM_LIMIT);
	return stream;
}

void put_answer(struct encoder *e, u64 stream, const struct answer *answer)
{
	put_u8(e, MESSAGE_ANSWER);
	put_u64(e, stream);
	put_varint(e, answer->item);
	put_u8(e, answer->relays);
	put_u16(e, answer->key_id);
	put_u16(e, answer->len);
	put_bytes(e, answer->sealed, answer->len);
}

u64 get_answer(struct decoder *d, struct answer *answer)
{
	u64 stream = get_u64(d);

	answer->item = get_bounded(d, ITEM_LIMIT);
	answer->relays = get_u8(d);
	answer->key_id = get_u16(d);
	answer->len = get_u16(d);
	d->bad |= answer->len > SEALED_MAX_BYTES;
	answer->sealed = get_bytes(d, answer->len);
	return stream;
}
