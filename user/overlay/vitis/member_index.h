/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The neighbours' profiles, indexed by topic: which neighbours are members of which topics. This is
 * most of a node's memory, so an entry is only 8 bytes: 55 bits of the topic's hash, a bit that
 * says it is in use, and the link's slot.
 */
#ifndef OVERLAY_VITIS_MEMBER_INDEX_H
#define OVERLAY_VITIS_MEMBER_INDEX_H

#include "base/base.h"

/* All zeroes is empty. */
struct member_index {
	u64 *entries;
	u32 size;
	u32 count;
};

/* Both return whether the index has changed. */
bool member_index_add(struct member_index *index, u64 topic, u8 slot);
bool member_index_remove(struct member_index *index, u64 topic, u8 slot);
void member_index_remove_slot(struct member_index *index, u8 slot);

/* Fills in the slots of the topic's members, which are at most 256, and returns how many. */
unsigned int member_index_find(const struct member_index *index, u64 topic, u8 *slots);

void member_index_free(struct member_index *index);

#endif
