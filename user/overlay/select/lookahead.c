// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/select/lookahead.h"

#include <stdlib.h>

void lookahead_put(struct encoder *e, const struct lookahead *lookahead)
{
	put_u64(e, lookahead->position);
	put_u32(e, lookahead->gap);
	put_varint(e, lookahead->bandwidth_mbit);
	put_u8(e, lookahead->room);
	put_u8(e, lookahead->price);
	put_u8(e, lookahead->settled);
	put_u8(e, lookahead->n_links);
	for (unsigned int i = 0; i < lookahead->n_links; i++)
		put_u32(e, lookahead->links[i]);
}

void lookahead_get(struct decoder *d, struct lookahead *lookahead, u32 links[LOOKAHEAD_MAX_LINKS])
{
	u32 last = 0;

	lookahead->links = links;
	lookahead->position = get_u64(d);
	lookahead->gap = get_u32(d);
	lookahead->bandwidth_mbit = (u32)get_bounded(d, (u64)UINT32_MAX + 1);
	lookahead->room = get_u8(d);
	lookahead->price = get_u8(d);
	lookahead->settled = get_u8(d);
	lookahead->n_links = get_u8(d);
	if (lookahead->n_links > LOOKAHEAD_MAX_LINKS) {
		lookahead->n_links = 0;
		d->bad = true;
	}
	for (unsigned int i = 0; i < lookahead->n_links; i++) {
		links[i] = get_u32(d);
		d->bad |= listed_id(links[i]) <= last;
		last = listed_id(links[i]);
	}
}

bool lookahead_copy(struct lookahead *dst, const struct lookahead *src)
{
	size_t size = src->n_links * sizeof(*src->links);
	bool differ = dst->n_links != src->n_links;
	u32 *links = dst->links;

	for (unsigned int i = 0; i < src->n_links && !differ; i++)
		differ = (links[i] ^ src->links[i]) & ~(u32)LISTED_ROOM;
	if (dst->n_links != src->n_links) {
		free(links);
		links = size ? xmalloc(size) : NULL;
	}
	if (size)
		memcpy(links, src->links, size);
	*dst = *src;
	dst->links = links;
	return differ;
}

void lookahead_clear(struct lookahead *lookahead)
{
	free(lookahead->links);
	*lookahead = (struct lookahead){ 0 };
}

unsigned int lookahead_search(const struct lookahead *lookahead, u32 short_id)
{
	unsigned int low = 0, high = lookahead->n_links;

	while (low < high) {
		unsigned int middle = (low + high) / 2;

		if (lookahead->links[middle] < short_id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

const u32 *lookahead_find(const struct lookahead *lookahead, u32 short_id)
{
	unsigned int at = lookahead_search(lookahead, short_id);

	return at < lookahead->n_links && listed_id(lookahead->links[at]) == short_id
		       ? &lookahead->links[at]
		       : NULL;
}
