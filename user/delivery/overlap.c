// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/overlap.h"

#include <sodium.h>
#include <stdlib.h>

#include "base/rng.h"

/* Longer than a reader or GosSkip goes on trying to get an event through. */
#define MARK_LIFE_US (70 * SEC)

/* Two copies of an event may disagree by this much on when it was published. */
#define SLACK_US SEC

/* What the allocator and the map spend on a mark. */
#define BOOKKEEPING_BYTES 64

/*
 * Either "the client has had this event, so drop the claim's copy when it comes", or, with an
 * owner, the copy that the claim brought before the owner did.
 */
struct mark {
	TAILQ_ENTRY(mark) by_age, by_owner;
	struct claim *claim;
	u64 key;
	u64 made_us;
	u64 published_us;
	size_t bytes;
	bool in_order;	     /* the client had the event from a claim without a filter */
	struct claim *owner; /* NULL unless the mark holds an early copy */
	struct copy {
		struct events event;
		struct record record;
		u8 bytes[];
	} * copy;
};

void overlap_init(struct overlap *overlap, size_t max_bytes)
{
	*overlap = (struct overlap){ .max_bytes = max_bytes };
	TAILQ_INIT(&overlap->marks);
}

void overlap_add(struct claim *claim, bool whole)
{
	*claim = (struct claim){ .whole = whole };
	TAILQ_INIT(&claim->awaited);
}

void overlap_live(struct overlap *overlap, struct claim *claim, u64 now_us)
{
	if (claim->rank)
		return;
	claim->rank = ++overlap->last_rank;
	claim->live_us = now_us;
}

static u64 key_of(const struct events *event)
{
	static const u8 hash_key[crypto_shorthash_KEYBYTES];
	const char *topic = event->source.topic;
	u64 hash;

	crypto_shorthash((u8 *)&hash, (const u8 *)topic, strlen(topic), hash_key);
	return mix64(hash ^ event->source.epoch) + event->seq;
}

static void detach(struct overlap *overlap, struct mark *mark)
{
	struct map *marks = &mark->claim->marks;

	TAILQ_REMOVE(&overlap->marks, mark, by_age);
	if (mark->owner)
		TAILQ_REMOVE(&mark->owner->awaited, mark, by_owner);
	overlap->bytes -= mark->bytes;
	map_del(marks, mark->key);
	if (!marks->count)
		map_clear(marks);
}

static void mark_free(struct overlap *overlap, struct mark *mark)
{
	detach(overlap, mark);
	free(mark->copy);
	free(mark);
}

static void evict(struct overlap *overlap, struct mark *mark)
{
	struct claim *claim = mark->claim;

	if (mark->owner)
		claim->lapsed = mark->owner->lapsed = true;
	else
		claim->vague_us = MAX(claim->vague_us, mark->published_us + SLACK_US);
	mark_free(overlap, mark);
}

static struct mark *mark_new(struct overlap *overlap, struct claim *claim, u64 key,
			     const struct events *event, u64 now_us)
{
	struct mark *mark = xmalloc(sizeof(*mark));

	*mark = (struct mark){ .claim = claim,
			       .key = key,
			       .made_us = now_us,
			       .published_us = event->published_us,
			       .bytes = sizeof(*mark) + BOOKKEEPING_BYTES };
	TAILQ_INSERT_TAIL(&overlap->marks, mark, by_age);
	overlap->bytes += mark->bytes;
	map_put(&claim->marks, key, mark);
	return mark;
}

static void keep_copy(struct overlap *overlap, struct mark *mark, struct claim *owner,
		      const struct events *event)
{
	const struct record *record = event->records;
	size_t topic_size = strlen(event->source.topic) + 1;
	size_t origin_size = strlen(event->source.origin) + 1;
	size_t size = topic_size + origin_size + record_bytes(record);
	struct copy *copy = xmalloc(sizeof(*copy) + size);

	copy->event = *event;
	copy->event.blob = NULL;
	copy->event.records = &copy->record;
	copy->event.source.topic = memcpy(copy->bytes, event->source.topic, topic_size);
	copy->event.source.origin =
		memcpy(copy->bytes + topic_size, event->source.origin, origin_size);
	copy->record = record_copy(copy->bytes + topic_size + origin_size, record);
	mark->copy = copy;
	mark->owner = owner;
	TAILQ_INSERT_TAIL(&owner->awaited, mark, by_owner);
	mark->bytes += sizeof(*copy) + size;
	overlap->bytes += sizeof(*copy) + size;
}

