// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/dedup.h"

#include <stdlib.h>

#define MAX_PUBLISHERS 16384
#define PUBLISHER_IDLE_US (2 * GIVE_UP_US)

struct dedup_window {
	u64 epoch;   /* the publisher's */
	u64 settled; /* all numbers up to this one count as seen */
	u64 heard_us;
	u64 seen[SPREAD_WINDOW / 64]; /* a bit for each higher number, modulo the window */
};

static u64 *word_of(struct dedup_window *window, u64 number)
{
	return &window->seen[number % SPREAD_WINDOW / 64];
}

static u64 bit_of(u64 number)
{
	return (u64)1 << number % 64;
}

static void slide(struct dedup_window *window, u64 settled)
{
	if (settled > window->settled + SPREAD_WINDOW) {
		memset(window->seen, 0, sizeof(window->seen));
		window->settled = settled;
	}
	while (window->settled < settled) {
		window->settled++;
		*word_of(window, window->settled) &= ~bit_of(window->settled);
	}
}

bool dedup_deliver(struct gosskip *g, const struct spread_event *event, unsigned int hops)
{
	struct dedup_window *window = map_get(&g->dedup, event->publisher);

	if (!window && g->dedup.count >= MAX_PUBLISHERS) {
		g->stats.refused++;
		return false;
	}
	if (!window) {
		window = xcalloc(1, sizeof(*window));
		window->epoch = event->publisher;
		map_put(&g->dedup, window->epoch, window);
	}
	window->heard_us = gosskip_now(g);
	slide(window, event->settled);
	if (event->number <= window->settled ||
	    *word_of(window, event->number) & bit_of(event->number))
		return true;
	*word_of(window, event->number) |= bit_of(event->number);
	g->stats.hops += hops;
	g->ops.deliver(g->ctx, event->bytes, event->len);
	return true;
}

void dedup_expire(struct gosskip *g)
{
	struct dedup_window *window;

	map_for_each(&g->dedup, window) {
		if (gosskip_now(g) >= window->heard_us + PUBLISHER_IDLE_US)
			free(map_del(&g->dedup, window->epoch));
	}
}
