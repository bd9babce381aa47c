// SPDX-License-Identifier: BSD-2-Clause
#include "sim/select_paper/strength.h"

void strength_update_sketch(struct friend_table *friends)
{
	u32 lowest[SKETCH_SIZE + 1];
	struct lookahead sketch = { .links = lowest };
	struct friend *friend;

	if (!friends->changed)
		return;
	friends->changed = false;
	map_for_each(&friends->by_id, friend) {
		u32 short_id = lookahead_id(friend->contact.id);
		unsigned int at = lookahead_search(&sketch, short_id);

		if (at < sketch.n_links && lowest[at] == short_id)
			continue;
		memmove(&lowest[at + 1], &lowest[at], (sketch.n_links - at) * sizeof(*lowest));
		lowest[at] = short_id;
		sketch.n_links += sketch.n_links < SKETCH_SIZE;
	}
	if (sketch.n_links == friends->n_sketch &&
	    !memcmp(lowest, friends->sketch, sketch.n_links * sizeof(*lowest)))
		return;
	memcpy(friends->sketch, lowest, sketch.n_links * sizeof(*lowest));
	friends->n_sketch = sketch.n_links;
	map_for_each(&friends->by_id, friend)
		friend->knows_sketch = false;
}

/* The short id up to which a sketch lists every friend. */
static u32 horizon(const u32 *sketch, unsigned int n)
{
	return n == SKETCH_SIZE ? MAX(sketch[n - 1], 1) : UINT32_MAX;
}

u16 strength_mutual(const struct friend_table *friends, const u32 *sketch, unsigned int n)
{
	u32 seen = MIN(horizon(sketch, n), horizon(friends->sketch, friends->n_sketch));
	u64 common = 0;

	for (unsigned int mine = 0, theirs = 0; mine < friends->n_sketch && theirs < n;) {
		u32 a = friends->sketch[mine], b = sketch[theirs];

		common += a == b;
		mine += a <= b;
		theirs += b <= a;
	}
	return (u16)MIN(common * UINT32_MAX / seen, UINT16_MAX);
}

/* Equation 2 also divides by the number of this node's friends, which changes no ranking. */
static bool is_stronger(const struct friend *a, const struct friend *b)
{
	return !b || a->mutual > b->mutual ||
	       (a->mutual == b->mutual && a->contact.id < b->contact.id);
}

void strength_best(const struct friend_table *friends, const struct friend *best[2])
{
	const struct friend *friend;

	best[0] = best[1] = NULL;
	map_for_each(&friends->by_id, friend) {
		if (!friend->lookahead.n_links || !is_stronger(friend, best[1]))
			continue;
		best[1] = friend;
		if (is_stronger(friend, best[0])) {
			best[1] = best[0];
			best[0] = friend;
		}
	}
}
