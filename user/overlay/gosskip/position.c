// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/position.h"

#include "base/rng.h"

/* Set in a key's length if its padding is 0xff rather than 0. */
#define PADDED_HIGH 0x80

bool position_between(const struct skip_position *a, const struct skip_position *x,
		      const struct skip_position *b)
{
	if (position_below(a, b))
		return position_below(a, x) && position_below(x, b);
	return position_below(a, x) || position_below(x, b);
}

u64 position_hash(const struct skip_position *at)
{
	struct decoder d = DECODER(at->key.bytes, sizeof(at->key.bytes));
	u64 hash = at->epoch;

	while (d.left)
		hash = mix64(hash) ^ get_u64(&d);
	return mix64(hash) | 1;
}

struct skip_range range_of_keys(const struct key_range *keys)
{
	return (struct skip_range){ { keys->low, 0 }, { keys->high, EPOCH_END } };
}

struct skip_range range_of_all(void)
{
	struct key_range all = { 0 };

	memset(&all.high, 0xff, sizeof(all.high));
	return range_of_keys(&all);
}

void put_key(struct encoder *e, const struct order_key *key, const struct order_key *base)
{
	size_t start = 0, end = sizeof(key->bytes);
	u8 padding = key->bytes[end - 1] == 0xff ? 0xff : 0;

	while (base && start < end && key->bytes[start] == base->bytes[start])
		start++;
	while (end > start && key->bytes[end - 1] == padding)
		end--;
	put_u8(e, start);
	put_u8(e, (end - start) | (padding & PADDED_HIGH));
	put_bytes(e, key->bytes + start, end - start);
}

void get_key(struct decoder *d, struct order_key *key, const struct order_key *base)
{
	size_t start = get_u8(d), len = get_u8(d);

	memset(key, len & PADDED_HIGH ? 0xff : 0, sizeof(*key));
	len &= ~PADDED_HIGH;
	if (start + len > sizeof(key->bytes) || (start && !base)) {
		d->bad = true;
		return;
	}
	if (start)
		memcpy(key->bytes, base->bytes, start);
	get_copy(d, key->bytes + start, len);
}

void put_position(struct encoder *e, const struct skip_position *at, const struct order_key *base)
{
	put_key(e, &at->key, base);
	put_varint(e, at->epoch);
}

void get_position(struct decoder *d, struct skip_position *at, const struct order_key *base)
{
	get_key(d, &at->key, base);
	at->epoch = get_bounded(d, EPOCH_END + 1);
}

void put_range(struct encoder *e, const struct skip_range *range, struct order_key *base)
{
	put_position(e, &range->from, base);
	put_position(e, &range->to, &range->from.key);
	*base = range->to.key;
}

void get_range(struct decoder *d, struct skip_range *range, struct order_key *base)
{
	get_position(d, &range->from, base);
	get_position(d, &range->to, &range->from.key);
	*base = range->to.key;
	d->bad |= !position_below(&range->from, &range->to);
}
