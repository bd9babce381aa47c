// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/fetch.h"

#include <stdlib.h>

#include "delivery/pull.h"

#define MAX_ASKS (FLOW_WINDOW / 2)
#define TIMEOUT_MIN_US (3 * MSEC)
#define TIMEOUT_MAX_US SEC
#define MAX_BACKOFF 9

/* After this many tries, a neighbour off the tree is asked as well. */
#define TRIES_BEFORE_DETOUR 2

/* One pull asks for about 1/BATCH_FRACTION of the window, since its answers come in a burst. */
#define BATCH_FRACTION 32
#define MAX_BATCH 16

/* While nothing is answered, only this many items are asked for again. */
#define STALLED_ASKS 8

/* One lost pull costs a whole batch of items in a row, so those count as only this many losses. */
#define LOSSES_PER_BATCH 2

struct fetch_ask {
	u64 item;
	u64 sent_us;
	u64 number; /* of its last try, counting the tries of all items */
	u32 tries;
};

void fetch_init(struct fetch *fetch)
{
	*fetch = (struct fetch){ 0 };
	window_init(&fetch->window, MAX_ASKS);
}

void fetch_clear(struct fetch *fetch)
{
	free(fetch->asks);
	fetch->asks = NULL;
	fetch->n_asks = fetch->room = 0;
}

bool fetch_has_room(const struct fetch *fetch)
{
	return fetch->n_asks < window_size(&fetch->window);
}

void fetch_add(struct fetch *fetch, u64 item)
{
	if (fetch->n_asks == fetch->room) {
		fetch->room = MAX(2 * fetch->room, MAX_BATCH);
		fetch->asks = xreallocarray(fetch->asks, fetch->room, sizeof(*fetch->asks));
	}
	fetch->asks[fetch->n_asks++] = (struct fetch_ask){ .item = item };
}

static void measure(struct fetch *fetch, const struct fetch_ask *ask, u8 relays, u64 now_us)
{
	window_measure(&fetch->window, now_us - ask->sent_us);
	if (relays < ARRAY_SIZE(fetch->paths))
		window_watch_path(&fetch->window, &fetch->paths[relays], now_us);
	fetch->answered = MAX(fetch->answered, ask->number);
	fetch->backoff = 0;
}

void fetch_done(struct fetch *fetch, const struct answer *answer, bool repair, u64 now_us)
{
	for (size_t i = 0; i < fetch->n_asks; i++) {
		struct fetch_ask *ask = &fetch->asks[i];

		if (ask->item != answer->item)
			continue;
		/* Karn's rule: an answer to a retry may be for either try. */
		if (ask->tries == 1)
			measure(fetch, ask, repair ? ANSWER_MERGED : answer->relays, now_us);
		fetch->stalled = false;
		fetch->heard_us = now_us;
		if (2 * fetch->n_asks >= window_size(&fetch->window))
			window_grow(&fetch->window, 1, now_us);
		memmove(ask, ask + 1, (--fetch->n_asks - i) * sizeof(*ask));
		return;
	}
}

void fetch_filter(struct fetch *fetch, bool (*wanted)(const struct stream *s, u64 item),
		  const struct stream *s)
{
	size_t kept = 0;

	for (size_t i = 0; i < fetch->n_asks; i++) {
		if (wanted(s, fetch->asks[i].item))
			fetch->asks[kept++] = fetch->asks[i];
	}
	fetch->n_asks = kept;
}

static u64 timeout_us(struct delivery *d, const struct stream *s, const struct fetch *fetch)
{
	const struct window *window = &fetch->window;
	u64 expected_us = window->srtt_us + MAX(window->srtt_us / 2, 4 * window->rttvar_us);
	u64 backed_off_us;

	if (!window->srtt_us)
		expected_us = stream_rtt_us(d, s->tree.parent) * (s->tree.poll.survey.depth + 1);
	backed_off_us = (expected_us + TIMEOUT_MIN_US) << fetch->backoff;
	return MAX(expected_us, MIN(backed_off_us, TIMEOUT_MAX_US));
}

/* Asks a random neighbour: the publisher may be dead, while a neighbour holds what we lack. */
static void ask_around(struct delivery *d, struct stream *s, const struct pull *pull)
{
	const struct route *route = routes_find(d->routes, (struct route_key){ s->route, 0 });
	u64 peer = route && route->n_all ? route->hops[rng_below(&d->rng, route->n_all)] : 0;
	struct pull near = *pull;

	near.reach = 0;
	if (peer && peer != s->tree.parent)
		pull_send(d, s, peer, &near);
}

static void send_pull(struct delivery *d, struct stream *s, struct pull *pull, bool detour)
{
	if (!pull->n_items)
		return;
	pull_on_request(d, s, 0, pull);
	if (detour)
		ask_around(d, s, pull);
	pull->n_items = 0;
}

