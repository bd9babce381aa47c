/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * What is to happen to the nodes of a network, in batches of one time each. A batch is taken node
 * by node, because fetching a node's state from memory costs more than handling its events.
 */
#ifndef SIM_AGENDA_H
#define SIM_AGENDA_H

#include "base/map.h"
#include "base/timers.h"

enum event_kind {
	EVENT_MESSAGE,
	EVENT_WAKE,
	EVENT_SEED,
};

struct event {
	u32 node;
	u32 from;
	u32 seal; /* of the contact that a message was addressed to */
	u16 kind;
	u16 len;
	u8 msg[];
};

/* Where one node's events lie in a batch. */
struct turn {
	u32 node;
	u32 first;
	u32 end;
};

struct agenda_batch {
	struct timer timer;
	u32 *words; /* the events, end to end */
	u32 n_words;
	u32 size;
	struct turn *turns; /* once the batch is taken */
	u32 n_turns;
};

/* All zeroes is empty. */
struct agenda {
	struct timers batches;
	struct map by_time;
	struct agenda_batch *latest; /* that was added to */
	u32 *places;		     /* by node, while a batch is being grouped */
	u32 n_places;
};

void agenda_add(struct agenda *agenda, u64 at_us, const struct event *event, const u8 *msg);

/* The first batch, which the caller frees, or NULL if there is none up to until_us. */
struct agenda_batch *agenda_take(struct agenda *agenda, u64 until_us, u32 n_nodes);
void agenda_free(struct agenda *agenda);

static inline struct event *batch_event(const struct agenda_batch *batch, u32 place)
{
	return (struct event *)&batch->words[place];
}

static inline u32 event_words(const struct event *event)
{
	return (sizeof(*event) + event->len + sizeof(u32) - 1) / sizeof(u32);
}

// NOLINTBEGIN(bugprone-macro-parentheses): the argument is declared
#define turn_for_each(batch, turn, event)                                   \
	for (const struct event *event = batch_event(batch, (turn)->first); \
	     (event) < batch_event(batch, (turn)->end);                     \
	     (event) = (const struct event *)((const u32 *)(event) + event_words(event)))
// NOLINTEND(bugprone-macro-parentheses)

void batch_free(struct agenda_batch *batch);

#endif
