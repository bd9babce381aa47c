// SPDX-License-Identifier: BSD-2-Clause
#include "sim/input/labels.h"

#include <stdlib.h>
#include <string.h>

struct entry {
	u32 number;
	const char *text;
};

/* The capacity is implied: the count, rounded up to a power of two. */
void *array_grow(void *array, size_t count, size_t size)
{
	return count & (count - 1) ? array : xreallocarray(array, MAX(2 * count, 1), size);
}

/* FNV-1a. */
static u64 hash_text(const char *s)
{
	u64 hash = 0xcbf29ce484222325;

	for (; *s; s++)
		hash = (hash ^ (u8)*s) * 0x100000001b3;
	return hash;
}

u32 label_index_add(struct label_index *index, const char *text)
{
	struct labels *labels = index->labels;
	u64 key = hash_text(text);
	struct entry *entry;

	/* A text whose hash is taken goes under the next free key. */
	for (; (entry = map_get(&index->by_hash, key)); key++) {
		if (!strcmp(entry->text, text))
			return entry->number;
	}
	labels->texts = array_grow(labels->texts, labels->count, sizeof(*labels->texts));
	labels->texts[labels->count] = xstrdup(text);
	entry = xmalloc(sizeof(*entry));
	*entry = (struct entry){ labels->count, labels->texts[labels->count] };
	map_put(&index->by_hash, key, entry);
	return labels->count++;
}

void label_index_free(struct label_index *index)
{
	struct entry *entry;

	map_for_each(&index->by_hash, entry)
		free(entry);
	map_clear(&index->by_hash);
}

void labels_free(struct labels *labels)
{
	for (u32 i = 0; i < labels->count; i++)
		free(labels->texts[i]);
	free(labels->texts);
	*labels = (struct labels){ 0 };
}
