// SPDX-License-Identifier: BSD-2-Clause
#include "base/map.h"

#include <stdlib.h>

#include "base/rng.h"

#define MIN_SIZE 8

/*
 * The map uses linear probing. A slot with no value is free if its key is 0, and else a tombstone.
 */
struct map_slot {
	u64 key;
	void *value;
};

/* The slot that holds the key, or the free one that ends its probe sequence. */
static struct map_slot *probe(const struct map *map, u64 key)
{
	for (u32 i = (u32)mix64(key);; i++) {
		struct map_slot *slot = &map->slots[i & (map->size - 1)];

		if (slot->value ? slot->key == key : !slot->key)
			return slot;
	}
}

static void rehash(struct map *map)
{
	struct map old = *map;

	map->size = MIN_SIZE;
	while (map->size < 2 * (map->count + 1))
		map->size *= 2;
	map->slots = xcalloc(map->size, sizeof(*map->slots));
	map->used = map->count;
	for (u32 i = 0; i < old.size; i++) {
		if (old.slots[i].value)
			*probe(map, old.slots[i].key) = old.slots[i];
	}
	free(old.slots);
}

void *map_get(const struct map *map, u64 key)
{
	return map->count ? probe(map, key)->value : NULL;
}

void map_put(struct map *map, u64 key, void *value)
{
	struct map_slot *slot;

	if (map->used >= map->size / 4 * 3)
		rehash(map);
	slot = probe(map, key);
	if (!slot->value) {
		map->count++;
		map->used++;
	}
	*slot = (struct map_slot){ key, value };
}

void *map_del(struct map *map, u64 key)
{
	struct map_slot *slot = map->count ? probe(map, key) : NULL;
	void *value = slot ? slot->value : NULL;

	if (value) {
		*slot = (struct map_slot){ .key = 1 };
		map->count--;
	}
	return value;
}

const void *map_first_slot(const struct map *map, u64 key)
{
	return map->size ? &map->slots[mix64(key) & (map->size - 1)] : NULL;
}

void map_clear(struct map *map)
{
	free(map->slots);
	*map = (struct map){ 0 };
}

void map_free_values(struct map *map)
{
	void *value;

	map_for_each(map, value)
		free(value);
	map_clear(map);
}

void *map_next(const struct map *map, u32 *cursor)
{
	while (*cursor < map->size) {
		void *value = map->slots[(*cursor)++].value;

		if (value)
			return value;
	}
	return NULL;
}
