// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/pull.h"

#include <stdlib.h>

#include "base/contact.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/tree.h"

#define RELAYED_LIFE_US (5 * SEC)

struct waiter {
	u64 peer;
	bool asked; /* this peer has asked since we last asked the parent */
};

/* An item that was asked for upstream, and who waits for it. */
struct relayed_pull {
	TAILQ_ENTRY(relayed_pull) link;
	struct stream *stream;
	u64 item;
	u64 since_us;
	struct waiter *waiters;
	size_t n_waiters;
	bool repeated; /* we have asked the parent more than once */
};

static void relayed_free(struct delivery *d, struct relayed_pull *relayed)
{
	struct map *by_item = &relayed->stream->relayed_pulls;

	map_del(by_item, relayed->item);
	if (!by_item->count)
		map_clear(by_item);
	TAILQ_REMOVE(&d->relayed_pulls, relayed, link);
	d->n_relayed_pulls--;
	free(relayed->waiters);
	free(relayed);
}

static struct relayed_pull *relayed_new(struct delivery *d, struct stream *s, u64 item)
{
	struct relayed_pull *relayed = xmalloc(sizeof(*relayed));

	if (d->n_relayed_pulls == d->limits.pulls) {
		relayed_free(d, TAILQ_FIRST(&d->relayed_pulls));
		d->stats.forgotten++;
	}
	*relayed = (struct relayed_pull){ .stream = s, .item = item, .since_us = d->now_us };
	map_put(&s->relayed_pulls, item, relayed);
	TAILQ_INSERT_TAIL(&d->relayed_pulls, relayed, link);
	d->n_relayed_pulls++;
	return relayed;
}

static struct waiter *waiter_of(struct relayed_pull *relayed, u64 peer)
{
	size_t n = relayed->n_waiters;

	for (size_t i = 0; i < n; i++) {
		if (relayed->waiters[i].peer == peer)
			return &relayed->waiters[i];
	}
	if (n > VINE_MAX_NEXT_HOPS)
		return NULL;
	relayed->waiters = xreallocarray(relayed->waiters, n + 1, sizeof(struct waiter));
	relayed->waiters[relayed->n_waiters++] = (struct waiter){ .peer = peer };
	return &relayed->waiters[n];
}

/*
 * Records the waiter and returns whether to ask the parent: the first time, and whenever some
 * waiter asks twice with no pull of ours in between. So the retries of all below make one retry
 * above.
 */
static bool wait_for(struct delivery *d, struct stream *s, u64 item, u64 peer)
{
	struct relayed_pull *known = map_get(&s->relayed_pulls, item);
	struct relayed_pull *relayed = known ? known : relayed_new(d, s, item);
	struct waiter *waiter = waiter_of(relayed, peer);
	bool ask;

	if (!waiter)
		return false;
	ask = !known || waiter->asked;
	for (size_t i = 0; ask && i < relayed->n_waiters; i++)
		relayed->waiters[i].asked = false;
	waiter->asked = true;
	relayed->repeated |= known && ask;
	return ask;
}

static bool put_held(struct encoder *e, struct delivery *d, const struct stream *s, u64 item)
{
	const struct held *held = map_get(&s->held.chunks, item_seq(item));

	if (!held || item_kind(item) != ITEM_CHUNK)
		return false;
	put_chunk(e, &held->chunk, &s->origin, stream_age(d, s));
	return true;
}

/* Writes the answers that only the publisher can give. */
static bool put_own(struct encoder *e, struct delivery *d, const struct stream *s, u64 item)
{
	if (!s->outbox)
		return false;
	if (item_kind(item) == ITEM_RECALL)
		return own_answer_recall(e, d, s, item);
	return outbox_put_position(e, d, s, item);
}

static void send_answer(struct delivery *d, struct stream *s, u64 to, struct answer answer,
			u8 relays)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));

	answer.relays = relays;
	put_answer(&e, s->id, &answer);
	d->ops->send(d->ctx, to, buf, e.len);
}

void pull_send(struct delivery *d, const struct stream *s, u64 to, const struct pull *pull)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));

	put_pull(&e, s->id, pull);
	d->ops->send(d->ctx, to, buf, e.len);
}

/* History holds chunks in the clear and seals each answer anew, so it outlasts a change of key. */
static bool serve(struct delivery *d, struct stream *s, u64 to, u64 item)
{
	const struct held *cached = map_get(&s->held.answers, item);
	struct datagram datagram = { .route = s->route, .stream = s->id };
	u8 plain[PLAIN_MAX_BYTES], sealed[SEALED_MAX_BYTES];
	struct encoder e = ENCODER(plain, sizeof(plain));

	if (put_held(&e, d, s, item) || put_own(&e, d, s, item)) {
		seal(&d->sealer, &datagram, sealed, plain, e.len);
		send_answer(d, s, to,
			    (struct answer){ .item = item,
					     .key_id = datagram.key_id,
					     .sealed = sealed,
					     .len = datagram.len },
			    0);
	} else if (cached) {
		send_answer(d, s, to, cached->answer, 0);
	} else {
		return false;
	}
	d->stats.served++;
	return true;
}

void pull_on_request(struct delivery *d, struct stream *s, u64 from, const struct pull *pull)
{
	struct pull up = { .reach = pull->reach - 1 };

	if (from && pull->n_items && item_kind(pull->items[0]) == ITEM_CHUNK)
		tree_on_pull(s, from);
	for (size_t i = 0; i < pull->n_items; i++) {
		u64 item = pull->items[i];

		if (from && serve(d, s, from, item))
			continue;
		if (pull->reach && s->tree.parent && wait_for(d, s, item, from))
			up.items[up.n_items++] = item;
	}
	if (from)
		d->stats.passed_on += up.n_items;
	if (up.n_items)
		pull_send(d, s, s->tree.parent, &up);
}

void pull_on_answer(struct delivery *d, struct stream *s, struct answer *answer)
{
	struct relayed_pull *relayed = map_get(&s->relayed_pulls, answer->item);
	u8 relays = answer->relays;
	bool passed_down = false;

	answer->relays = ANSWER_MERGED;
	if (!relayed)
		return;
	for (size_t i = 0; i < relayed->n_waiters; i++) {
		/* Only the first waiter's first pull has made the whole round trip. */
		u8 known = i || relayed->repeated ? ANSWER_MERGED : relays;
		u64 peer = relayed->waiters[i].peer;

		if (peer)
			send_answer(d, s, peer, *answer, MIN(known + 1, ANSWER_MERGED));
		else
			answer->relays = known;
		passed_down |= peer;
	}
	relayed_free(d, relayed);
	/* A relay caches answers, except heads and recalls, which are out of date at once. */
	if (passed_down && !s->reader && item_kind(answer->item) != ITEM_HEAD &&
	    item_kind(answer->item) != ITEM_RECALL && !map_get(&s->held.answers, answer->item))
		history_add_answer(&d->history, &s->held, answer, d->now_us);
}

u64 pull_expire(struct delivery *d)
{
	struct relayed_pull *relayed, *next;

	for (relayed = TAILQ_FIRST(&d->relayed_pulls); relayed; relayed = next) {
		next = TAILQ_NEXT(relayed, link);
		if (d->now_us < relayed->since_us + RELAYED_LIFE_US)
			return relayed->since_us + RELAYED_LIFE_US;
		relayed_free(d, relayed);
	}
	return NEVER;
}

void pull_forget(struct delivery *d, struct stream *s)
{
	struct relayed_pull *relayed;

	map_for_each(&s->relayed_pulls, relayed)
		relayed_free(d, relayed);
}
