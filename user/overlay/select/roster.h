/* SPDX-License-Identifier: BSD-2-Clause */
/* Numbers the marks that one computation meets, from 0, so that it can keep its sums in arrays. */
#ifndef OVERLAY_SELECT_ROSTER_H
#define OVERLAY_SELECT_ROSTER_H

#include <stdlib.h>

#include "overlay/select/card.h"

#define ROSTER_NONE UINT32_MAX

struct roster {
	struct roster_slot {
		u32 name; /* 0 for a free slot */
		u32 number;
	} * slots;
	u32 mask;
	u32 count;
};

static inline struct roster roster_new(size_t max_names)
{
	u32 size = 16;

	while (size < max_names + max_names / 4 + 1)
		size *= 2;
	return (struct roster){ xcalloc(size, sizeof(struct roster_slot)), size - 1, 0 };
}

static inline void roster_free(struct roster *roster)
{
	free(roster->slots);
}

/* Ids are hashes, so their bits serve as they are. */
static inline struct roster_slot *roster_slot(const struct roster *roster, u32 name)
{
	for (u32 i = name / (MARK_FLAGS + 1);; i++) {
		struct roster_slot *slot = &roster->slots[i & roster->mask];

		if (!slot->name || slot->name == name)
			return slot;
	}
}

static inline u32 roster_find(const struct roster *roster, u32 mark)
{
	const struct roster_slot *slot = roster_slot(roster, mark_name(mark));

	return slot->name ? slot->number : ROSTER_NONE;
}

/* Finds or adds. */
static inline u32 roster_add(struct roster *roster, u32 mark)
{
	struct roster_slot *slot = roster_slot(roster, mark_name(mark));

	if (!slot->name)
		*slot = (struct roster_slot){ mark_name(mark), roster->count++ };
	return slot->number;
}

#endif
