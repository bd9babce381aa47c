/* SPDX-License-Identifier: BSD-2-Clause */
/* Positions and ranges in the sorted ring, and their encoding in messages. */
#ifndef OVERLAY_GOSSKIP_POSITION_H
#define OVERLAY_GOSSKIP_POSITION_H

#include "base/contact.h"
#include "overlay/gosskip/order.h"

/* No node has epoch 0 or this one, so the two lie before and after all skip nodes with one key. */
#define EPOCH_END ((u64)1 << EPOCH_BITS)

#define POSITION_MAX_BYTES (2 + VINE_ORDER_KEY_BYTES + 8)

/* Several hosts may have filters with one key, so the host's epoch breaks the tie. */
struct skip_position {
	struct order_key key;
	u64 epoch;
};

/* From one position up to, but without, a greater one. It does not wrap. */
struct skip_range {
	struct skip_position from;
	struct skip_position to;
};

static inline int key_compare(const struct order_key *a, const struct order_key *b)
{
	return memcmp(a->bytes, b->bytes, sizeof(a->bytes));
}

static inline int position_compare(const struct skip_position *a, const struct skip_position *b)
{
	int order = key_compare(&a->key, &b->key);

	return order ? order : (a->epoch > b->epoch) - (a->epoch < b->epoch);
}

static inline bool position_below(const struct skip_position *a, const struct skip_position *b)
{
	return position_compare(a, b) < 0;
}

/* Whether x lies strictly between a and b, going up round the ring. From a to a is a whole turn. */
bool position_between(const struct skip_position *a, const struct skip_position *x,
		      const struct skip_position *b);

/* Never returns 0, which can therefore stand for no position. */
u64 position_hash(const struct skip_position *at);

/* The positions of all skip nodes with these keys, whatever their hosts. */
struct skip_range range_of_keys(const struct key_range *keys);
struct skip_range range_of_all(void);

/*
 * A key is written without its padding, and without the prefix that it shares with `base`, an
 * earlier key of the message or NULL.
 */
void put_key(struct encoder *e, const struct order_key *key, const struct order_key *base);
void get_key(struct decoder *d, struct order_key *key, const struct order_key *base);
void put_position(struct encoder *e, const struct skip_position *at, const struct order_key *base);
void get_position(struct decoder *d, struct skip_position *at, const struct order_key *base);

/* In a list, the end of each range is the base of the next, so these two update `base`. */
void put_range(struct encoder *e, const struct skip_range *range, struct order_key *base);
void get_range(struct decoder *d, struct skip_range *range, struct order_key *base);

#endif
