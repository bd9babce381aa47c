// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/node.h"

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
	struct node *node = ctx;
	struct datapath_route entry = { .key = route->key, .local = route->local };

	for (size_t i = 0; i < route->n_hops; i++) {
		const struct peer_info *peer = sessions_peer(node->sessions, route->hops[i]);

		if (peer && peer->index >= 0)
			entry.peers[entry.n_peers++] = (u16)peer->index;
	}
	datapath_route_set(node->dp, &entry);
}

static void apply_routes(struct node *node)
{
	routes_drain(&node->routes, apply_route, node);
}

/* From the datapath. */

static void on_control(void *ctx, const struct path *path, const u8 *buf, size_t len)
{
	struct node *node = ctx;

	sessions_receive(node->sessions, path, buf, len, clock_now_us());
}

static void on_datagram(void *ctx, const struct datagram *datagram)
{
	struct node *node = ctx;

	delivery_receive_data(node->delivery, datagram, clock_now_us());
}

static const struct datapath_ops datapath_ops = { .control = on_control, .deliver = on_datagram };

static void on_readable(evutil_socket_t fd, short what, void *ctx)
{
	struct node *node = ctx;

	(void)fd;
	(void)what;
	datapath_poll(node->dp);
}

/* From sessions. */

static void on_message(void *ctx, const struct contact *from, const u8 *msg, size_t len)
{
	struct node *node = ctx;

	if (msg[0] < OVERLAY_MESSAGE_TYPES)
		node->malformed += !overlay_receive(node->overlay, from, msg, len, clock_now_us());
	else
		node->malformed +=
			!delivery_receive(node->delivery, from->epoch, msg, len, clock_now_us());
}

static void on_greeted(void *ctx, unsigned int cookie, const struct contact *contact)
{
	struct node *node = ctx;

	joiner_on_greeted(node->joiner, cookie, contact);
}

static void on_peer_changed(void *ctx, u64 epoch)
{
	struct node *node = ctx;

	routes_touch_hop(&node->routes, epoch);
	apply_routes(node);
}

static const struct sessions_ops sessions_ops = {
	.message = on_message,
	.greeted = on_greeted,
	.peer_changed = on_peer_changed,
};

/* From the overlay. */

static void send_to_contact(void *ctx, const struct contact *to, const u8 *msg, size_t len)
{
	struct node *node = ctx;

	sessions_send(node->sessions, to, msg, len, clock_now_us());
}

static void on_routed(void *ctx, u64 topic)
{
	struct node *node = ctx;

	delivery_live(node->delivery, topic, clock_now_us());
}

static void on_name_taken(void *ctx, const struct addr *holder)
{
	struct node *node = ctx;

	if (!node->name_taken)
		log_error("the name \"%s\" is in use by the node at %s; choose another with --name",
			  node->self.name, addr_format(holder).s);
	node->name_taken = true;
}

static const struct overlay_ops overlay_ops = {
	.send = send_to_contact,
	.live = on_routed,
	.name_taken = on_name_taken,
};

/* From delivery. */

static void send_to_peer(void *ctx, u64 epoch, const u8 *msg, size_t len)
{
	struct node *node = ctx;
	const struct peer_info *peer = sessions_peer(node->sessions, epoch);

	if (peer)
		send_to_contact(node, &peer->contact, msg, len);
}

static void send_datagram(void *ctx, const struct datagram *datagram)
{
	struct node *node = ctx;

	apply_routes(node);
	datapath_publish(node->dp, datagram);
}

static u64 peer_rtt_us(void *ctx, u64 epoch)
{
	struct node *node = ctx;
	const struct peer_info *peer = sessions_peer(node->sessions, epoch);

	return peer ? peer->rtt_us : 0;
}

