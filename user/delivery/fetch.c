// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/fetch.h"

#include <stdlib.h>

#include "delivery/pull.h"

#define MAX_ASKS 512
#define TIMEOUT_MIN_US (3 * MSEC)
#define TIMEOUT_MAX_US SEC
#define MAX_BACKOFF 8

/* After this many tries, a neighbour off the tree is asked as well. */
#define TRIES_BEFORE_DETOUR 2

struct ask {
	u64 item;
	u64 sent_us;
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
	fetch->n_asks = 0;
}

bool fetch_has_room(const struct fetch *fetch)
{
	return fetch->n_asks < window_size(&fetch->window);
}

void fetch_add(struct fetch *fetch, u64 item)
{
	if (!fetch->asks)
		fetch->asks = xreallocarray(NULL, MAX_ASKS, sizeof(*fetch->asks));
	fetch->asks[fetch->n_asks++] = (struct ask){ .item = item };
}

void fetch_done(struct fetch *fetch, u64 item, u64 now_us)
{
	for (size_t i = 0; i < fetch->n_asks; i++) {
		struct ask *ask = &fetch->asks[i];

		if (ask->item != item)
			continue;
		/* Karn's rule: an answer to a retry may be for either try. */
		if (ask->tries == 1) {
			window_measure(&fetch->window, now_us - ask->sent_us);
			fetch->backoff = 0;
		}
		if (2 * fetch->n_asks >= window_size(&fetch->window))
			window_grow(&fetch->window, 1);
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

void fetch_restart(struct fetch *fetch)
{
	fetch->backoff = 0;
}

static u64 timeout_us(struct delivery *d, const struct stream *s, const struct fetch *fetch)
{
	const struct window *window = &fetch->window;
	u64 expected_us = window->srtt_us + MAX(window->srtt_us / 2, 4 * window->rttvar_us);
	u64 backed_off_us;

	if (!window->srtt_us)
		expected_us = stream_rtt_us(d, s->tree.parent) * (s->tree.poll.term.depth + 1);
	backed_off_us = (expected_us + TIMEOUT_MIN_US) << fetch->backoff;
	return MAX(expected_us, MIN(backed_off_us, TIMEOUT_MAX_US));
}

/* The tree may be dead with its publisher, while a neighbour still holds what we lack. */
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

u64 fetch_run(struct delivery *d, struct stream *s, struct fetch *fetch)
{
	struct pull pull = { .reach = VINE_MAX_HOPS };
	u64 wait_us = timeout_us(d, s, fetch), oldest_us = d->now_us;
	bool detour = !s->tree.parent, lost = false;

	/* After a loss the window may be smaller than what is under way: the rest has to wait. */
	for (size_t i = 0; i < MIN(fetch->n_asks, window_size(&fetch->window)); i++) {
		struct ask *ask = &fetch->asks[i];

		if (ask->tries && d->now_us < ask->sent_us + wait_us) {
			oldest_us = MIN(oldest_us, ask->sent_us);
			continue;
		}
		lost |= ask->tries && ask->sent_us >= fetch->shrunk_us;
		detour |= ask->tries >= TRIES_BEFORE_DETOUR;
		ask->sent_us = d->now_us;
		ask->tries++;
		pull.items[pull.n_items++] = ask->item;
		if (pull.n_items == PULL_MAX_ITEMS)
			send_pull(d, s, &pull, detour);
	}
	send_pull(d, s, &pull, detour);

	if (lost) {
		window_shrink(&fetch->window);
		fetch->shrunk_us = d->now_us;
		fetch->backoff = MIN(fetch->backoff + 1, MAX_BACKOFF);
	}
	if (!fetch->n_asks) {
		fetch_clear(fetch);
		return NEVER;
	}
	return oldest_us + timeout_us(d, s, fetch);
}
