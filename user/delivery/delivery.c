// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/delivery.h"

#include <stdio.h>
#include <stdlib.h>

#include "delivery/catalog.h"
#include "delivery/demux.h"
#include "delivery/outbox.h"
#include "delivery/own.h"
#include "delivery/pack.h"
#include "delivery/peers.h"
#include "delivery/pull.h"
#include "delivery/reader.h"
#include "delivery/subscribe.h"
#include "delivery/templates.h"
#include "delivery/topic.h"
#include "delivery/tree.h"
#include "delivery/watch.h"
#include "delivery/writer.h"

/* The most streams that one delivery_run() serves. */
#define RUN_STREAMS 64

static const struct delivery_limits default_limits = {
	.others = 65536,
	.unrouted = 32768,
	.routed = VINE_MAX_SUBSCRIPTIONS,
	.kept = 128,
	.route_rate = 256,
	.recalls = 65536,
	.pulls = 16384,
	.watches = VINE_MAX_ROUTES,
	.frames = 131072,
	.old_templates = 4096,
	.ticket = 4096,
};

struct delivery *delivery_new(const struct delivery_config *config, const struct delivery_ops *ops,
			      void *ctx, struct route_table *routes, const struct keyring *keyring)
{
	struct delivery *d = xcalloc(1, sizeof(*d));

	d->ops = ops;
	d->ctx = ctx;
	d->routes = routes;
	d->leaf = config->leaf;
	d->limits = config->limits ? *config->limits : default_limits;
	d->self.epoch = d->epoch = config->epoch;
	snprintf(d->self.name, sizeof(d->self.name), "%s", config->name);
	d->direct.receive = demux_receive;
	d->direct.node = config->id;
	snprintf(d->direct.site, sizeof(d->direct.site), "%s", config->site ?: "");
	d->rng.state = config->seed;
	d->sealer = (struct sealer){ keyring, config->salt, rng_next(&d->rng),
				     config->has_aes ? aes_new() : NULL };
	d->id_key[0] = config->salt;
	d->id_key[1] = rng_next(&d->rng);
	d->retry_us = d->sweep_us = NEVER;
	d->templates.informed = true;
	history_init(&d->history, config->history_bytes);
	TAILQ_INIT(&d->others);
	TAILQ_INIT(&d->routed);
	TAILQ_INIT(&d->permanent);
	TAILQ_INIT(&d->templates.old);
	TAILQ_INIT(&d->idle);
	TAILQ_INIT(&d->relayed_pulls);
	TAILQ_INIT(&d->watches_by_use);
	TAILQ_INIT(&d->direct.requests);
	STAILQ_INIT(&d->direct.loopbacks);
	return d;
}

static void free_stream(struct delivery *d, struct stream *s)
{
	if (s->reader)
		reader_free(d, s);
	if (s->outbox)
		outbox_free(d, s);
	free(s->writer);
	if (s->tree.poll.head)
		tree_clear(d, s);
	pull_forget(d, s);
	stream_free(d, s);
}

void delivery_free(struct delivery *d)
{
	struct topic *topic;
	struct stream *s;

	map_for_each(&d->streams, s)
		free_stream(d, s);
	map_for_each(&d->topics, topic) {
		subscribe_free_all(topic);
		free(topic);
	}
	for (size_t i = 0; i < CATALOGS; i++)
		free(d->catalogs[i]);
	templates_free(d);
	demux_free(d);
	watches_free(d);
	peers_free(d);
	map_clear(&d->streams);
	map_clear(&d->topics);
	timers_clear(&d->timers);
	aes_free(d->sealer.aes);
	free(d);
}

static void forget_other(struct delivery *d, struct stream *s)
{
	if (s->reader)
		reader_abandon(d, s);
	TAILQ_REMOVE(&d->others, s, by_use);
	d->n_others--;
	free_stream(d, s);
}

void delivery_live(struct delivery *d, u64 id, u64 now_us)
{
	struct topic *topic = map_get(&d->topics, id);

	d->now_us = now_us;
	if (!topic)
		return;
	topic->routed = true;
	if (topic_is_publishing(topic)) {
		if (!topic->own->writer->poller.routed)
			watch_request_survey(d, topic->own);
		stream_wake(d, topic->own);
	}
	if (topic_is_subscribed(topic) && !topic->live) {
		topic->since_us = topic_since_us(d, topic);
		topic->live = true;
		subscribe_on_routed(d, topic);
	}
}

void delivery_route_changed(struct delivery *d, const struct route *before,
			    const struct route *after, u64 now_us)
{
	d->now_us = now_us;
	watch_on_route(d, before, after);
}

/*
 * Finds or makes the stream, with a reader if this node subscribes to the route. Returns NULL if
 * the id belongs to a stream on another route.
 */
static struct stream *find_or_add_stream(struct delivery *d, u64 id, u64 route)
{
	struct stream *s = map_get(&d->streams, id);
	struct topic *topic;

	if (s && (s->outbox || s->route != route))
		return s->route == route ? s : NULL;
	if (s) {
		TAILQ_REMOVE(&d->others, s, by_use);
	} else {
		if (d->n_others == d->limits.others) {
			forget_other(d, TAILQ_FIRST(&d->others));
			d->stats.forgotten++;
		}
		s = stream_new(d, id, route);
		d->n_others++;
	}
	TAILQ_INSERT_TAIL(&d->others, s, by_use);

