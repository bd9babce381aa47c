// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/daemon.h"

#include <errno.h>
#include <event2/event.h>
#include <sodium.h>
#include <stdio.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/timers.h"
#include "daemon/clients.h"
#include "daemon/joiner.h"
#include "daemon/query.h"
#include "daemon/rates.h"
#include "daemon/sessions.h"
#include "delivery/delivery.h"
#include "overlay/overlay.h"

#define TICK_US SEC
#define SESSION_IDLE_US (20 * SEC)
#define SESSION_IDLE_ROUNDS 16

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

static void apply_routes(struct daemon *daemon)
{
	routes_drain(&daemon->routes, apply_route, daemon);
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

	delivery_receive_data(daemon->delivery, datagram, clock_boot_us());
}

static const struct datapath_ops datapath_ops = { .control = on_control, .deliver = on_datagram };

static void on_readable(evutil_socket_t fd, short what, void *ctx)
{
	struct daemon *daemon = ctx;

	(void)fd;
	(void)what;
	datapath_poll(daemon->dp);
}

/* From sessions. */

static void on_message(void *ctx, const struct contact *from, const u8 *msg, size_t len)
{
	struct daemon *daemon = ctx;

	if (msg[0] < OVERLAY_MESSAGE_TYPES)
		daemon->malformed +=
			!overlay_receive(daemon->overlay, from, msg, len, clock_now_us());
	else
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
	apply_routes(daemon);
	joiner_on_peer(daemon->joiner, epoch);
}

static const struct sessions_ops sessions_ops = {
	.message = on_message,
	.greeted = on_greeted,
	.peer_changed = on_peer_changed,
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

static const struct overlay_ops overlay_ops = {
	.send = send_to_contact,
	.live = on_routed,
	.name_taken = on_name_taken,
};

/* From delivery. */

static void send_to_peer(void *ctx, u64 epoch, const u8 *msg, size_t len)
{
	struct daemon *daemon = ctx;
	const struct peer_info *peer = sessions_peer(daemon->sessions, epoch);

	if (peer)
		send_to_contact(daemon, &peer->contact, msg, len);
}

static void send_datagram(void *ctx, const struct datagram *datagram)
{
	struct daemon *daemon = ctx;

	apply_routes(daemon);
	datapath_publish(daemon->dp, datagram);
}

static u64 peer_rtt_us(void *ctx, u64 epoch)
{
	struct daemon *daemon = ctx;
	const struct peer_info *peer = sessions_peer(daemon->sessions, epoch);

	return peer ? peer->rtt_us : 0;
}

static void on_interest(void *ctx, u64 topic, bool subscribes, bool publishes)
{
	enum overlay_interest interest = overlay_interest_of(subscribes, publishes);
	struct daemon *daemon = ctx;

	overlay_set_interest(daemon->overlay, topic, interest, clock_now_us());
	if (interest != INTEREST_NONE && overlay_is_live(daemon->overlay, topic))
		on_routed(daemon, topic);
}

static void on_live(void *ctx, const char *topic)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_live(daemon->clients, topic);
}

static void on_events(void *ctx, const struct source *source, u64 seq, const struct record *records,
		      size_t n)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_deliver(daemon->clients, source, seq, records, n);
}

