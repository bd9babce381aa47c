// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/delivery.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/contact.h"
#include "delivery/outbox.h"
#include "delivery/peers.h"
#include "delivery/pull.h"
#include "delivery/reader.h"
#include "delivery/topic.h"
#include "delivery/tree.h"
#include "delivery/watch.h"
#include "delivery/writer.h"

/* Past these, the stream least recently used is forgotten. */
#define MAX_OTHERS 65536
#define MAX_RESTING 32768

#define RUN_STREAMS 64
#define PUBLISH_RETRY_US (2 * MSEC)

/* For wildcards to hear of a new stream, and to subscribe to its topic. */
#define WILDCARDS_JOIN_US (500 * MSEC)

struct delivery *delivery_new(const struct delivery_config *config, const struct delivery_ops *ops,
			      void *ctx, struct route_table *routes, const struct keyring *keyring)
{
	struct delivery *d = xcalloc(1, sizeof(*d));

	d->ops = ops;
	d->ctx = ctx;
	d->routes = routes;
	d->leaf = config->leaf;
	d->self.epoch = config->epoch;
	snprintf(d->self.name, sizeof(d->self.name), "%s", config->name);
	d->rng.state = config->seed;
	d->sealer = (struct sealer){ keyring, config->salt, rng_next(&d->rng) };
	d->retry_us = NEVER;
	history_init(&d->history, config->history_bytes);
	TAILQ_INIT(&d->others);
	TAILQ_INIT(&d->publishing);
	TAILQ_INIT(&d->resting);
	TAILQ_INIT(&d->requests);
	TAILQ_INIT(&d->watches_by_use);
	return d;
}

static struct stream *stream_new(struct delivery *d, u64 id, u64 route)
{
	struct stream *s = xcalloc(1, sizeof(*s));

	s->id = id;
	s->route = route;
	s->born_us = (s64)d->now_us;
	map_put(&d->streams, id, s);
	return s;
}

static void stop_reading(struct delivery *d, struct stream *s)
{
	reader_free(d, s);
	LIST_REMOVE(s, in_topic);
	s->topic = NULL;
}

/* Leaves the stream's topic, and its place in a list, to the caller. */
static void stream_free(struct delivery *d, struct stream *s)
{
	if (s->reader)
		stop_reading(d, s);
	if (s->writer)
		outbox_free(d, s);
	free(s->writer);
	tree_clear(d, s);
	pull_forget(d, s);
	history_drop_all(&d->history, &s->held);
	timer_set(&d->timers, &s->timer, NEVER);
	free(map_del(&d->streams, s->id));
}

void delivery_free(struct delivery *d)
{
	struct topic *topic;
	struct stream *s;

	map_for_each(&d->streams, s)
		stream_free(d, s);
	map_for_each(&d->topics, topic)
		free(topic);
	watches_free(d);
	peers_free(d);
	map_clear(&d->streams);
	map_clear(&d->topics);
	timers_clear(&d->timers);
	free(d);
}

static void forget_other(struct delivery *d, struct stream *s)
{
	if (s->reader)
		reader_abandon(d, s);
	TAILQ_REMOVE(&d->others, s, by_use);
	d->n_others--;
	stream_free(d, s);
}

static void forget_resting(struct delivery *d, struct stream *s)
{
	struct topic *topic = s->topic;

	TAILQ_REMOVE(&d->resting, s, by_use);
	d->n_resting--;
	stream_free(d, s);
	topic->own = NULL;
	topic_put(d, topic);
	/* Should the topic be used again, its events start from 1 under another epoch. */
	d->self.epoch++;
}

void delivery_subscribe(struct delivery *d, const char *name, u64 since_us, u64 now_us)
{
	struct topic *topic = topic_get(d, name);

	d->now_us = now_us;
	topic->live_us = earlier(topic->live_us, since_us);
	if (!topic->subscribed)
		topic_set_subscribed(d, topic, true);
}

void delivery_unsubscribe(struct delivery *d, const char *name, u64 now_us)
{
	struct topic *topic = topic_get(d, name);

	d->now_us = now_us;
	while (!LIST_EMPTY(&topic->others)) {
		stream_wake(d, LIST_FIRST(&topic->others));
		stop_reading(d, LIST_FIRST(&topic->others));
	}
	if (topic->subscribed)
		topic_set_subscribed(d, topic, false);
	topic_put(d, topic);
}

void delivery_live(struct delivery *d, u64 id, u64 now_us)
{
	struct topic *topic = map_get(&d->topics, id);

	d->now_us = now_us;
	if (!topic)
		return;
	topic->routed = true;
	if (topic->own && !topic->own->writer->poller.routed)
		poller_on_stale(d, topic->own);
	if (topic->own)
		stream_wake(d, topic->own);
	if (topic->subscribed && !topic->live) {
		topic->live = true;
		topic->live_us = earlier(topic->live_us, now_us);
		d->ops->live(d->ctx, topic->name);
	}
}

void delivery_route_changed(struct delivery *d, const struct route *before,
			    const struct route *after, u64 now_us)
{
	d->now_us = now_us;
	watch_on_route(d, before, after);
}

