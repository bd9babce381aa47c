// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/history.h"

#include <stdalign.h>
#include <stdlib.h>

#include "base/prefetch.h"

/* Long enough for the subscribers behind a relay to share a repair, and far below a key's life. */
#define ANSWER_LIFE_US (10 * SEC)

/* What the allocator and the map spend on an entry. */
#define BOOKKEEPING_BYTES 64

/*
 * A long stream's chunks lie together in slabs of one size. Allocated one by one, evicted chunks
 * would leave holes all over the heap, which no new chunk would fit once events grew by a byte.
 */
#define SLAB_BYTES (8 * KIB)
#define LONG_STREAM_CHUNKS 512

/* A busy stream's map is too large for the CPU's cache, but is used in order, so we prefetch. */
#define PREFETCH_CHUNKS 4

struct slab {
	alignas(struct held) u32 n_held;
	u32 used;
};

_Static_assert(sizeof(struct slab) + sizeof(struct held) + VINE_MAX_DATAGRAM <= SLAB_BYTES,
	       "any chunk fits a slab");

void history_init(struct history *history, size_t budget)
{
	*history = (struct history){ .budget = budget };
	for (size_t i = 0; i < ARRAY_SIZE(history->tiers); i++)
		TAILQ_INIT(&history->tiers[i]);
}

size_t history_bytes(const struct history *history)
{
	/* Partial events count for at most half, or a huge one would evict its own fragments. */
	size_t bytes = history->stream_bytes + MIN(history->partial_bytes, history->budget / 2);

	for (size_t i = 0; i < ARRAY_SIZE(history->bytes); i++)
		bytes += history->bytes[i];
	return bytes;
}

size_t held_bytes(const struct held *held)
{
	size_t len = held->tier == TIER_RELAYED ? held->answer.len : held->chunk.len;

	return BOOKKEEPING_BYTES + sizeof(*held) + len;
}

static void tier_add(struct history *history, struct held *held, enum history_tier tier)
{
	held->tier = tier;
	TAILQ_INSERT_TAIL(&history->tiers[tier], held, link);
	history->bytes[tier] += held_bytes(held);
}

static void tier_remove(struct history *history, struct held *held)
{
	TAILQ_REMOVE(&history->tiers[held->tier], held, link);
	history->bytes[held->tier] -= held_bytes(held);
}

static struct held *slab_take(struct holdings *owner, size_t size)
{
	struct slab *slab = owner->slab;
	struct held *held;

	size += -size % alignof(struct held);
	if (!slab || slab->used + size > SLAB_BYTES) {
		slab = owner->slab = xmalloc(SLAB_BYTES);
		*slab = (struct slab){ .used = sizeof(*slab) };
	}
	held = (struct held *)((u8 *)slab + slab->used);
	held->slab_offset = slab->used;
	slab->used += size;
	slab->n_held++;
	return held;
}

static void held_free(struct held *held)
{
	struct slab *slab = (struct slab *)((u8 *)held - held->slab_offset);

	if (!held->slab_offset) {
		free(held);
	} else if (!--slab->n_held) {
		if (held->owner->slab == slab)
			held->owner->slab = NULL;
		free(slab);
	}
}

static struct held *held_new(struct holdings *owner, const u8 *data, size_t len, bool in_slab)
{
	struct held *held =
		in_slab ? slab_take(owner, sizeof(*held) + len) : xmalloc(sizeof(*held) + len);

	if (!in_slab)
		held->slab_offset = 0;
	held->owner = owner;
	put_bytes(&ENCODER(held->data, len), data, len);
	return held;
}

struct held *history_add_chunk(struct history *history, struct holdings *owner,
			       const struct chunk *chunk, enum history_tier tier)
{
	struct held *held =
		held_new(owner, chunk->data, chunk->len, owner->chunks.count >= LONG_STREAM_CHUNKS);

	prefetch_key(&owner->chunks, chunk->seq + PREFETCH_CHUNKS);
	held->chunk = *chunk;
	held->chunk.data = held->data;
	map_put(&owner->chunks, chunk->seq, held);
	tier_add(history, held, tier);
	return held;
}

void history_add_answer(struct history *history, struct holdings *owner,
			const struct answer *answer, u64 now_us)
{
	struct held *held = held_new(owner, answer->sealed, answer->len, false);

	held->answer = *answer;
	held->answer.sealed = held->data;
	held->since_us = now_us;
	map_put(&owner->answers, answer->item, held);
	tier_add(history, held, TIER_RELAYED);
}

struct held *history_next_chunk(const struct holdings *owner, u64 seq)
{
	prefetch_key(&owner->chunks, seq + PREFETCH_CHUNKS);
	return map_get(&owner->chunks, seq);
}

void history_move(struct history *history, struct held *held, enum history_tier tier)
{
	tier_remove(history, held);
	tier_add(history, held, tier);
}

void history_drop(struct history *history, struct held *held)
{
	bool relayed = held->tier == TIER_RELAYED;
	struct map *map = relayed ? &held->owner->answers : &held->owner->chunks;

	if (held->tier == TIER_PUBLISHED)
		held->owner->evicted_below = held->chunk.seq + 1;
	if (!relayed)
		prefetch_key(map, held->chunk.seq + PREFETCH_CHUNKS);
	map_del(map, relayed ? held->answer.item : held->chunk.seq);
	/* A stream that was busy once must not keep a large table for ever. */
	if (!map->count)
		map_clear(map);
	tier_remove(history, held);
	held_free(held);
}

void history_drop_all(struct history *history, struct map *map)
{
	struct held *held;

	map_for_each(map, held)
		history_drop(history, held);
}

/* The tier to evict from, or TIER_PINNED if there is nothing to evict. */
static enum history_tier least_needed(const struct history *history)
{
	static const enum history_tier order[] = { TIER_PUBLISHED, TIER_RELAYED, TIER_RECEIVED };

	for (enum history_tier tier = TIER_RELAYED; tier <= TIER_RECEIVED; tier++) {
		if (history->bytes[tier] > history->budget / 4)
			return tier;
	}
	for (size_t i = 0; i < ARRAY_SIZE(order); i++) {
		if (history->bytes[order[i]])
			return order[i];
	}
	return TIER_PINNED;
}

u64 history_trim(struct history *history, u64 now_us)
{
	struct held *held, *next;
	enum history_tier tier;

	while (history_bytes(history) > history->budget &&
	       (tier = least_needed(history)) != TIER_PINNED) {
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
		history_drop(history, TAILQ_FIRST(&history->tiers[tier]));
	}
	for (held = TAILQ_FIRST(&history->tiers[TIER_RELAYED]); held; held = next) {
		next = TAILQ_NEXT(held, link);
		if (now_us < held->since_us + ANSWER_LIFE_US)
			return held->since_us + ANSWER_LIFE_US;
		history_drop(history, held);
	}
	return NEVER;
}