static void on_gap(void *ctx, const struct source *source, u64 lost)
{
	struct daemon *daemon = ctx;

	if (daemon->clients)
		clients_gap(daemon->clients, source, lost);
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

static const struct delivery_ops delivery_ops = {
	.send = send_to_peer,
	.publish = send_datagram,
	.rtt_us = peer_rtt_us,
	.interest = on_interest,
	.live = on_live,
	.deliver = on_events,
	.gap = on_gap,
	.backlogged = is_backlogged,
	.progress = on_progress,
};

/* From clients. */

static void on_subscribe(void *ctx, const char *topic)
{
	struct daemon *daemon = ctx;

	delivery_subscribe(daemon->delivery, topic, NEVER, clock_boot_us());
}

static void on_unsubscribe(void *ctx, const char *topic)
{
	struct daemon *daemon = ctx;

	delivery_unsubscribe(daemon->delivery, topic, clock_boot_us());
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, u64 *mark)
{
	struct daemon *daemon = ctx;

	return delivery_publish(daemon->delivery, topic, records, n, unpaced, mark,
				clock_boot_us());
}

static bool is_confirmed(void *ctx, const char *topic, u64 mark)
{
	struct daemon *daemon = ctx;

	return delivery_confirmed(daemon->delivery, topic, mark, clock_boot_us());
}

static char *on_query(void *ctx, const char *what, const char *topic)
{
	apply_routes(ctx);
	return query_answer(ctx, what, topic);
}

static const struct clients_ops clients_ops = {
	.subscribe = on_subscribe,
	.unsubscribe = on_unsubscribe,
	.publish = on_publish,
	.confirmed = is_confirmed,
	.query = on_query,
};

static u64 random_u64(void)
{
	u64 value;

	randombytes_buf(&value, sizeof(value));
	return value;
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

static int open_datapath(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct datapath_config settings = { .kind = config->datapath,
					    .listen = config->listen,
					    .n_interfaces = config->n_interfaces,
					    .pin_dir = config->pin_dir,
					    .leaf = config->leaf };

	for (size_t i = 0; i < config->n_interfaces; i++)
		settings.interfaces[i] = config->interfaces[i];
	return datapath_open(&daemon->dp, &settings, &datapath_ops, daemon);
}

static void start_protocols(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct overlay_config overlay = {
		.id = node_id(config->name),
		.epoch = daemon->self.epoch,
		.seed = random_u64(),
		.table_size = config->table_size,
		.round_us = config->gossip_interval_us,
		.bandwidth_mbit = config->bandwidth_mbit,
		.leaf = config->leaf,
		.has_seeds = config->n_join > 0,
	};
	struct delivery_config delivery = {
		.name = config->name,
		.epoch = daemon->self.epoch,
		.seed = random_u64(),
		.salt = random_u64(),
		.history_bytes = config->history_bytes,
		.leaf = config->leaf,
	};
	u64 idle_us = MAX(SESSION_IDLE_US, SESSION_IDLE_ROUNDS * overlay.round_us);

	if (!overlay.bandwidth_mbit)
		overlay.bandwidth_mbit = datapath_speed_mbit(daemon->dp);
	daemon->sessions = sessions_new(&daemon->self, idle_us, daemon->dp, &daemon->keyring,
					&sessions_ops, daemon);
	daemon->delivery =
		delivery_new(&delivery, &delivery_ops, daemon, &daemon->routes, &daemon->keyring);
	daemon->overlay =
		overlay_new(&overlay, &overlay_ops, daemon, &daemon->routes, daemon->started_us);
	daemon->rates = rates_new();
	daemon->joiner = joiner_new(daemon->base, daemon->sessions, daemon->overlay, daemon->dp,
				    daemon->self.epoch);
	joiner_set_list(daemon->joiner, config->join, config->n_join);
	if (!config->leaf)
		joiner_greet_adopted(daemon->joiner);
}

int daemon_open(struct daemon *daemon, const struct config *config, const struct keyring *keyring,
		struct event_base *base)
{
	struct clients_config clients = { config->run_dir, config->group, config->name };
	int err;

	*daemon = (struct daemon){ .config = config, .base = base, .started_us = clock_now_us() };
	snprintf(daemon->self.name, sizeof(daemon->self.name), "%s", config->name);
	daemon->self.epoch = 1 + (random_u64() >> (64 - EPOCH_BITS));
	daemon->self.advertise = config->advertise;
	daemon->self.leaf = config->leaf;

	/* The socket comes first: a second daemon must fail before it touches the datapath. */
	err = clients_open(&daemon->clients, base, &clients, &clients_ops, daemon);
	if (err)
		return err;
	err = open_datapath(daemon);
	if (err) {
		clients_close(daemon->clients);
		return err;
	}
	daemon_set_keys(daemon, keyring);
	start_protocols(daemon);
	daemon->datapath_event =
		event_new(base, datapath_fd(daemon->dp), EV_READ | EV_PERSIST, on_readable, daemon);
	if (!daemon->datapath_event || event_add(daemon->datapath_event, NULL)) {
		log_error("cannot watch the datapath's descriptor");
		daemon_close(daemon, true);
		return -ENOMEM;
	}
	return 0;
}

static void tick(struct daemon *daemon, u64 now_us)
{
	struct overlay_link links[VINE_MAX_PEERS];
	size_t n = overlay_links(daemon->overlay, links, ARRAY_SIZE(links));

	daemon->tick_us = now_us + TICK_US;
	for (size_t i = 0; i < n && i < ARRAY_SIZE(links); i++) {
		struct peer_info *peer = sessions_peer(daemon->sessions, links[i].contact.epoch);

		if (peer && links[i].rtt_us)
			peer->rtt_us = links[i].rtt_us;
	}
	if (!daemon->joined && n && overlay_is_joined(daemon->overlay)) {
		log_info("joined the cluster");
		daemon->joined = true;
	}
	datapath_tick(daemon->dp);
	rates_update(daemon->rates, daemon->dp, daemon->overlay, now_us);
}

/* Delivery has a clock of its own. Returns how long it can wait, up to a tick. */
static u64 run_delivery(struct daemon *daemon)
{
	u64 now_us = clock_boot_us(), due_us = delivery_run(daemon->delivery, now_us);

	return CLAMP(due_us, now_us, now_us + TICK_US) - now_us;
}

u64 daemon_turn(struct daemon *daemon)
{
	u64 now_us = clock_now_us(), due_us;

	if (now_us >= daemon->tick_us)
		tick(daemon, now_us);
	/* Each may give work to those after it, and reads the clock anew as its callbacks do. */
	due_us = earlier(daemon->tick_us, joiner_run(daemon->joiner));
	overlay_run(daemon->overlay, clock_now_us());
	due_us = earlier(due_us, now_us + run_delivery(daemon));
	due_us = earlier(due_us, overlay_run(daemon->overlay, clock_now_us()));
	apply_routes(daemon);
	due_us = earlier(due_us, sessions_run(daemon->sessions, clock_now_us()));
	datapath_flush(daemon->dp);
	return daemon->clients && clients_flush(daemon->clients) ? now_us : due_us;
}

void daemon_close_clients(struct daemon *daemon)
{
	struct clients *clients = daemon->clients;

	daemon->clients = NULL;
	if (clients)
		clients_close(clients);
}

void daemon_close(struct daemon *daemon, bool keep)
{
	daemon_close_clients(daemon);
	if (!keep) {
		overlay_leave(daemon->overlay, clock_now_us());
		sessions_run(daemon->sessions, clock_now_us());
		datapath_flush(daemon->dp);
	}
	if (daemon->datapath_event)
		event_free(daemon->datapath_event);
	joiner_free(daemon->joiner);
	rates_free(daemon->rates);
	delivery_free(daemon->delivery);
	overlay_free(daemon->overlay);
	sessions_free(daemon->sessions);
	routes_clear(&daemon->routes);
	datapath_close(daemon->dp, keep);
	sodium_memzero(&daemon->keyring, sizeof(daemon->keyring));
}
