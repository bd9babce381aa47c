// SPDX-License-Identifier: BSD-2-Clause
/* Where what delivery and the clients report goes. */
#include "base/clock.h"
#include "daemon/query.h"
#include "daemon/reload.h"
#include "daemon/wiring.h"

/* From delivery. */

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

/* A stopping node has no clients, and their interests have gone with them. */
static void on_live(void *ctx, void *interest)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_live(daemon->clients, interest);
}

static void on_events(void *ctx, void *interest, const struct events *events)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_deliver(daemon->clients, interest, events);
}

static void on_filtered(void *ctx, const struct events *event)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_deliver_filtered(daemon->clients, event);
}

static void on_gap(void *ctx, void *interest, const struct source *source, u64 lost)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_gap(daemon->clients, interest, source, lost);
}

static bool is_backlogged(void *ctx, void *interest)
{
	struct daemon *daemon = ctx;

	return daemon->clients && clients_backlogged(daemon->clients, interest);
}

static void on_progress(void *ctx)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_progress(daemon->clients);
}

const struct delivery_ops daemon_delivery_ops = {
	.send = send_to_peer,
	.publish = send_datagram,
	.rtt_us = peer_rtt_us,
	.is_linked = is_linked,
	.is_on_tree = is_on_tree,
	.overlay_us = overlay_us,
	.interest = on_interest,
	.live = on_live,
	.deliver = on_events,
	.deliver_filtered = on_filtered,
	.gap = on_gap,
	.backlogged = is_backlogged,
	.progress = on_progress,
};

/* From clients. */

static void *on_subscribe(void *ctx, struct interest *interest, const char *pattern,
			  const char *where)
{
	struct daemon *daemon = ctx;

	return delivery_subscribe(daemon->delivery, pattern, where, interest, clock_boot_us());
}

static void on_unsubscribe(void *ctx, void *subscription)
{
	struct daemon *daemon = ctx;

	delivery_unsubscribe(daemon->delivery, subscription, clock_boot_us());
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, struct delivery_ticket **ticket)
{
	struct daemon *daemon = ctx;

	return delivery_publish(daemon->delivery, topic, records, n, unpaced, ticket,
				clock_boot_us());
}

static bool is_confirmed(void *ctx, struct delivery_ticket *ticket)
{
	struct daemon *daemon = ctx;

	return delivery_confirmed(daemon->delivery, ticket, clock_boot_us());
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	if (!strcmp(what, QUERY_RELOAD))
		return reload_answer(ctx);
	daemon_apply_routes(ctx);
	return query_answer(ctx, what, topic);
}

const struct clients_ops daemon_clients_ops = {
	.subscribe = on_subscribe,
	.unsubscribe = on_unsubscribe,
	.publish = on_publish,
	.confirmed = is_confirmed,
	.free_ticket = delivery_ticket_free,
	.query = on_query,
};
