// SPDX-License-Identifier: BSD-2-Clause
/*
 * A hash table with linear probing. Only the topic decides where an entry goes, so one probe
 * sequence finds all of a topic's members.
 */
#include "overlay/vitis/member_index.h"

#include <stdlib.h>

#include "base/rng.h"

#define SLOT_MASK ((u64)UINT8_MAX)
#define USED (SLOT_MASK + 1)
#define MIN_SIZE 64

static u64 entry_of(u64 topic, u8 slot)
{
	return (mix64(topic) & ~SLOT_MASK) | USED | slot;
}

static u32 home(const struct member_index *index, u64 entry)
{
	return (u32)((entry >> 32) * index->size >> 32);
}

static u32 after(const struct member_index *index, u32 at)
{
	return at + 1 < index->size ? at + 1 : 0;
}

/* Where the entry is, or else the free place that ends its probe sequence. */
static u32 probe(const struct member_index *index, u64 entry)
{
	u32 at = home(index, entry);

	while (index->entries[at] && index->entries[at] != entry)
		at = after(index, at);
	return at;
}

static void grow(struct member_index *index)
{
	struct member_index old = *index;

	index->size = MAX(old.size + old.size * 3 / 4, MIN_SIZE);
	index->entries = xcalloc(index->size, sizeof(*index->entries));
	for (u32 i = 0; i < old.size; i++) {
		if (old.entries[i])
			index->entries[probe(index, old.entries[i])] = old.entries[i];
	}
	free(old.entries);
}

bool member_index_add(struct member_index *index, u64 topic, u8 slot)
{
	u64 entry = entry_of(topic, slot), *place;

	if (index->count >= index->size / 3 * 2)
		grow(index);
	place = &index->entries[probe(index, entry)];
	if (*place)
		return false;
	*place = entry;
	index->count++;
	return true;
}

/* Later entries whose probe sequences lead through the hole move up, so that they are found. */
static void remove_at(struct member_index *index, u32 hole)
{
	for (u32 at = after(index, hole); index->entries[at]; at = after(index, at)) {
		if (at - home(index, index->entries[at]) >= at - hole) {
			index->entries[hole] = index->entries[at];
			hole = at;
		}
	}
	index->entries[hole] = 0;
	index->count--;
}

bool member_index_remove(struct member_index *index, u64 topic, u8 slot)
{
	u32 at;

	if (!index->count)
		return false;
	at = probe(index, entry_of(topic, slot));
	if (!index->entries[at])
		return false;
	remove_at(index, at);
	return true;
}

void member_index_remove_slot(struct member_index *index, u8 slot)
{
	for (u32 at = 0; at < index->size; at++) {
		while ((index->entries[at] & (USED | SLOT_MASK)) == (USED | slot))
			remove_at(index, at);
	}
}

unsigned int member_index_find(const struct member_index *index, u64 topic, u8 *slots)
{
	u64 key = entry_of(topic, 0);
	unsigned int n = 0;

	if (!index->count)
		return 0;
	for (u32 at = home(index, key); index->entries[at]; at = after(index, at)) {
		if ((index->entries[at] & ~SLOT_MASK) == key)
			slots[n++] = (u8)index->entries[at];
	}
	return n;
}

void member_index_free(struct member_index *index)
{
	free(index->entries);
	*index = (struct member_index){ 0 };
}