	topic = s->reader ? NULL : map_get(&d->topics, route);
	if (topic && topic_is_subscribed(topic))
		reader_open(d, s, topic);
	return s;
}

static void receive_chunks(struct delivery *d, const struct datagram *datagram)
{
	u8 plain[PACK_MAX_BYTES];
	size_t len = unseal(&d->sealer, datagram, plain, sizeof(plain));
	struct unpacked unpacked;
	struct stream *s;

	if (!pack_decode(plain, len, &unpacked)) {
		d->stats.bad_payload++;
		return;
	}
	d->stats.datagrams++;
	d->stats.jumbos += unpacked.n_chunks > 1;
	d->stats.datagram_hops += 1 + datagram->hops;
	s = find_or_add_stream(d, datagram->stream, datagram->route);
	if (!s || !s->reader)
		return;
	reader_on_origin(d, s, &unpacked.origin, unpacked.age);
	if (unpacked.probe)
		reader_on_probe(d, s, len);
	for (size_t i = 0; i < unpacked.n_chunks; i++)
		reader_on_chunk(d, s, &unpacked.chunks[i]);
	history_trim(&d->history, d->now_us);
}

/*
 * A node without AES skips a payload that is sealed with AES, and pulls the chunk instead. Its next
 * ack makes the publisher change to the other cipher.
 */
static bool is_readable(const struct delivery *d, const struct datagram *datagram)
{
	return datagram->payload &&
	       (d->sealer.aes || !is_sealed_by_aes(datagram->payload, datagram->len));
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
	if (is_readable(d, datagram) && topic && topic_is_subscribed(topic))
		receive_chunks(d, datagram);
	if (!from || !(datagram->flags & VINE_FLAG_POLL))
		return;
	s = find_or_add_stream(d, datagram->stream, datagram->route);
	if (s) {
		tree_on_datagram(d, s, datagram, from);
		after_poll(d, s);
	}
}

static void on_frame(struct delivery *d, u64 from, const struct control_frame *frame, u64 version)
{
	struct stream *s;

	switch (frame->type) {
	case CONTROL_POLL:
		s = find_or_add_stream(d, frame->id, frame->poll.route);
		if (s) {
			tree_on_poll(d, s, from, &frame->poll);
			after_poll(d, s);
		}
		break;
	case CONTROL_ACK:
	case CONTROL_DECLINE:
		s = map_get(&d->streams, frame->id);
		if (!s)
			break;
		if (frame->type == CONTROL_ACK)
			tree_on_ack(d, s, from, frame, version);
		else
			tree_on_decline(s, from, &frame->survey);
		stream_wake(d, s);
		break;
	case CONTROL_STALE:
		watch_fire(d, frame->id, from);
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
		return peers_receive(d, from, rest, on_frame);
	case MESSAGE_PULL:
		return receive_pull(d, from, &rest);
	case MESSAGE_ANSWER:
		return receive_answer(d, &rest);
	default:
		return !rest.bad;
	}
}

void delivery_piggyback(struct delivery *d, u64 peer, u64 now_us)
{
	d->now_us = now_us;
	peers_piggyback(d, peer);
}

static u64 run_own(struct delivery *d, struct stream *s)
{
	u64 due_us = s->writer ? writer_run(d, s) : NEVER;

	if (s->topic->kind == TOPIC_CATALOG)
		catalog_release(d, d->catalogs[s->topic->catalog], s->outbox->released);
	return earlier(due_us, own_close_if_idle(d, s));
}

static u64 run_other(struct delivery *d, struct stream *s)
{
	struct stream_ack own = { .all.have = SEQ_LIMIT };
	u64 due_us = tree_run(d, s);

	if (due_us == NEVER && s->reader && reader_is_over(s))
		reader_free(d, s);
	if (s->reader) {
		due_us = earlier(due_us, reader_run(d, s));
		own = reader_ack(d, s, &due_us);
	}
	tree_send_ack(d, s, own);
	return due_us;
}

u64 delivery_run(struct delivery *d, u64 now_us)
{
	struct timer *timer;
	u64 next_us;

	d->now_us = now_us;
	next_us = templates_update(d);
	subscribe_run(d);

	/*
	 * This runs before the streams, so that jobs leave in this turn, and again after them, to
	 * act on what they have confirmed.
	 */
	demux_run(d);
	for (int n = 0; n < RUN_STREAMS && (timer = timers_pop(&d->timers, now_us)); n++) {
		struct stream *s = container_of(timer, struct stream, timer);
		u64 due_us = s->outbox ? run_own(d, s) : run_other(d, s);

		/* The stream may have woken itself while it ran. */
		if (timer->place)
			due_us = now_us;
		/* A busy stream waits 1 us, so that others and the sockets get a turn. */
		if (due_us != NEVER || s->topic)
			timer_set(&d->timers, timer, MAX(due_us, now_us + 1));
		else
			forget_other(d, s);
	}
	next_us = earlier(next_us, demux_run(d));
	if (now_us >= d->retry_us) {
		d->retry_us = NEVER;
		streams_tell_progress(d);
		next_us = earlier(next_us, demux_run(d));
	}
	next_us = earlier(next_us, watches_sweep(d));
	next_us = earlier(next_us, earlier(peers_run(d), d->retry_us));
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
