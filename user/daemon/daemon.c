// SPDX-License-Identifier: BSD-2-Clause
#include "daemon/daemon.h"

#include <errno.h>
#include <event2/event.h>
#include <malloc.h>
#include <sodium.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/timers.h"
#include "daemon/http.h"
#include "daemon/keyed.h"
#include "daemon/metrics.h"
#include "daemon/rates.h"
#include "daemon/tracer.h"
#include "daemon/wiring.h"
#include "delivery/aes.h"
#include "server/nats/nats.h"
#include "session/joiner.h"

#define TICK_US SEC
#define TRIM_US (20 * SEC)
#define SESSION_IDLE_US (20 * SEC)
#define SESSION_IDLE_ROUNDS 16

static void on_readable(evutil_socket_t fd, short what, void *ctx)
{
	struct daemon *daemon = ctx;

	(void)fd, (void)what;
	datapath_poll(daemon->dp);
}

static u64 random_u64(void)
{
	u64 value;

	randombytes_buf(&value, sizeof(value));
	return value;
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
		.has_join_nodes = config->n_join > 0,
	};
	struct delivery_config delivery = {
		.name = config->name,
		.epoch = daemon->self.epoch,
		.seed = random_u64(),
		.salt = random_u64(),
		.history_bytes = config->history_bytes,
		.leaf = config->leaf,
		.has_aes = aes_is_safe(),
		.id = overlay.id,
		.site = config->site,
	};
	struct overlay_ops overlay_ops = daemon_overlay_ops;
	u64 idle_us = MAX(SESSION_IDLE_US, SESSION_IDLE_ROUNDS * overlay.round_us);

	memcpy(overlay.name, daemon->self.name, sizeof(overlay.name));
	memcpy(overlay.site, daemon->self.site, sizeof(overlay.site));
	overlay_ops.trace = config->debug ? daemon_trace : NULL;
	if (!overlay.bandwidth_mbit)
		overlay.bandwidth_mbit = datapath_speed_mbit(daemon->dp);
	daemon->sessions = sessions_new(&daemon->self, idle_us, daemon->dp, &daemon->keyring,
					&daemon_sessions_ops, daemon);
	daemon->delivery = delivery_new(&delivery, &daemon_delivery_ops, daemon, &daemon->routes,
					&daemon->keyring);
	daemon->routes.observe = daemon_on_route;
	daemon->routes.ctx = daemon;
	daemon->overlay =
		overlay_new(&overlay, &overlay_ops, daemon, &daemon->routes, daemon->started_us);
	daemon->keyed = keyed_new(daemon, random_u64(), random_u64());
	daemon->rates = rates_new();
	daemon->tracer = tracer_new(daemon);
	daemon->joiner = joiner_new(daemon->base, daemon->sessions, daemon->overlay, daemon->dp,
				    config->leaf);
	joiner_set_list(daemon->joiner, config->join, config->n_join);
	if (!config->leaf)
		joiner_greet_adopted(daemon->joiner);
}

static int open_nats(struct daemon *daemon)
{
	const struct config *config = daemon->config;
	struct nats_config nats = { config->nats, config->nats_token_file, config->name,
				    daemon->self.epoch };

	return config->nats.port ? nats_open(&daemon->nats, daemon->base, &nats) : 0;
}

int daemon_open(struct daemon *daemon, const struct config *config, const struct keyring *keyring,
		struct event_base *base)
{
	struct clients_config clients = { config->run_dir, config->group, config->name };
	struct datapath_config datapath = config_datapath(config);
	int err;

	*daemon = (struct daemon){ .config = config, .base = base, .started_us = clock_now_us() };
	snprintf(daemon->self.name, sizeof(daemon->self.name), "%s", config->name);
	snprintf(daemon->self.site, sizeof(daemon->self.site), "%s", config->site ?: "");
	daemon->self.epoch = 1 + (random_u64() >> (64 - EPOCH_BITS));
	daemon->self.advertise = config->advertise;
	daemon->self.leaf = config->leaf;
	daemon->self.protocol = OWN_PROTOCOL;