static struct stream *own_stream(struct delivery *d, struct topic *topic)
{
	struct stream *s = topic->own;

	if (s)
		return s;
	while (d->n_resting >= MAX_RESTING) {
		forget_resting(d, TAILQ_FIRST(&d->resting));
		d->stats.forgotten++;
	}
	s = stream_new(d, rng_next(&d->rng) | 1, topic->id);
	s->origin = d->self;
	s->topic = topic;
	s->outbox = outbox_new(&s->origin);
	s->writer = writer_new();
	TAILQ_INSERT_TAIL(&d->resting, s, by_use);
	d->n_resting++;
	topic->own = s;
	return s;
}

/* A publisher's own subscribers get its events at once. */
static void echo(struct delivery *d, struct stream *s, const struct record *records, size_t n)
{
	struct source source = stream_source(s);
	bool live = s->topic->live_us != NEVER;
	u64 seq = s->outbox->next.event - n;

	if (live) {
		d->ops->deliver(d->ctx, &source, seq, records, n);
		d->stats.delivered += n;
		s->topic->counts.delivered += n;
	}
	if (d->ops->published)
		d->ops->published(d->ctx, &source, seq, records, n, live);
}

size_t delivery_publish(struct delivery *d, const char *name, const struct record *records,
			size_t n, bool unpaced, u64 *mark, u64 now_us)
{
	struct topic *topic = topic_get(d, name);
	struct stream *s;
	size_t taken = 0;
	bool ready;

	d->now_us = now_us;
	s = own_stream(d, topic);
	ready = topic_open_way(d, topic) && !d->ops->backlogged(d->ctx, name);
	if (!ready && !unpaced) {
		d->retry_us = earlier(d->retry_us, now_us + PUBLISH_RETRY_US);
		return 0;
	}
	while (taken < n && (unpaced || outbox_has_room(d, s->outbox, &records[taken])))
		outbox_add(d, s, &records[taken++]);
	d->refused |= taken < n;
	if (!taken)
		return 0;

	*mark = outbox_end(s->outbox);
	d->stats.published += taken;
	topic->counts.published += taken;
	writer_on_publish(d, s, unpaced);
	history_trim(&d->history, now_us);
	echo(d, s, records, taken);
	return taken;
}

bool delivery_open_way(struct delivery *d, const char *name, u64 now_us)
{
	struct topic *topic = topic_get(d, name);

	d->now_us = now_us;
	writer_on_publish(d, own_stream(d, topic), false);
	return topic_open_way(d, topic) && topic->routed &&
	       now_us >= topic->way_us + WILDCARDS_JOIN_US;
}

bool delivery_confirmed(struct delivery *d, const char *name, u64 mark, u64 now_us)
{
	struct topic *topic = map_get(&d->topics, topic_id(name));

	d->now_us = now_us;
	if (!topic || !topic->own || writer_has_confirmed(topic->own, mark))
		return true;
	topic->confirming = true;
	stream_wake(d, topic->own);
	return false;
}

bool delivery_drain(struct delivery *d, u64 now_us)
{
	struct stream *s;

	d->now_us = now_us;
	if (!d->draining) {
		TAILQ_FOREACH(s, &d->publishing, by_use)
			stream_wake(d, s);
	}
	d->draining = true;
	TAILQ_FOREACH(s, &d->publishing, by_use) {
		if (!writer_is_settled(s))
			return false;
	}
	return !d->stats.pending_bytes;
}

/* Finds or makes the stream, and its reader if it is wanted here. NULL if it is another topic's. */
static struct stream *hear_of(struct delivery *d, u64 id, u64 route)
{
	struct stream *s = map_get(&d->streams, id);
	struct topic *topic;

	if (s && (s->writer || s->route != route))
		return s->route == route ? s : NULL;
	if (s) {
		TAILQ_REMOVE(&d->others, s, by_use);
	} else {
		if (d->n_others == MAX_OTHERS) {
			forget_other(d, TAILQ_FIRST(&d->others));
			d->stats.forgotten++;
		}
		s = stream_new(d, id, route);
		d->n_others++;
	}
	TAILQ_INSERT_TAIL(&d->others, s, by_use);

	topic = s->reader ? NULL : map_get(&d->topics, route);
	if (topic && topic->live_us != NEVER) {
		s->topic = topic;
		s->reader = reader_new(d);
		LIST_INSERT_HEAD(&topic->others, s, in_topic);
	}
	return s;
}

static void receive_chunk(struct delivery *d, const struct datagram *datagram)
{
	u8 plain[PLAIN_MAX_BYTES];
	size_t len = unseal(&d->sealer, datagram, plain);
	struct origin origin;
	struct chunk chunk;
	struct stream *s;
	u64 age;

	if (!len || !chunk_decode(plain, len, &chunk, &origin, &age)) {
		d->stats.bad_payload++;
		return;
	}
	d->stats.datagrams++;
	d->stats.datagram_hops += 1 + datagram->hops;
	s = hear_of(d, datagram->stream, datagram->route);
	if (!s || !s->reader)
		return;
	reader_on_origin(d, s, &origin, age);
	reader_on_chunk(d, s, &chunk);
	history_trim(&d->history, d->now_us);
}

