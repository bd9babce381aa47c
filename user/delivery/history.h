/* SPDX-License-Identifier: BSD-2-Clause */
/* History owns the chunks and answers that a node keeps for repair, within one budget of bytes. */
#ifndef DELIVERY_HISTORY_H
#define DELIVERY_HISTORY_H

#include <sys/queue.h>

#include "base/map.h"
#include "delivery/items.h"

/*
 * Each tier evicts its oldest entry first. A tier of other nodes' data goes first once it has a
 * quarter of the budget, because a publisher is the last resort for its own streams.
 */
enum history_tier {
	TIER_RELAYED, /* sealed answers that passed through */
	TIER_RECEIVED,
	TIER_PUBLISHED, /* our own chunks, once the outbox has released them */
	TIER_PINNED,	/* our own chunks before that: never evicted, and bounded by the outbox */
};

/* One stream's part of history. */
struct holdings {
	struct map chunks;  /* by chunk number */
	struct map answers; /* by item */
	u64 evicted_below;  /* our own stream's chunks below this have been evicted */
	struct slab *slab;  /* that new chunks go into, or NULL */
};

/* One chunk or relayed answer in history. */
struct held {
	TAILQ_ENTRY(held) link;
	struct holdings *owner;
	enum history_tier tier;
	u32 slab_offset; /* 0 if it is in no slab */
	union {
		struct chunk chunk;
		struct {
			struct answer answer;
			u64 since_us;
		};
	};
	u8 data[];
};

struct history {
	TAILQ_HEAD(, held) tiers[TIER_PINNED + 1];
	size_t bytes[TIER_PINNED + 1];
	size_t stream_bytes;  /* of our streams without a route */
	size_t partial_bytes; /* of the events that are being put together from fragments */
	size_t budget;
};

void history_init(struct history *history, size_t budget);
size_t history_bytes(const struct history *history);
size_t held_bytes(const struct held *held);

/* These copy a chunk or an answer that the stream does not hold yet. They evict nothing. */
struct held *history_add_chunk(struct history *history, struct holdings *owner,
			       const struct chunk *chunk, enum history_tier tier);
void history_add_answer(struct history *history, struct holdings *owner,
			const struct answer *answer, u64 now_us);

/* Looks a chunk up, and prefetches a later one for a caller that goes through them in order. */
struct held *history_next_chunk(const struct holdings *owner, u64 seq);

/* Makes the entry the newest of that tier. */
void history_move(struct history *history, struct held *held, enum history_tier tier);

void history_drop(struct history *history, struct held *held);

/* Drops all that is in one of a stream's two maps. */
void history_drop_all(struct history *history, struct map *map);

/* Evicts what is over the budget or has expired. Returns when the next entry expires. */
u64 history_trim(struct history *history, u64 now_us);

#endif