	/* The socket comes first: a second daemon must fail before it touches the datapath. */
	err = clients_open(&daemon->clients, base, &clients, &daemon_clients_ops, daemon);
	if (err)
		return err;
	err = metrics_open(&daemon->metrics, daemon) ?: open_nats(daemon)
		      ?: datapath_open(&daemon->dp, &datapath, &daemon_datapath_ops, daemon);
	if (err) {
		daemon_close_clients(daemon);
		return err;
	}
	daemon_set_keys(daemon, keyring);
	start_protocols(daemon);
	if (daemon->nats)
		nats_start(daemon->nats, daemon->delivery);
	daemon->datapath_event =
		event_new(base, datapath_fd(daemon->dp), EV_READ | EV_PERSIST, on_readable, daemon);
	if (!daemon->datapath_event || event_add(daemon->datapath_event, NULL)) {
		log_error("cannot watch the datapath's descriptor");
		daemon_close(daemon, true);
		return -ENOMEM;
	}
	return 0;
}

/* free() returns only the top of the heap to the system. This also returns the holes below it. */
static void trim_heap(struct daemon *daemon, u64 now_us)
{
	if (now_us < daemon->trim_us)
		return;
	daemon->trim_us = now_us + TRIM_US;
	malloc_trim(0);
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
	datapath_tick(daemon->dp, clock_now_us());
	trim_heap(daemon, now_us);
	if (daemon->clients)
		clients_expire(daemon->clients);
	if (daemon->nats)
		nats_tick(daemon->nats, now_us);
	rates_update(daemon->rates, daemon->dp, daemon->overlay, now_us);
}

/* Delivery runs on the boot clock, so this returns a delay and not a time, of at most one tick. */
static u64 run_delivery(struct daemon *daemon)
{
	u64 now_us = clock_boot_us(), due_us = delivery_run(daemon->delivery, now_us);

	daemon->rerouted = false;
	return CLAMP(due_us, now_us, now_us + TICK_US) - now_us;
}

u64 daemon_turn(struct daemon *daemon)
{
	bool busy = datapath_drain(daemon->dp);
	u64 now_us = clock_now_us(), due_us;

	if (now_us >= daemon->tick_us)
		tick(daemon, now_us);
	/*
	 * Each part may give work to those after it. Each gets a fresh time, because callbacks read
	 * the clock too and no part may see it go backwards.
	 */
	due_us = earlier(daemon->tick_us, joiner_run(daemon->joiner));
	overlay_run(daemon->overlay, clock_now_us());
	due_us = earlier(due_us, now_us + run_delivery(daemon));
	due_us = earlier(due_us, overlay_run(daemon->overlay, clock_now_us()));
	due_us = earlier(due_us, keyed_run(daemon->keyed));
	daemon_apply_routes(daemon);
	due_us = earlier(due_us, sessions_run(daemon->sessions, clock_now_us()));
	due_us = earlier(due_us,
			 batching_run(&daemon->batching, datapath_traffic(daemon->dp), now_us));
	datapath_flush(daemon->dp);
	busy |= daemon->clients && clients_flush(daemon->clients);
	busy |= daemon->nats && nats_flush(daemon->nats);
	busy |= daemon->rerouted || delivery_has_news(daemon->delivery);
	return busy ? now_us : due_us;
}

void daemon_close_clients(struct daemon *daemon)
{
	struct clients *clients = daemon->clients;
	struct nats *nats = daemon->nats;

	if (daemon->metrics)
		http_close(daemon->metrics);
	daemon->metrics = NULL;
	daemon->clients = NULL;
	daemon->nats = NULL;
	nats_close(nats);
	clients_close(clients);
}

void daemon_close(struct daemon *daemon, bool keep)
{
	daemon_close_clients(daemon);
	daemon->routes.observe = NULL;
	if (!keep) {
		overlay_leave(daemon->overlay, clock_now_us());
		sessions_run(daemon->sessions, clock_now_us());
		datapath_flush(daemon->dp);
	}
	if (daemon->datapath_event)
		event_free(daemon->datapath_event);
	joiner_free(daemon->joiner);
	rates_free(daemon->rates);
	tracer_free(daemon->tracer);
	overlay_free(daemon->overlay);
	delivery_free(daemon->delivery);
	free(daemon->keyed);
	sessions_free(daemon->sessions);
	routes_clear(&daemon->routes);
	datapath_close(daemon->dp, keep);
	sodium_memzero(&daemon->keyring, sizeof(daemon->keyring));
}
