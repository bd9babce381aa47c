// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/writer.h"

#include <stdlib.h>

#include "delivery/outbox.h"
#include "delivery/pack.h"
#include "delivery/topic.h"
#include "delivery/tree.h"
#include "delivery/watch.h"

/* Up to this size the window grows without being full, so a slow stream needs no urgent polls. */
#define EASY_WINDOW 256

/* The most chunks that a stream sends in one turn. The pace and the window may allow fewer. */
#define RUN_CHUNKS 200

/*
 * After this long we use a route that the overlay has not confirmed. It may work all the same, as
 * when a relay's daemon is stopped and its kernel forwards.
 */
#define UNCONFIRMED_ROUTE_US (500 * MSEC)

void writer_open(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer = xcalloc(1, sizeof(*w));

	window_init(&w->window, MAX_IN_FLIGHT);
	w->wanted = true;
	w->cleared = w->fast_path.heard = w->fast_path.have = w->recovering = s->outbox->sent;
	w->opened_us = d->now_us;
	TAILQ_REMOVE(&d->idle, s, by_use);
	streams_count_unrouted(d, -1);
	if (topic_is_permanent(s->topic)) {
		TAILQ_INSERT_TAIL(&d->permanent, s, by_use);
	} else {
		TAILQ_INSERT_TAIL(&d->routed, s, by_use);
		d->n_routed++;
	}
	stream_wake(d, s);
	topic_tell_overlay(d, s->topic);
}

void writer_close(struct delivery *d, struct stream *s)
{
	if (s->topic->confirming)
		d->retry_us = d->now_us;
	s->topic->confirming = false;
	free(s->writer);
	s->writer = NULL;
	tree_clear(d, s);
	s->tree.poll.head = s->tree.poll.awaited = 0;
	TAILQ_REMOVE(&d->routed, s, by_use);
	d->n_routed--;
	TAILQ_INSERT_TAIL(&d->idle, s, by_use);
	streams_count_unrouted(d, 1);
	topic_tell_overlay(d, s->topic);
}

static bool has_confirmed(const struct stream *s, u64 mark)
{
	return s->writer->confirmed >= MIN(mark, outbox_end(s->outbox));
}

bool writer_confirm(struct delivery *d, struct stream *s, u64 mark)
{
	if (has_confirmed(s, mark))
		return true;
	s->topic->confirming = true;
	stream_wake(d, s);
	return false;
}

bool writer_is_settled(const struct stream *s)
{
	const struct writer *w = s->writer;

	return has_confirmed(s, SEQ_LIMIT) && (w->poller.answered || !s->outbox->sent);
}

bool writer_is_wanted(const struct stream *s)
{
	return s->writer && s->writer->flags & ACK_WANTED;
}

bool writer_is_surely_wanted(const struct stream *s)
{
	return writer_is_wanted(s) && s->writer->poller.answered && !s->writer->poller.stale;
}

void writer_on_drain(struct delivery *d, struct stream *s)
{
	if (outbox_end(s->outbox) > MAX(s->outbox->sent, s->tree.poll.end))
		watch_request_survey(d, s);
	stream_wake(d, s);
}

/* AES needs a key set up for the stream at each end, which only pays for a steady stream. */
static bool suits_aes(const struct delivery *d, const struct stream *s)
{
	return d->sealer.aes && s->tree.poll.steady &&
	       (s->writer->flags & (ACK_WANTED | ACK_NO_AES)) == ACK_WANTED;
}

static void begin_pack(const struct delivery *d, struct stream *s, struct pack *pack)
{
	pack_init(pack, jumbo_room(&s->writer->jumbo, s->writer->flags), suits_aes(d, s));
}

/* `more` says that the next chunk follows at once. */
static void transmit(struct delivery *d, struct stream *s, struct pack *pack, bool more)
{
	struct writer *w = s->writer;
	bool may_probe = more && !pack->room && s->tree.poll.steady && w->flags & ACK_WANTED;
	size_t probe = may_probe ? jumbo_begin_probe(d, s, &w->jumbo) : 0;

	if (probe)
		pack_send_probe(d, s, pack, probe);
	else
		pack_add(d, s, pack, more ? VINE_FLAG_MORE : poller_on_send(d, s));
}

/* A chunk that nobody wants goes into history alone, where a later subscriber finds its share. */
static void send_chunk(struct delivery *d, struct stream *s, struct pack *pack, bool more)
{
	struct outbox *outbox = s->outbox;
	struct writer *w = s->writer;

	if (!w->wanted) {
		outbox_take(d, s);
		w->cleared = w->fast_path.heard = w->fast_path.have = outbox->sent;
	} else {
		transmit(d, s, pack, more);
	}
	if (w->wanted && outbox->sent > w->unpaced)
		return;
	outbox_release(d, s, outbox->sent);
	if (d->refused)
		d->retry_us = d->now_us;
	d->refused = false;
}

