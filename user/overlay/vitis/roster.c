// SPDX-License-Identifier: BSD-2-Clause
/* Linear probing. The slot has no part in the hash, so one probe finds all of a topic's members. */
#include "overlay/vitis/roster.h"

#include <stdlib.h>

#include "base/rng.h"

#define SLOT_MASK ((u64)UINT8_MAX)
#define USED (SLOT_MASK + 1)
#define MIN_SIZE 64

static u64 entry_of(u64 topic, u8 slot)
{
	return (mix64(topic) & ~SLOT_MASK) | USED | slot;
}

static u32 home(const struct roster *roster, u64 entry)
{
	return (u32)((entry >> 32) * roster->size >> 32);
}

static u32 after(const struct roster *roster, u32 at)
{
	return at + 1 < roster->size ? at + 1 : 0;
}

/* Where the entry is, or else the free place that ends its probe sequence. */
static u32 probe(const struct roster *roster, u64 entry)
{
	u32 at = home(roster, entry);

	while (roster->entries[at] && roster->entries[at] != entry)
		at = after(roster, at);
	return at;
}

static void grow(struct roster *roster)
{
	struct roster old = *roster;

	roster->size = MAX(old.size + old.size * 3 / 4, MIN_SIZE);
	roster->entries = xcalloc(roster->size, sizeof(*roster->entries));
	for (u32 i = 0; i < old.size; i++) {
		if (old.entries[i])
			roster->entries[probe(roster, old.entries[i])] = old.entries[i];
	}
	free(old.entries);
}

bool roster_add(struct roster *roster, u64 topic, u8 slot)
{
	u64 entry = entry_of(topic, slot), *place;

	if (roster->count >= roster->size / 3 * 2)
		grow(roster);
	place = &roster->entries[probe(roster, entry)];
	if (*place)
		return false;
	*place = entry;
	roster->count++;
	return true;
}

/* Those behind it whose probe sequences lead through the hole move up. */
static void remove_at(struct roster *roster, u32 hole)
{
	for (u32 at = after(roster, hole); roster->entries[at]; at = after(roster, at)) {
		if (at - home(roster, roster->entries[at]) >= at - hole) {
			roster->entries[hole] = roster->entries[at];
			hole = at;
		}
	}
	roster->entries[hole] = 0;
	roster->count--;
}

bool roster_remove(struct roster *roster, u64 topic, u8 slot)
{
	u32 at;

	if (!roster->count)
		return false;
	at = probe(roster, entry_of(topic, slot));
	if (!roster->entries[at])
		return false;
	remove_at(roster, at);
	return true;
}

void roster_remove_slot(struct roster *roster, u8 slot)
{
	for (u32 at = 0; at < roster->size; at++) {
		while ((roster->entries[at] & (USED | SLOT_MASK)) == (USED | slot))
			remove_at(roster, at);
	}
}

unsigned int roster_members(const struct roster *roster, u64 topic, u8 *slots)
{
	u64 key = entry_of(topic, 0);
	unsigned int n = 0;

	if (!roster->count)
		return 0;
	for (u32 at = home(roster, key); roster->entries[at]; at = after(roster, at)) {
		if ((roster->entries[at] & ~SLOT_MASK) == key)
			slots[n++] = (u8)roster->entries[at];
	}
	return n;
}

void roster_free(struct roster *roster)
{
	free(roster->entries);
	*roster = (struct roster){ 0 };
}
