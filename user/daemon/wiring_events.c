// SPDX-License-Identifier: BSD-2-Clause
/* Delivery's callbacks, which reach the network, the overlay and the local clients. */
#include "base/clock.h"
#include "daemon/wiring.h"
#include "server/nats/nats.h"

static void send_to_peer(void *ctx, u64 epoch, const u8 *msg, size_t len)
{
	struct daemon *daemon = ctx;

	sessions_send_to(daemon->sessions, epoch, msg, len, clock_now_us());
}

static void send_datagram(void *ctx, const struct datagram *datagram)
{
	struct daemon *daemon = ctx;

	daemon_apply_routes(daemon);
	datapath_publish(daemon->dp, datagram);
}

static size_t largest_payload(void *ctx, u64 route, u64 stream)
{
	struct daemon *daemon = ctx;

	daemon_apply_routes(daemon);
	return datapath_largest_payload(daemon->dp, route, stream);
}

static u64 peer_rtt_us(void *ctx, u64 epoch)
{
	struct daemon *daemon = ctx;
	const struct peer_info *peer = sessions_peer(daemon->sessions, epoch);

	return peer ? peer->rtt_us : 0;
}

static bool is_linked(void *ctx, u64 epoch)
{
	struct daemon *daemon = ctx;

	return overlay_is_linked(daemon->overlay, epoch);
}

static bool is_on_tree(void *ctx, u64 topic)
{
	struct daemon *daemon = ctx;

	return overlay_roles(daemon->overlay, topic);
}

static u64 overlay_us(void *ctx)
{
	(void)ctx;
	return clock_now_us();
}

static void on_interest(void *ctx, u64 topic, bool subscribes, bool publishes)
{
	enum overlay_interest interest = overlay_interest_of(subscribes, publishes);
	struct daemon *daemon = ctx;

	if (topic_is_feed(delivery_topic_name(daemon->delivery, topic)))
		overlay_set_feed_interest(daemon->overlay, topic, interest, clock_now_us());
	else
		overlay_set_interest(daemon->overlay, topic, interest, clock_now_us());
	if (interest != INTEREST_NONE && overlay_is_live(daemon->overlay, topic))
		delivery_live(daemon->delivery, topic, clock_boot_us());
}

/* A stopping node has no clients, and their sinks have gone with them. */
static void on_live(void *ctx, void *cookie)
{
	struct daemon *daemon = ctx;
	struct sink *sink = cookie;

	if (daemon->clients)
		sink->ops->live(sink);
}

static void on_events(void *ctx, void *cookie, const struct events *events)
{
	struct daemon *daemon = ctx;
	struct sink *sink = cookie;

	if (daemon->clients)
		sink->ops->deliver(sink, events);
}

static void on_filtered(void *ctx, const struct events *event)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_deliver_filtered(daemon->clients, event);
}

static void on_gap(void *ctx, void *cookie, const struct source *source, u64 lost)
{
	struct daemon *daemon = ctx;
	struct sink *sink = cookie;

	if (daemon->clients)
		sink->ops->gap(sink, source, lost);
}

/* A NATS client's return address has a topic, and a native client's has none. */
static void on_reply(void *ctx, const struct return_address *to, const struct events *event)
{
	struct daemon *daemon = ctx;

	if (to->topic[0] && daemon->nats)
		nats_reply(daemon->nats, event);
	else if (!to->topic[0] && daemon->clients)
		clients_reply(daemon->clients, to, event);
}

static void on_no_responders(void *ctx, const struct return_address *asker)
{
	struct daemon *daemon = ctx;

	if (asker->topic[0] && daemon->nats)
		nats_no_responders(daemon->nats, asker);
	else if (!asker->topic[0] && daemon->clients)
		clients_no_responders(daemon->clients, asker);
}

static bool is_backlogged(void *ctx, void *cookie)
{
	struct daemon *daemon = ctx;
	struct sink *sink = cookie;

	return daemon->clients && sink->ops->backlogged(sink);
}

static void on_progress(void *ctx)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_progress(daemon->clients);
	if (daemon->nats)
		nats_progress(daemon->nats);
}

const struct delivery_ops daemon_delivery_ops = {
	.send = send_to_peer,
	.publish = send_datagram,
	.largest_payload = largest_payload,
	.rtt_us = peer_rtt_us,
	.is_linked = is_linked,
	.is_on_tree = is_on_tree,
	.overlay_us = overlay_us,
	.interest = on_interest,
	.live = on_live,
	.deliver = on_events,
	.deliver_filtered = on_filtered,
	.gap = on_gap,
	.reply = on_reply,
	.no_responders = on_no_responders,
	.backlogged = is_backlogged,
	.progress = on_progress,
};
