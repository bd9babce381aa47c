// SPDX-License-Identifier: BSD-2-Clause
/* The callbacks of the datapath, the sessions and the overlay. */
#include "base/clock.h"
#include "base/log.h"
#include "daemon/keyed.h"
#include "daemon/tracer.h"
#include "daemon/wiring.h"
#include "session/joiner.h"

static void apply_route(void *ctx, const struct route *route)
{
	struct daemon *daemon = ctx;
	struct datapath_route entry = { .key = route->key, .local = route->local };

	for (size_t i = 0; i < route->n_hops; i++) {
		const struct peer_info *peer = sessions_peer(daemon->sessions, route->hops[i]);

		if (peer && peer->index >= 0)
			entry.peers[entry.n_peers++] = (u16)peer->index;
	}
	datapath_route_set(daemon->dp, &entry);
}

void daemon_apply_routes(struct daemon *daemon)
{
	routes_drain(&daemon->routes, apply_route, daemon);
}

void daemon_set_keys(struct daemon *daemon, const struct keyring *keyring)
{
	struct datapath_key keys[VINE_MAX_KEYS];

	daemon->keyring = *keyring;
	for (size_t i = 0; i < keyring->n_keys; i++) {
		keys[i].id = keyring->keys[i].id;
		memcpy(keys[i].mask_key, keyring->keys[i].mask, sizeof(keys[i].mask_key));
	}
	datapath_set_keys(daemon->dp, keys, keyring->n_keys);
}

void daemon_on_route(void *ctx, const struct route *before, const struct route *after)
{
	struct daemon *daemon = ctx;

	delivery_route_changed(daemon->delivery, before, after, clock_boot_us());
	daemon->rerouted = true;
}

/* From the datapath. */

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	struct daemon *daemon = ctx;

	sessions_receive(daemon->sessions, path, buf, len, clock_now_us());
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	struct daemon *daemon = ctx;

	delivery_receive_data(daemon->delivery, sessions_epoch_at(daemon->sessions, datagram->peer),
			      datagram, clock_boot_us());
}

static void on_keyed(void *ctx, const struct order_key *key, const struct datagram *datagram)
{
	struct daemon *daemon = ctx;

	daemon->bad_keyed += !keyed_receive_datagram(daemon->keyed, key, datagram);
}

const struct datapath_ops daemon_datapath_ops = {
	.control = on_control,
	.deliver = on_datagram,
	.deliver_keyed = on_keyed,
	.polled = on_datagram,
};

/* From sessions. */

/* Delivery's message types follow the overlay's. */
#define DELIVERY_TYPES_END 160

/* An unknown type belongs to a later release, and is skipped. */
static void on_message(void *ctx, const struct contact *from, const u8 *msg, size_t len)
{
	struct daemon *daemon = ctx;

	if (msg[0] < OVERLAY_MESSAGE_TYPES)
		daemon->malformed +=
			!overlay_receive(daemon->overlay, from, msg, len, clock_now_us());
	else if (msg[0] == MESSAGE_KEYED)
		daemon->malformed += !keyed_receive_message(daemon->keyed, msg, len);
	else if (msg[0] == MESSAGE_PROBE || msg[0] == MESSAGE_TRACED)
		daemon->malformed += !tracer_receive(daemon->tracer, from->epoch, msg, len);
	else if (msg[0] < DELIVERY_TYPES_END)
		daemon->malformed +=
			!delivery_receive(daemon->delivery, from->epoch, msg, len, clock_boot_us());
}

static void on_greeted(void *ctx, unsigned int cookie, const struct contact *contact)
{
	struct daemon *daemon = ctx;

	joiner_on_greeted(daemon->joiner, cookie, contact);
}

static void on_peer_changed(void *ctx, u64 epoch)
{
	struct daemon *daemon = ctx;

	routes_touch_hop(&daemon->routes, epoch);
	daemon_apply_routes(daemon);
	joiner_on_peer(daemon->joiner, epoch);
	keyed_on_peer(daemon->keyed);
}

static void on_departing(void *ctx, u64 epoch)
{
	struct daemon *daemon = ctx;

	delivery_piggyback(daemon->delivery, epoch, clock_boot_us());
}

const struct sessions_ops daemon_sessions_ops = {
	.message = on_message,
	.greeted = on_greeted,
	.peer_changed = on_peer_changed,
	.departing = on_departing,
};

/* From the overlay. */

static void send_to_contact(void *ctx, const struct contact *to, const u8 *msg, size_t len)
{
	struct daemon *daemon = ctx;

	sessions_send(daemon->sessions, to, msg, len, clock_now_us());
}

static void on_routed(void *ctx, u64 topic)
{
	struct daemon *daemon = ctx;

	delivery_live(daemon->delivery, topic, clock_boot_us());
}

static void on_name_taken(void *ctx, const struct addr *holder)
{
	struct daemon *daemon = ctx;

	if (!daemon->name_taken)
		log_error("the name \"%s\" is in use by the node at %s; choose another with --name",
			  daemon->self.name, addr_format(holder).s);
	daemon->name_taken = true;
}

void daemon_trace(void *ctx, const struct contact *peer, const char *text)
{
	struct daemon *daemon = ctx;
	const struct peer_info *known = peer ? sessions_peer(daemon->sessions, peer->epoch) : NULL;

	if (known && known->name[0])
		log_debug("%s: %s", known->name, text);
	else if (peer)
		log_debug("%s: %s", addr_format(&peer->addr).s, text);
	else
		log_debug("%s", text);
}

const struct overlay_ops daemon_overlay_ops = {
	.send = send_to_contact,
	.live = on_routed,
	.name_taken = on_name_taken,
};
