// SPDX-License-Identifier: BSD-2-Clause
/*
 * Social strength (equation 2, Algorithms 3 and 4). A set of friends may outgrow a datagram, so its
 * lowest marks stand for it. Ids are hashes, which makes that the same fair sample at both ends.
 */
#include "overlay/select/social.h"

bool strength_sketch(struct circle *circle)
{
	u32 marks[SKETCH_SIZE + 1];
	struct card sketch = { .marks = marks };
	const struct friend *friend;
	bool changed;

	map_for_each(&circle->friends, friend) {
		u32 name = mark_of(friend->contact.id);
		unsigned int at = card_search(&sketch, name);

		if (at < sketch.n_marks && marks[at] == name)
			continue;
		memmove(&marks[at + 1], &marks[at], (sketch.n_marks - at) * sizeof(*marks));
		marks[at] = name;
		sketch.n_marks += sketch.n_marks < SKETCH_SIZE;
	}
	changed = sketch.n_marks != circle->n_sketch ||
		  memcmp(marks, circle->sketch, sketch.n_marks * sizeof(*marks)) != 0;
	memcpy(circle->sketch, marks, sketch.n_marks * sizeof(*marks));
	circle->n_sketch = sketch.n_marks;
	return changed;
}

/* The mark up to which a sketch is complete. */
static u32 horizon(const u32 *sketch, unsigned int n)
{
	return n == SKETCH_SIZE ? MAX(sketch[n - 1], 1) : UINT32_MAX;
}

u16 strength_mutual(const struct circle *circle, const u32 *sketch, unsigned int n)
{
	u32 seen = MIN(horizon(sketch, n), horizon(circle->sketch, circle->n_sketch));
	u64 common = 0;

	for (unsigned int mine = 0, theirs = 0; mine < circle->n_sketch && theirs < n;) {
		u32 a = circle->sketch[mine], b = sketch[theirs];

		common += a == b;
		mine += a <= b;
		theirs += b <= a;
	}
	return (u16)MIN(common * UINT32_MAX / seen, UINT16_MAX);
}

/* Equation 2 divides by the number of this node's friends, which changes no ranking. */
static bool is_stronger(const struct friend *a, const struct friend *b)
{
	return !b || a->mutual > b->mutual ||
	       (a->mutual == b->mutual && a->contact.id < b->contact.id);
}

void strength_best(const struct circle *circle, const struct friend *best[2])
{
	const struct friend *friend;

	best[0] = best[1] = NULL;
	map_for_each(&circle->friends, friend) {
		if (!friend->card.n_marks || !is_stronger(friend, best[1]))
			continue;
		best[1] = friend;
		if (is_stronger(friend, best[0])) {
			best[1] = best[0];
			best[0] = friend;
		}
	}
}
