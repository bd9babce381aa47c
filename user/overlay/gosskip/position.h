/* SPDX-License-Identifier: BSD-2-Clause */
/* Points and key ranges of the order, and how they travel. */
#ifndef OVERLAY_GOSSKIP_POSITION_H
#define OVERLAY_GOSSKIP_POSITION_H

#include "base/contact.h"
#include "overlay/gosskip/order.h"

/* No node has epoch 0 or this one, so they stand before and after all places with one key. */
#define EPOCH_END ((u64)1 << EPOCH_BITS)

#define POSITION_MAX_BYTES (2 + VINE_ORDER_KEY_BYTES + 8)

struct position {
	struct order_key key;
	u64 epoch;
};

/* From one position up to, but without, a greater one. It does not wrap. */
struct skip_range {
	struct position from;
	struct position to;
};

static inline int key_compare(const struct order_key *a, const struct order_key *b)
{
	return memcmp(a->bytes, b->bytes, sizeof(a->bytes));
}

static inline int position_compare(const struct position *a, const struct position *b)
{
	int order = key_compare(&a->key, &b->key);

	return order ? order : (a->epoch > b->epoch) - (a->epoch < b->epoch);
}

static inline bool position_below(const struct position *a, const struct position *b)
{
	return position_compare(a, b) < 0;
}

/* Whether the way round the ring from a to b passes x. From a to a is a whole turn. */
bool position_between(const struct position *a, const struct position *x, const struct position *b);

/* Never 0. */
u64 position_hash(const struct position *at);

struct skip_range range_of_span(const struct key_range *span);
struct skip_range range_of_all(void);

/* A key leaves out what it shares with the base, which may be NULL, and its padding. */
void put_key(struct encoder *e, const struct order_key *key, const struct order_key *base);
void get_key(struct decoder *d, struct order_key *key, const struct order_key *base);
void put_position(struct encoder *e, const struct position *at, const struct order_key *base);
void get_position(struct decoder *d, struct position *at, const struct order_key *base);

/* In a list of key ranges each is the base of the next, so these move the base on. */
void put_range(struct encoder *e, const struct skip_range *range, struct order_key *base);
void get_range(struct decoder *d, struct skip_range *range, struct order_key *base);

#endif
