// SPDX-License-Identifier: BSD-2-Clause
/* Where what delivery and the clients report goes. */
#include "base/clock.h"
#include "daemon/courier.h"
#include "daemon/query.h"
#include "daemon/subscriptions.h"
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

static void on_live(void *ctx, const char *topic)
{
	struct daemon *daemon = ctx;

	subscriptions_topic_live(daemon->subscriptions, topic);
}

static void on_events(void *ctx, const struct source *source, u64 seq, const struct record *records,
		      size_t n)
{
	struct daemon *daemon = ctx;
	bool filters = subscriptions_on_events(daemon->subscriptions, source->topic);

	if (!daemon->clients)
		return;
	clients_deliver(daemon->clients, source, seq, records, n);

	/* Filters get the small events in parcels, and our own as they are published. */
	if (!filters || topic_is_feed(source->topic) || !strcmp(source->origin, daemon->self.name))
		return;
	for (size_t i = 0; i < n; i++) {
		if (!parcel_holds(source, &records[i]))
			clients_deliver_filtered(daemon->clients, source, seq + i, &records[i]);
	}
}

static void on_gap(void *ctx, const struct source *source, u64 lost)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_gap(daemon->clients, source, lost);
	subscriptions_on_gap(daemon->subscriptions, source->topic);
}

static void announce(void *ctx, const char *topic, u64 idle_us)
{
	struct daemon *daemon = ctx;

	courier_announce(daemon->courier, topic, idle_us);
}

/* A wildcard here needs no route for what is published here. */
static void on_published(void *ctx, const struct source *source, u64 seq,
			 const struct record *records, size_t n, bool delivered)
{
	struct daemon *daemon = ctx;

	if (!delivered && subscriptions_have_wildcards(daemon->subscriptions))
		clients_deliver(daemon->clients, source, seq, records, n);
	courier_published(daemon->courier, source, seq, records, n);
}

static bool is_backlogged(void *ctx, const char *topic)
{
	struct daemon *daemon = ctx;

	return daemon->clients && clients_backlogged(daemon->clients, topic);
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
	.interest = on_interest,
	.live = on_live,
	.announce = announce,
	.published = on_published,
	.deliver = on_events,
	.gap = on_gap,
	.backlogged = is_backlogged,
	.progress = on_progress,
};

/* From clients. */

static void on_subscribe(void *ctx, const char *pattern, const char *where)
{
	struct daemon *daemon = ctx;

	subscriptions_add(daemon->subscriptions, pattern, where);
}

static void on_unsubscribe(void *ctx, const char *pattern, const char *where)
{
	struct daemon *daemon = ctx;

	subscriptions_remove(daemon->subscriptions, pattern, where);
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, u64 *mark)
{
	struct daemon *daemon = ctx;
	size_t taken = 0;

	while (taken < n) {
		size_t room = unpaced ? n : courier_room(daemon->courier, topic, n - taken);
		size_t more = room ? delivery_publish(daemon->delivery, topic, records + taken,
						      room, unpaced, mark, clock_boot_us())
				   : 0;

		taken += more;
		if (!room || more < room)
			break;
	}
	if (taken)
		*mark = *mark << COURIER_MARK_BITS | courier_mark(daemon->courier);
	return taken;
}

static bool is_confirmed(void *ctx, const char *topic, u64 mark)
{
	struct daemon *daemon = ctx;

	return delivery_confirmed(daemon->delivery, topic, mark >> COURIER_MARK_BITS,
				  clock_boot_us()) &&
	       courier_has_settled(daemon->courier, mark);
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	daemon_apply_routes(ctx);
	return query_answer(ctx, what, topic);
}

const struct clients_ops daemon_clients_ops = {
	.subscribe = on_subscribe,
	.unsubscribe = on_unsubscribe,
	.publish = on_publish,
	.confirmed = is_confirmed,
	.query = on_query,
};
