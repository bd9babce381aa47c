// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/card.h"

#include <stdlib.h>

void card_put(struct encoder *e, const struct card *card)
{
	put_u64(e, card->position);
	put_u32(e, card->gap);
	put_varint(e, card->bandwidth_mbit);
	put_u8(e, card->room);
	put_u8(e, card->price);
	put_u8(e, card->settled);
	put_u8(e, card->n_marks);
	for (unsigned int i = 0; i < card->n_marks; i++)
		put_u32(e, card->marks[i]);
}

void card_get(struct decoder *d, struct card *card, u32 marks[MAX_MARKS])
{
	u32 last = 0;

	card->marks = marks;
	card->position = get_u64(d);
	card->gap = get_u32(d);
	card->bandwidth_mbit = (u32)get_bounded(d, (u64)UINT32_MAX + 1);
	card->room = get_u8(d);
	card->price = get_u8(d);
	card->settled = get_u8(d);
	card->n_marks = get_u8(d);
	if (card->n_marks > MAX_MARKS) {
		card->n_marks = 0;
		d->bad = true;
	}
	for (unsigned int i = 0; i < card->n_marks; i++) {
		marks[i] = get_u32(d);
		d->bad |= mark_name(marks[i]) <= last;
		last = mark_name(marks[i]);
	}
}

bool card_copy(struct card *dst, const struct card *src)
{
	size_t size = src->n_marks * sizeof(*src->marks);
	bool differ = dst->n_marks != src->n_marks;
	u32 *marks = dst->marks;

	for (unsigned int i = 0; i < src->n_marks && !differ; i++)
		differ = (marks[i] ^ src->marks[i]) & ~(u32)MARK_ROOM;
	if (dst->n_marks != src->n_marks) {
		free(marks);
		marks = size ? xmalloc(size) : NULL;
	}
	if (size)
		memcpy(marks, src->marks, size);
	*dst = *src;
	dst->marks = marks;
	return differ;
}

void card_clear(struct card *card)
{
	free(card->marks);
	*card = (struct card){ 0 };
}

unsigned int card_search(const struct card *card, u32 name)
{
	unsigned int low = 0, high = card->n_marks;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (card->marks[middle] < name)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const u32 *card_find(const struct card *card, u32 name)
{
	unsigned int at = card_search(card, name);

	return at < card->n_marks && mark_name(card->marks[at]) == name ? &card->marks[at] : NULL;
}
