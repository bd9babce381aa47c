/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Which neighbours are members of which topics. Neighbours' profiles are most of a node's memory,
 * so an entry is 8 bytes: 55 bits of the topic's hash, and the link's slot.
 */
#ifndef OVERLAY_VITIS_ROSTER_H
#define OVERLAY_VITIS_ROSTER_H

#include "base/base.h"

/* All zeroes is empty. */
struct roster {
	u64 *entries;
	u32 size;
	u32 count;
};

/* Both return whether that changed anything. */
bool roster_add(struct roster *roster, u64 topic, u8 slot);
bool roster_remove(struct roster *roster, u64 topic, u8 slot);
void roster_remove_slot(struct roster *roster, u8 slot);

/* Fills in the slots of the topic's members, which are at most 256, and returns how many. */
unsigned int roster_members(const struct roster *roster, u64 topic, u8 *slots);

void roster_free(struct roster *roster);

#endif