void writer_on_publish(struct delivery *d, struct stream *s, bool unpaced)
{
	struct outbox *outbox = s->outbox;
	struct pack pack;

	stream_wake(d, s);
	if (!unpaced)
		return;
	begin_pack(d, s, &pack);
	s->writer->unpaced = outbox_end(outbox);
	outbox_release(d, s, outbox->sent);
	while (outbox->sent < outbox->next.seq && !outbox_has_room(d, s, &(struct record){ 0 }))
		send_chunk(d, s, &pack, false);
}

/* Returns whether the window has shrunk. */
static bool weigh_losses(const struct delivery *d, struct stream *s, const struct stream_ack *ack)
{
	struct writer *w = s->writer;
	bool heavy = ack->heavy_below > w->recovering;
	bool fresh = ack->lost_below > MAX(w->recovering, w->judged);

	/*
	 * A poll clears lost chunks from the window like any others, so new chunks keep flowing,
	 * and can crowd the repairs out of a slow link. If loss is heavy again before the last
	 * heavy loss is repaired, we therefore send nothing new until all is repaired.
	 */
	if (heavy && w->fast_path.have < w->heavy_below)
		w->repairs_first = s->outbox->sent;
	if (heavy)
		w->heavy_below = ack->heavy_below;
	w->judged = MAX(w->judged, ack->lost_below);
	return (heavy || fresh) && window_on_loss(&w->window, heavy, d->now_us);
}

static void adjust_window(const struct delivery *d, struct stream *s, const struct stream_ack *ack)
{
	struct writer *w = s->writer;
	bool unheard = (ack->flags & (ACK_PARTIAL | ACK_WANTED)) == ACK_PARTIAL;

	if (weigh_losses(d, s, ack)) {
		w->recovering = s->outbox->sent;
	} else if (ack->fastest <= w->cleared) {
		return;
	} else if (!unheard && (w->window_full || window_size(&w->window) < EASY_WINDOW)) {
		/* At most half a window counts: a longer step follows lost polls and data. */
		window_grow(&w->window, MIN(ack->fastest - w->cleared, window_size(&w->window) / 2),
			    d->now_us);
	}
	w->window_full = false;
	w->cleared = MAX(w->cleared, ack->fastest);
}

/* A poll that had to time out on a silent node says nothing about the path's round trip. */
static void measure(const struct delivery *d, struct writer *w, const struct stream_ack *ack)
{
	u64 rtt_us = poller_take_rtt_us(&w->poller, ack->fastest, d->now_us);

	if (rtt_us == NEVER || ack->flags & ~w->flags & ACK_PARTIAL)
		return;
	window_measure(&w->window, rtt_us);
	window_watch_path(&w->window, &w->path, d->now_us);
}

static void tell_progress(struct delivery *d, struct stream *s)
{
	if (!s->topic->confirming && !d->refused)
		return;
	s->topic->confirming = d->refused = false;
	streams_tell_progress(d);
}

/* Whether the subscribers may all be behind a neighbour that has just gone, and about to return. */
static bool expects_subscribers(const struct delivery *d, const struct stream *s,
				const struct stream_ack *ack)
{
	return (d->leaf || !(ack->flags & ACK_WANTED)) && d->now_us < watch_rejoin_us(d, s->route);
}

/* Takes an ack to which every branch has contributed: releases and confirms chunks. */
static void take_complete_ack(struct delivery *d, struct stream *s, const struct stream_ack *ack)
{
	struct writer *w = s->writer;

	w->flags = ack->flags;
	w->wanted = ack->flags & ~ACK_NO_JUMBO || w->poller.stale || !w->poller.routed;
	if (!expects_subscribers(d, s, ack))
		outbox_release(d, s, ack->all.have);
	if (w->poller.routed && !(ack->flags & ACK_PARTIAL)) {
		w->confirmed = MAX(w->confirmed, ack->all.have);
		w->poller.answered |= ack->all.have >= s->tree.poll.awaited;
	}
}