static void on_interest(void *ctx, u64 topic, bool subscribes, bool publishes)
{
	enum overlay_interest interest = publishes ? INTEREST_PUBLISH : INTEREST_NONE;
	struct node *node = ctx;

	if (subscribes)
		interest = INTEREST_SUBSCRIBE;
	overlay_set_interest(node->overlay, topic, interest, clock_now_us());
	if (interest != INTEREST_NONE && overlay_is_live(node->overlay, topic))
		on_routed(node, topic);
}

static void on_live(void *ctx, const char *topic)
{
	struct node *node = ctx;

	if (node->clients)
		clients_live(node->clients, topic);
}

static void on_events(void *ctx, const struct source *source, u64 seq, const struct record *records,
		      size_t n)
{
	struct node *node = ctx;

	if (node->clients)
		clients_deliver(node->clients, source, seq, records, n);
}

static void on_gap(void *ctx, const struct source *source, u64 lost)
{
	struct node *node = ctx;

	if (node->clients)
		clients_gap(node->clients, source, lost);
}

static bool is_backlogged(void *ctx, const char *topic)
{
	struct node *node = ctx;

	return node->clients && clients_backlogged(node->clients, topic);
}

static void on_progress(void *ctx)
{
	struct node *node = ctx;

	if (node->clients)
		clients_progress(node->clients);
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
	struct node *node = ctx;

	delivery_subscribe(node->delivery, topic, clock_now_us());
}

static void on_unsubscribe(void *ctx, const char *topic)
{
	struct node *node = ctx;

	delivery_unsubscribe(node->delivery, topic, clock_now_us());
}

static size_t on_publish(void *ctx, const char *topic, const struct record *records, size_t n,
			 bool unpaced, u64 *mark)
{
	struct node *node = ctx;

	return delivery_publish(node->delivery, topic, records, n, unpaced, mark, clock_now_us());
}

