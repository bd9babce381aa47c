/* SPDX-License-Identifier: BSD-2-Clause */
/* The pulls that a reader has under way: how many at once, and when to ask again and whom. */
#ifndef DELIVERY_FETCH_H
#define DELIVERY_FETCH_H

#include "delivery/stream.h"
#include "delivery/window.h"

struct fetch {
	struct fetch_ask *asks; /* NULL while there are none */
	size_t n_asks;
	size_t room;
	struct window window;
	struct window_path paths[8]; /* indexed by the number of relays that an answer crossed */
	struct loss_meter losses;
	u64 n_tries;
	u64 answered; /* the number of the latest try that is known to have been answered */
	u64 heard_us; /* when the last answer came */
	bool stalled; /* a try has timed out, and nothing has come since it was sent */
	u8 backoff;   /* timeouts since a round trip was last measured */
};

void fetch_init(struct fetch *fetch);
void fetch_clear(struct fetch *fetch);

bool fetch_has_room(const struct fetch *fetch);

/* Adds an item that is not under way yet. The next fetch_run() asks for it. */
void fetch_add(struct fetch *fetch, u64 item);

/*
 * An answer has come. With `repair`, its round trip is not checked for a queue: the publisher's
 * window already backs off for that queue.
 */
void fetch_done(struct fetch *fetch, const struct answer *answer, bool repair, u64 now_us);

/* Gives up the items that are no longer wanted. */
void fetch_filter(struct fetch *fetch, bool (*wanted)(const struct stream *s, u64 item),
		  const struct stream *s);

u64 fetch_run(struct delivery *d, struct stream *s, struct fetch *fetch);

#endif