static struct claim *owner_among(struct claim *matches)
{
	struct claim *owner = NULL;

	for (struct claim *claim = matches; claim; claim = claim->next) {
		if (claim->rank && (!owner || claim->rank < owner->rank))
			owner = claim;
	}
	return owner;
}

/*
 * Frees the early copies of the events just before this one. Their owner delivers in order and is
 * past them, so it skipped them as older than its subscription. They only seemed newer on the other
 * route because they were long on the way.
 */
static void drop_skipped(struct overlap *overlap, struct claim *claim, u64 key)
{
	struct mark *mark;

	while ((mark = map_get(&claim->marks, --key)) && mark->owner && mark->owner->whole)
		mark_free(overlap, mark);
}

static void mark_others(struct overlap *overlap, const struct claim *via, struct claim *matches,
			u64 key, const struct events *event, u64 now_us)
{
	bool given_whole = via->rank && via->whole;

	for (struct claim *claim = matches; claim; claim = claim->next) {
		struct mark *mark = map_get(&claim->marks, key);

		if (given_whole && claim != via)
			drop_skipped(overlap, claim, key);
		if (mark && mark->owner)
			mark_free(overlap, mark);
		else if (!mark && claim != via)
			mark_new(overlap, claim, key, event, now_us)->in_order = given_whole;
	}
}

/* Keeps an early copy, but only if it is certain that the owner has not yet passed the event. */
static void hold_back(struct overlap *overlap, struct claim *via, struct claim *owner, u64 key,
		      const struct events *event, u64 now_us)
{
	if (event->published_us < via->live_us)
		return;
	if (event->published_us <= MAX(via->vague_us, owner->vague_us))
		via->lapsed = owner->lapsed = true;
	else
		keep_copy(overlap, mark_new(overlap, via, key, event, now_us), owner, event);
}

bool overlap_offer(struct overlap *overlap, struct claim *via, struct claim *matches,
		   const struct events *event, u64 now_us)
{
	struct claim *owner = owner_among(matches);
	bool alone = !matches->next;
	struct mark *mark;
	u64 key;

	if (alone && !via->marks.count)
		return true;
	key = key_of(event);
	mark = map_get(&via->marks, key);
	if (mark && mark->in_order)
		drop_skipped(overlap, via, key);
	if (mark && !mark->owner)
		mark_free(overlap, mark);
	if (mark || alone)
		return !mark;

	/* If no claim is live nothing is promised, and the event is dropped on all of them. */
	if (!owner || owner == via)
		mark_others(overlap, via, matches, key, event, now_us);
	else if (via->rank)
		hold_back(overlap, via, owner, key, event, now_us);
	while (overlap->bytes > overlap->max_bytes)
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
		evict(overlap, TAILQ_FIRST(&overlap->marks));
	return owner == via;
}

bool overlap_has_mark(const struct claim *claim, const struct events *event)
{
	return claim->marks.count && map_get(&claim->marks, key_of(event));
}

void overlap_on_gap(struct overlap *overlap, struct claim *claim, u64 now_us)
{
	claim->vague_us = now_us;
	while (!TAILQ_EMPTY(&claim->awaited))
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
		evict(overlap, TAILQ_FIRST(&claim->awaited));
}

void overlap_remove(struct overlap *overlap, struct claim *claim,
		    void (*again)(void *ctx, struct claim *via, const struct events *event),
		    void *ctx)
{
	struct mark *mark;

	/* The early copies that this claim brought can go, as their owners will bring their own. */
	map_for_each(&claim->marks, mark)
		mark_free(overlap, mark);
	while ((mark = TAILQ_FIRST(&claim->awaited))) {
		// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
		detach(overlap, mark);
		again(ctx, mark->claim, &mark->copy->event);
		free(mark->copy);
		free(mark);
	}
}

void overlap_expire(struct overlap *overlap, u64 now_us)
{
	struct mark *mark;

	// NOLINTNEXTLINE(clang-analyzer-unix.Malloc): it cannot follow TAILQ_REMOVE
	while ((mark = TAILQ_FIRST(&overlap->marks)) && now_us >= mark->made_us + MARK_LIFE_US)
		evict(overlap, mark);
}