static bool is_confirmed(void *ctx, const char *topic, u64 mark)
{
	struct node *node = ctx;

	return delivery_confirmed(node->delivery, topic, mark, clock_now_us());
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

void node_set_keys(struct node *node, const struct keyring *keyring)
{
	struct datapath_key keys[VINE_MAX_KEYS];

	node->keyring = *keyring;
	for (size_t i = 0; i < keyring->n_keys; i++) {
		keys[i].id = keyring->keys[i].id;
		memcpy(keys[i].mask_key, keyring->keys[i].mask, sizeof(keys[i].mask_key));
	}
	datapath_set_keys(node->dp, keys, keyring->n_keys);
}

static int open_datapath(struct node *node)
{
	const struct config *config = node->config;
	struct datapath_config settings = { .kind = config->datapath,
					    .listen = config->listen,
					    .n_interfaces = config->n_interfaces,
					    .pin_dir = config->pin_dir };

	for (size_t i = 0; i < config->n_interfaces; i++)
		settings.interfaces[i] = config->interfaces[i];
	return datapath_open(&node->dp, &settings, &datapath_ops, node);
}

static void start_protocols(struct node *node)
{
	const struct config *config = node->config;
	struct overlay_config overlay = {
		.id = node_id(config->name),
		.epoch = node->self.epoch,
		.seed = random_u64(),
		.table_size = config->table_size,
		.round_us = config->gossip_interval_us,
		.bandwidth_mbit = config->bandwidth_mbit,
		.leaf = config->leaf,
		.has_seeds = config->n_join > 0,
	};
	struct delivery_config delivery = {
		.name = config->name,
		.epoch = node->self.epoch,
		.seed = random_u64(),
		.salt = random_u64(),
		.history_bytes = config->history_bytes,
	};
	u64 idle_us = MAX(SESSION_IDLE_US, SESSION_IDLE_ROUNDS * overlay.round_us);

	if (!overlay.bandwidth_mbit)
		overlay.bandwidth_mbit = datapath_speed_mbit(node->dp);
	node->sessions =
		sessions_new(&node->self, idle_us, node->dp, &node->keyring, &sessions_ops, node);
	node->delivery =
		delivery_new(&delivery, &delivery_ops, node, &node->routes, &node->keyring);
	node->overlay = overlay_new(&overlay, &overlay_ops, node, &node->routes, node->started_us);
	node->rates = rates_new();
	node->joiner =
		joiner_new(node->base, node->sessions, node->overlay, node->dp, node->self.epoch);
	joiner_set_list(node->joiner, config->join, config->n_join);
	if (!config->leaf)
		joiner_greet_adopted(node->joiner);
}

int node_open(struct node *node, const struct config *config, const struct keyring *keyring,
	      struct event_base *base)
{
	struct clients_config clients = { config->run_dir, config->group, config->name };
	int err;

	*node = (struct node){ .config = config, .base = base, .started_us = clock_now_us() };
	snprintf(node->self.name, sizeof(node->self.name), "%s", config->name);
	node->self.epoch = 1 + (random_u64() >> (64 - EPOCH_BITS));
	node->self.advertise = config->advertise;

	/* The socket comes first: a second daemon must fail before it touches the datapath. */
	err = clients_open(&node->clients, base, &clients, &clients_ops, node);
	if (err)
		return err;
	err = open_datapath(node);
	if (err) {
		clients_close(node->clients);
		return err;
	}
	node_set_keys(node, keyring);
	start_protocols(node);
	node->datapath_event =
		event_new(base, datapath_fd(node->dp), EV_READ | EV_PERSIST, on_readable, node);
	if (!node->datapath_event || event_add(node->datapath_event, NULL)) {
		log_error("cannot watch the datapath's descriptor");
		node_close(node, true);
		return -ENOMEM;
	}
	return 0;
}

static void tick(struct node *node, u64 now_us)
{
	struct overlay_link links[VINE_MAX_PEERS];
	size_t n = overlay_links(node->overlay, links, ARRAY_SIZE(links));

	node->tick_us = now_us + TICK_US;
	for (size_t i = 0; i < n && i < ARRAY_SIZE(links); i++) {
		struct peer_info *peer = sessions_peer(node->sessions, links[i].contact.epoch);

		if (peer && links[i].rtt_us)
			peer->rtt_us = links[i].rtt_us;
	}
	if (!node->joined && n && overlay_is_joined(node->overlay)) {
		log_info("joined the cluster");
		node->joined = true;
	}
	datapath_tick(node->dp);
	rates_update(node->rates, node->dp, node->overlay, now_us);
}

u64 node_turn(struct node *node)
{
	u64 now_us = clock_now_us(), due_us;

	if (now_us >= node->tick_us)
		tick(node, now_us);
	/* Each may give work to those after it, and reads the clock anew as its callbacks do. */
	due_us = earlier(node->tick_us, joiner_run(node->joiner));
	overlay_run(node->overlay, clock_now_us());
	due_us = earlier(due_us, delivery_run(node->delivery, clock_now_us()));
	due_us = earlier(due_us, overlay_run(node->overlay, clock_now_us()));
	apply_routes(node);
	due_us = earlier(due_us, sessions_run(node->sessions, clock_now_us()));
	datapath_flush(node->dp);
	return node->clients && clients_flush(node->clients) ? now_us : due_us;
}

void node_close_clients(struct node *node)
{
	struct clients *clients = node->clients;

	node->clients = NULL;
	if (clients)
		clients_close(clients);
}

void node_close(struct node *node, bool keep)
{
	node_close_clients(node);
	if (!keep) {
		overlay_leave(node->overlay, clock_now_us());
		sessions_run(node->sessions, clock_now_us());
		datapath_flush(node->dp);
	}
	if (node->datapath_event)
		event_free(node->datapath_event);
	joiner_free(node->joiner);
	rates_free(node->rates);
	delivery_free(node->delivery);
	overlay_free(node->overlay);
	sessions_free(node->sessions);
	routes_clear(&node->routes);
	datapath_close(node->dp, keep);
	sodium_memzero(&node->keyring, sizeof(node->keyring));
}
