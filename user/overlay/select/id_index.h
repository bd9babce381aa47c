/* SPDX-License-Identifier: BSD-2-Clause */
/* Numbers the short ids that one computation meets, from 0, so that it can use plain arrays. */
#ifndef OVERLAY_SELECT_ID_INDEX_H
#define OVERLAY_SELECT_ID_INDEX_H

#include <stdlib.h>

#include "overlay/select/lookahead.h"

#define ID_INDEX_NONE UINT32_MAX

struct id_index {
	struct id_index_slot {
		u32 short_id; /* 0 for a free slot */
		u32 number;
	} * slots;
	u32 mask;
	u32 count;
};

static inline struct id_index id_index_new(size_t max_ids)
{
	u32 size = 16;

	while (size < max_ids + max_ids / 4 + 1)
		size *= 2;
	return (struct id_index){ xcalloc(size, sizeof(struct id_index_slot)), size - 1, 0 };
}

static inline void id_index_free(struct id_index *index)
{
	free(index->slots);
}

/* Ids are hashes already, so their bits serve as the index into the table. */
static inline struct id_index_slot *id_index_slot(const struct id_index *index, u32 short_id)
{
	for (u32 i = short_id / (LISTED_FLAGS + 1);; i++) {
		struct id_index_slot *slot = &index->slots[i & index->mask];

		if (!slot->short_id || slot->short_id == short_id)
			return slot;
	}
}

static inline u32 id_index_find(const struct id_index *index, u32 short_id)
{
	const struct id_index_slot *slot = id_index_slot(index, listed_id(short_id));

	return slot->short_id ? slot->number : ID_INDEX_NONE;
}

/* Returns the id's number, which is the next free one if the id is new. Flags are ignored. */
static inline u32 id_index_add(struct id_index *index, u32 short_id)
{
	struct id_index_slot *slot = id_index_slot(index, listed_id(short_id));

	if (!slot->short_id)
		*slot = (struct id_index_slot){ listed_id(short_id), index->count++ };
	return slot->number;
}

#endif
