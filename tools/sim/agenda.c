// SPDX-License-Identifier: BSD-2-Clause
#include "sim/agenda.h"

#include <stdlib.h>
#include <string.h>

static struct agenda_batch *batch_at(struct agenda *agenda, u64 at_us)
{
	struct agenda_batch *batch = agenda->latest;

	if (!batch || batch->timer.due_us != at_us)
		batch = map_get(&agenda->by_time, at_us);
	if (!batch) {
		batch = xcalloc(1, sizeof(*batch));
		map_put(&agenda->by_time, at_us, batch);
		timer_set(&agenda->batches, &batch->timer, at_us);
	}
	agenda->latest = batch;
	return batch;
}

void agenda_add(struct agenda *agenda, u64 at_us, const struct event *event, const u8 *msg)
{
	struct agenda_batch *batch = batch_at(agenda, at_us);
	u32 place = batch->n_words;

	batch->n_words += event_words(event);
	if (batch->n_words > batch->size) {
		batch->size = batch->n_words + place;
		batch->words = xreallocarray(batch->words, batch->size, sizeof(u32));
	}
	*batch_event(batch, place) = *event;
	if (event->len)
		memcpy(batch_event(batch, place)->msg, msg, event->len);
}

/* A counting sort by node, which keeps each node's events in the order of their making. */
static void group(struct agenda_batch *batch, u32 *places)
{
	u32 *sorted = xreallocarray(NULL, batch->n_words, sizeof(u32)), end = 0;
	const struct event *event;

	for (u32 place = 0; place < batch->n_words; place += event_words(event)) {
		event = batch_event(batch, place);
		if (!places[event->node])
			batch->turns[batch->n_turns++].node = event->node;
		places[event->node] += event_words(event);
	}
	for (struct turn *turn = batch->turns; turn < batch->turns + batch->n_turns; turn++) {
		turn->first = end;
		turn->end = end += places[turn->node];
		places[turn->node] = turn->first;
	}
	for (u32 place = 0; place < batch->n_words; place += event_words(event)) {
		event = batch_event(batch, place);
		memcpy(&sorted[places[event->node]], event, event_words(event) * sizeof(u32));
		places[event->node] += event_words(event);
	}
	for (u32 i = 0; i < batch->n_turns; i++)
		places[batch->turns[i].node] = 0;
	free(batch->words);
	batch->words = sorted;
}

struct agenda_batch *agenda_take(struct agenda *agenda, u64 until_us, u32 n_nodes)
{
	struct timer *timer = timers_pop(&agenda->batches, until_us);
	struct agenda_batch *batch;

	if (!timer)
		return NULL;
	batch = map_del(&agenda->by_time, timer->due_us);
	agenda->latest = NULL;
	if (agenda->n_places < n_nodes) {
		free(agenda->places);
		agenda->n_places = 2 * n_nodes;
		agenda->places = xcalloc(agenda->n_places, sizeof(u32));
	}
	batch->turns = xreallocarray(NULL, MIN(n_nodes, batch->n_words), sizeof(struct turn));
	group(batch, agenda->places);
	return batch;
}

void batch_free(struct agenda_batch *batch)
{
	free(batch->words);
	free(batch->turns);
	free(batch);
}

void agenda_free(struct agenda *agenda)
{
	struct agenda_batch *batch;

	map_for_each(&agenda->by_time, batch)
		batch_free(batch);
	map_clear(&agenda->by_time);
	timers_clear(&agenda->batches);
	free(agenda->places);
}