static void after_poll(struct delivery *d, struct stream *s)
{
	if (s->reader)
		reader_on_poll(d, s);
	stream_wake(d, s);
}

void delivery_receive_data(struct delivery *d, u64 from, const struct datagram *datagram,
			   u64 now_us)
{
	const struct topic *topic = map_get(&d->topics, datagram->route);
	struct stream *s;

	d->now_us = now_us;
	if (datagram->payload && topic && topic->live_us != NEVER)
		receive_chunk(d, datagram);
	if (!from || !(datagram->flags & VINE_FLAG_POLL))
		return;
	s = hear_of(d, datagram->stream, datagram->route);
	if (s) {
		tree_on_datagram(d, s, datagram, from);
		after_poll(d, s);
	}
}

static void on_note(struct delivery *d, u64 from, const struct note *note, u64 version)
{
	struct stream *s;

	switch (note->type) {
	case NOTE_POLL:
		s = hear_of(d, note->id, note->poll.route);
		if (s) {
			tree_on_poll(d, s, from, &note->poll);
			after_poll(d, s);
		}
		break;
	case NOTE_REPORT:
	case NOTE_DECLINE:
		s = map_get(&d->streams, note->id);
		if (!s)
			break;
		if (note->type == NOTE_REPORT)
			tree_on_report(d, s, from, &note->report, version);
		else
			tree_on_decline(s, from, &note->decline);
		stream_wake(d, s);
		break;
	case NOTE_STALE:
		watch_fire(d, note->id, from);
		break;
	}
}

static bool receive_pull(struct delivery *d, u64 from, struct decoder *msg)
{
	struct pull pull;
	struct stream *s = map_get(&d->streams, get_pull(msg, &pull));

	if (s && !msg->bad)
		pull_on_request(d, s, from, &pull);
	return !msg->bad;
}

static bool receive_answer(struct delivery *d, struct decoder *msg)
{
	struct answer answer;
	struct stream *s = map_get(&d->streams, get_answer(msg, &answer));

	if (!s || msg->bad)
		return !msg->bad;
	pull_on_answer(d, s, &answer);
	if (s->reader)
		reader_on_answer(d, s, &answer);
	stream_wake(d, s);
	return true;
}

bool delivery_receive(struct delivery *d, u64 from, const u8 *msg, size_t len, u64 now_us)
{
	struct decoder rest = DECODER(msg, len);

	d->now_us = now_us;
	switch (get_u8(&rest)) {
	case MESSAGE_SEGMENT:
		return peers_receive(d, from, rest, on_note);
	case MESSAGE_PULL:
		return receive_pull(d, from, &rest);
	case MESSAGE_ANSWER:
		return receive_answer(d, &rest);
	default:
		return !rest.bad;
	}
}

void delivery_ride(struct delivery *d, u64 peer, u64 now_us)
{
	d->now_us = now_us;
	peers_ride(d, peer);
}

static u64 run_other(struct delivery *d, struct stream *s)
{
	struct ack own = { .have = SEQ_LIMIT };
	u64 due_us = tree_run(d, s);

	if (s->reader) {
		due_us = earlier(due_us, reader_run(d, s));
		own = reader_ack(d, s, &due_us);
	}
	tree_report(d, s, own);
	return due_us;
}

u64 delivery_run(struct delivery *d, u64 now_us)
{
	struct timer *timer;
	u64 next_us;

	d->now_us = now_us;
	for (int n = 0; n < RUN_STREAMS && (timer = timers_pop(&d->timers, now_us)); n++) {
		struct stream *s = container_of(timer, struct stream, timer);
		u64 due_us = s->writer ? writer_run(d, s) : run_other(d, s);

		if (timer->place)
			due_us = now_us;
		/* It may have woken itself. A busy stream lets the others, and the caller's
		 * sockets, have a turn. */
		if (due_us != NEVER || s->topic)
			timer_set(&d->timers, timer, MAX(due_us, now_us + 1));
		else
			forget_other(d, s);
	}
	if (now_us >= d->retry_us) {
		d->retry_us = NEVER;
		d->ops->progress(d->ctx);
	}
	next_us = earlier(peers_run(d), d->retry_us);
	next_us = earlier(next_us, earlier(history_trim(&d->history, now_us), pull_expire(d)));
	return earlier(next_us, timers_next_us(&d->timers));
}

const char *delivery_topic_name(const struct delivery *d, u64 id)
{
	const struct topic *topic = map_get(&d->topics, id);

	return topic ? topic->name : NULL;
}

struct delivery_counts delivery_topic_counts(const struct delivery *d, u64 id)
{
	const struct topic *topic = map_get(&d->topics, id);

	return topic ? topic->counts : (struct delivery_counts){ 0 };
}

struct delivery_stats delivery_stats(const struct delivery *d)
{
	struct delivery_stats stats = d->stats;

	stats.streams = d->streams.count;
	stats.history_bytes = history_bytes(&d->history);
	return stats;
}