/* Returns whether the acks have made any progress. */
static bool take_acks(struct delivery *d, struct stream *s)
{
	struct stream_ack ack = { .all.have = SEQ_LIMIT };
	u64 released = s->outbox->released;
	struct writer *w = s->writer;
	const struct writer before = *w;

	if (!tree_gather(d, s, &ack))
		return false;
	w->fast_path = ack.fast_path;

	/* With no subscriber on the fast path, the window follows the relays' answers. */
	ack.fastest = MIN(ack.fastest ?: ack.all.heard, s->tree.poll.head);
	measure(d, w, &ack);
	adjust_window(d, s, &ack);
	if (ack.all.heard)
		take_complete_ack(d, s, &ack);
	if (w->cleared <= before.cleared && w->fast_path.heard <= before.fast_path.heard &&
	    w->fast_path.have <= before.fast_path.have && s->outbox->released == released &&
	    w->confirmed == before.confirmed && w->flags == before.flags)
		return false;
	poller_on_progress(d, s);
	tell_progress(d, s);
	return true;
}

static u64 poll_chunks(const struct writer *w)
{
	return MAX(window_size(&w->window) / POLLS_PER_WINDOW, POLLS_PER_WINDOW);
}

/* Whether that chunk has to wait for an ack, and not just for the pace. */
static bool is_blocked(const struct writer *w, u64 seq)
{
	return w->wanted && seq >= w->unpaced &&
	       (seq >= w->cleared + window_size(&w->window) ||
		seq >= w->fast_path.heard + MAX_IN_FLIGHT ||
		seq >= w->fast_path.have + FLOW_WINDOW || w->flags & ACK_HOLD ||
		w->fast_path.have < w->repairs_first);
}

static bool may_leave(const struct delivery *d, const struct stream *s, u64 seq)
{
	const struct writer *w = s->writer;

	return seq < outbox_end(s->outbox) && !is_blocked(w, seq) &&
	       (window_due_us(&w->window) <= d->now_us || seq < w->unpaced);
}

static u64 send_chunks(struct delivery *d, struct stream *s)
{
	struct writer *w = s->writer;
	u64 budget = MIN(RUN_CHUNKS, poll_chunks(w));
	struct pack pack;

	begin_pack(d, s, &pack);
	while (!w->wanted && s->outbox->sent < outbox_end(s->outbox))
		send_chunk(d, s, &pack, false);
	for (bool more = may_leave(d, s, s->outbox->sent); more;) {
		window_on_send(&w->window, d->now_us);
		more = --budget && may_leave(d, s, s->outbox->sent + 1);
		send_chunk(d, s, &pack, more);
	}
	if (s->outbox->sent == outbox_end(s->outbox))
		return NEVER;
	if (may_leave(d, s, s->outbox->sent))
		return d->now_us;
	w->window_full = true;
	return is_blocked(w, s->outbox->sent) ? NEVER : window_due_us(&w->window);
}

/* Whether the acks for what has been sent are needed sooner than heartbeats would bring them. */
static bool is_awaited(const struct delivery *d, const struct stream *s)
{
	const struct outbox *outbox = s->outbox;
	const struct writer *w = s->writer;
	u64 asked = MAX(s->tree.poll.awaited, w->cleared);

	if (outbox->sent == outbox_end(outbox) && (s->topic->confirming || d->draining))
		return true;
	if (!w->wanted)
		return false;
	if (outbox->sent >= asked + poll_chunks(w))
		return true;
	if (outbox->sent < outbox_end(outbox))
		return is_blocked(w, outbox->sent) && w->cleared >= s->tree.poll.awaited;
	return outbox_is_filling(d, outbox) && outbox->released >= s->tree.poll.awaited;
}

/* Returns now if the stream's route can be used, and otherwise when to look again. */
static u64 await_route(struct delivery *d, struct stream *s)
{
	const struct route *route;

	if (s->topic->routed)
		return d->now_us;
	route = routes_find(d->routes, (struct route_key){ s->route, 0 });
	if (route && route->n_hops)
		return MAX(d->now_us, s->writer->opened_us + UNCONFIRMED_ROUTE_US);
	return d->now_us + UNCONFIRMED_ROUTE_US;
}

static u64 drive(struct delivery *d, struct stream *s)
{
	u64 due_us = await_route(d, s);

	if (due_us > d->now_us)
		return due_us;
	due_us = send_chunks(d, s);
	if (poller_due_us(d, s, is_awaited(d, s)) <= d->now_us)
		poller_poll(d, s);
	return earlier(due_us, poller_due_us(d, s, false));
}

u64 writer_run(struct delivery *d, struct stream *s)
{
	u64 due_us;

	take_acks(d, s);
	due_us = drive(d, s);
	due_us = earlier(due_us, tree_run(d, s));

	/* A poll on a tree with no branch to wait for is answered at once, so look again. */
	return take_acks(d, s) ? d->now_us : due_us;
}
