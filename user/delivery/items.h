/* SPDX-License-Identifier: BSD-2-Clause */
/* The format of pulls and their answers. An item is what can be pulled. */
#ifndef DELIVERY_ITEMS_H
#define DELIVERY_ITEMS_H

#include "delivery/frames.h"

/* Any node that holds a chunk may answer for it. Only the publisher answers the other kinds. */
enum item_kind {
	ITEM_CHUNK,
	ITEM_RECALL, /* on a catalog's stream; the number is the low bits of a listed stream's id */
	ITEM_HEAD,   /* who publishes the stream, its age and how far it has come */
	ITEM_SEEK,   /* the first chunk from a stamp on; the number is that, in SEEK_UNIT_US */
};

#define ITEM_KIND_BITS 4 /* with room for the kinds of later releases */
#define SEEK_UNIT_US 1024
#define PULL_MAX_ITEMS 64

static inline u64 item_of(u64 seq, enum item_kind kind)
{
	return seq << ITEM_KIND_BITS | kind;
}

static inline u64 item_seq(u64 item)
{
	return item >> ITEM_KIND_BITS;
}

static inline enum item_kind item_kind(u64 item)
{
	return item % (1 << ITEM_KIND_BITS);
}

struct pull {
	u8 reach; /* how many more times it may be passed on */
	size_t n_items;
	u64 items[PULL_MAX_ITEMS];
};

/* The answer to a pull, sealed by the node that held it. */
struct answer {
	u64 item;
	u16 key_id;
	const u8 *sealed;
	size_t len;
	u8 relays; /* how many it has crossed, which tells what round trip to expect */
};

/* In `relays`: a relay merged the pull with an earlier one, so the round trip means nothing. */
#define ANSWER_MERGED UINT8_MAX

/* These write a whole message. */
void put_pull(struct encoder *e, u64 stream, const struct pull *pull);
void put_answer(struct encoder *e, u64 stream, const struct answer *answer);

/* These read what follows the first byte, and return the stream. */
u64 get_pull(struct decoder *d, struct pull *pull);
u64 get_answer(struct decoder *d, struct answer *answer);

#endif
