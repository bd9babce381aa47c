/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A hash map from 64-bit keys to pointers, which it does not own. A zeroed struct is an empty map.
 * The order of iteration depends only on the calls made, so simulations are reproducible.
 */
#ifndef BASE_MAP_H
#define BASE_MAP_H

#include "base/base.h"

struct map {
	struct map_slot *slots;
	u32 size; /* a power of two, or 0 */
	u32 count;
	u32 used; /* count plus tombstones */
};

void *map_get(const struct map *map, u64 key);

/* Adds or replaces. The value is not NULL. */
void map_put(struct map *map, u64 key, void *value);

/* Returns what was removed, or NULL. */
void *map_del(struct map *map, u64 key);

/* Where map_get() starts to look, for a prefetch. NULL for a map with no slots. */
const void *map_first_slot(const struct map *map, u64 key);

/* Frees the map's own memory, and leaves it empty. */
void map_clear(struct map *map);

/* As map_clear(), and calls free() on each value. */
void map_free_values(struct map *map);

/* The next value at or after *cursor, which starts at 0, or NULL. */
void *map_next(const struct map *map, u32 *cursor);

/* The body may delete entries, but not add any. */
#define map_for_each(map, value) \
	for (u32 value##_cursor = 0; ((value) = map_next(map, &value##_cursor));)

#endif
