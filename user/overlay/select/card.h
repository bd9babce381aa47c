/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A card is what a node tells its friends and neighbours of itself: its position and its links. The
 * cards that a node holds are the paper's lookahead set.
 */
#ifndef OVERLAY_SELECT_CARD_H
#define OVERLAY_SELECT_CARD_H

#include "base/codec.h"

#define MAX_MARKS 128
#define CARD_MAX_BYTES (8 + 4 + 5 + 4 + 4 * MAX_MARKS)

/*
 * A mark is the top of a node's id, never 0, and two flags. Two nodes with one mark may cost a
 * longer path, but no event.
 */
enum mark_flag {
	MARK_FOLLOWER = 1 << 0, /* it follows the node whose card this is */
	MARK_ROOM = 1 << 1,	/* it takes another bond */
	MARK_FLAGS = MARK_FOLLOWER | MARK_ROOM,
};

static inline u32 mark_name(u32 mark)
{
	return mark & ~(u32)MARK_FLAGS;
}

static inline u32 mark_of(u64 id)
{
	return MAX(mark_name((u32)(id >> 32)), MARK_FLAGS + 1);
}

/* All zeroes is no card. */
struct card {
	u32 *marks; /* of its links, ascending */
	u64 position;
	u32 gap; /* the top of the mean distance between node ids around it */
	u32 bandwidth_mbit;
	u8 n_marks;
	u8 room;      /* bonds that it still takes */
	u8 price;     /* without room, the value of the bond that it would give up */
	bool settled; /* it has stopped moving, and belongs on the ring of positions */
};

void card_put(struct encoder *e, const struct card *card);

/* The card's marks are put in the given array. */
void card_get(struct decoder *d, struct card *card, u32 marks[MAX_MARKS]);

/* Gives dst its own copy. Returns whether the marks differ from those that it had. */
bool card_copy(struct card *dst, const struct card *src);
void card_clear(struct card *card);

/* The place of the first mark that is not below the name. */
unsigned int card_search(const struct card *card, u32 name);

/* The mark with its flags, or NULL. */
const u32 *card_find(const struct card *card, u32 name);

#endif