/* How many asks have been sent. The array holds those first, and the unsent ones after them. */
static size_t count_tried(const struct fetch *fetch)
{
	size_t n = fetch->n_asks;

	while (n && !fetch->asks[n - 1].tries)
		n--;
	return n;
}

/* After a loss the window may be smaller than what is under way: the rest has to wait. */
static size_t count_in_window(const struct fetch *fetch)
{
	return MIN(fetch->n_asks, fetch->stalled ? STALLED_ASKS : window_size(&fetch->window));
}

/*
 * A try that times out is lost if a later one has been answered. Otherwise the round trip may only
 * have grown, as when another flow fills a queue, so the timeout doubles and the window stays.
 */
static void weigh_losses(struct delivery *d, struct fetch *fetch, u64 wait_us)
{
	size_t end = MIN(count_tried(fetch), count_in_window(fetch)), in_row = 0;
	bool heavy = false, early = false;
	const struct fetch_ask *lost = NULL;

	for (const struct fetch_ask *ask = fetch->asks; ask < fetch->asks + end; ask++) {
		if (d->now_us < ask->sent_us + wait_us)
			continue;
		early |= ask->number >= fetch->answered;
		fetch->stalled |= ask->sent_us >= fetch->heard_us;
		if (ask->sent_us < fetch->window.shrunk_us ||
		    (ask->number >= fetch->answered && wait_us < TIMEOUT_MAX_US))
			continue;
		in_row = lost && ask->number == lost->number + 1 ? in_row + 1 : 0;
		lost = ask;
		if (in_row % MAX_BATCH < LOSSES_PER_BATCH)
			heavy |= loss_meter_add(&fetch->losses, ask->number, 1);
	}
	if (lost)
		window_on_loss(&fetch->window, heavy, d->now_us);
	fetch->backoff = MIN(fetch->backoff + early, MAX_BACKOFF);
}

static void add_try(const struct delivery *d, struct fetch *fetch, struct fetch_ask *ask,
		    struct pull *pull)
{
	ask->sent_us = d->now_us;
	ask->number = fetch->n_tries++;
	ask->tries++;
	pull->items[pull->n_items++] = ask->item;
}

/* Repeats the tries that have timed out. Returns when the oldest try was sent, or NEVER. */
static u64 ask_again(struct delivery *d, struct stream *s, struct fetch *fetch, u64 wait_us)
{
	size_t end = MIN(count_tried(fetch), count_in_window(fetch));
	struct pull pull = { .reach = VINE_MAX_HOPS };
	bool detour = !s->tree.parent;
	u64 oldest_us = NEVER;

	for (struct fetch_ask *ask = fetch->asks; ask < fetch->asks + end; ask++) {
		if (d->now_us >= ask->sent_us + wait_us) {
			detour |= ask->tries >= TRIES_BEFORE_DETOUR;
			add_try(d, fetch, ask, &pull);
		}
		if (pull.n_items == PULL_MAX_ITEMS)
			send_pull(d, s, &pull, detour);
		oldest_us = MIN(oldest_us, ask->sent_us);
	}
	send_pull(d, s, &pull, detour);
	return oldest_us;
}

/* Asks for new items. Returns when the pace allows more, or NEVER if the pace is not the limit. */
static u64 ask_first(struct delivery *d, struct stream *s, struct fetch *fetch)
{
	size_t batch = MIN(window_size(&fetch->window) / BATCH_FRACTION + 1, MAX_BATCH);
	size_t next = count_tried(fetch), end = count_in_window(fetch);
	struct pull pull = { .reach = VINE_MAX_HOPS };

	while (next < end && (!next || end - next >= batch || fetch_has_room(fetch))) {
		if (d->now_us < window_due_us(&fetch->window))
			return window_due_us(&fetch->window);
		while (next < end && pull.n_items < PULL_MAX_ITEMS &&
		       (pull.n_items < batch || d->now_us >= window_due_us(&fetch->window))) {
			add_try(d, fetch, &fetch->asks[next++], &pull);
			window_on_send(&fetch->window, d->now_us);
		}
		send_pull(d, s, &pull, !s->tree.parent);
	}
	return NEVER;
}

u64 fetch_run(struct delivery *d, struct stream *s, struct fetch *fetch)
{
	u64 wait_us = timeout_us(d, s, fetch), due_us, oldest_us;

	if (!fetch->n_asks) {
		fetch_clear(fetch);
		return NEVER;
	}
	weigh_losses(d, fetch, wait_us);
	due_us = ask_first(d, s, fetch);
	oldest_us = ask_again(d, s, fetch, wait_us);
	return oldest_us == NEVER ? due_us : earlier(due_us, oldest_us + timeout_us(d, s, fetch));
}
