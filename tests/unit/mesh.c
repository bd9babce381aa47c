// SPDX-License-Identifier: BSD-2-Clause
#include "mesh.h"

#include <stdio.h>
#include <stdlib.h>

#include "base/contact.h"
#include "unit.h"

#define QUEUE_US (100 * MSEC)
#define PATIENCE_US (300 * SEC)

struct packet {
	struct timer timer;
	struct host *from;
	struct host *to;
	struct datagram datagram; /* with no stream for a message */
	u8 bytes[];
};

static u64 epoch_of(const struct host *host)
{
	return 1 + (u64)(host - host->mesh->hosts);
}

/* No two clocks agree. */
static u64 clock_of(const struct host *host)
{
	return host->mesh->now_us + (mix64(epoch_of(host)) >> 28);
}

static void transmit(struct host *from, u64 to, const struct datagram *datagram)
{
	struct mesh *mesh = from->mesh;
	struct packet *packet;
	u64 leaves_us = mesh->now_us;

	if (from->rate_mbit) {
		if (from->busy_us > mesh->now_us + QUEUE_US) {
			mesh->overflows++;
			return;
		}
		from->busy_us = MAX(from->busy_us, mesh->now_us) +
				8 * (datagram->len + MESSAGE_OVERHEAD_BYTES) / from->rate_mbit;
		leaves_us = from->busy_us;
	}
	if (rng_unit(&mesh->rng) < mesh->loss)
		return;
	if (datagram->stream && mesh->data_to_lose) {
		mesh->data_to_lose--;
		return;
	}
	packet = xmalloc(sizeof(*packet) + datagram->len);
	*packet =
		(struct packet){ .from = from, .to = &mesh->hosts[to - 1], .datagram = *datagram };
	packet->datagram.payload = memcpy(packet->bytes, datagram->payload, datagram->len);
	if (datagram->stream && mesh->data_to_alter) {
		mesh->data_to_alter--;
		packet->bytes[rng_below(&mesh->rng, datagram->len)] ^= 1;
	}
	/* A link without jitter keeps its order, which the heap would not for equal times. */
	from->last_us = MAX(from->last_us + 1, leaves_us);
	timer_set(&mesh->packets, &packet->timer,
		  from->last_us + mesh->delay_us - mesh->jitter_us +
			  rng_below(&mesh->rng, 2 * mesh->jitter_us));
}

/* Returns whether to deliver it here. */
static bool forward(struct host *host, u64 from, const struct datagram *datagram)
{
	const struct route *route = routes_match(&host->routes, datagram->route, datagram->stream);
	u64 key = datagram->stream + datagram->seq;

	if (!route || map_get(&host->seen, key))
		return false;
	map_put(&host->seen, key, host);
	for (size_t i = 0; i < route->n_hops; i++) {
		if (route->hops[i] != from)
			transmit(host, route->hops[i], datagram);
	}
	return route->local;
}

static void on_send(void *host, u64 peer, const u8 *msg, size_t len)
{
	assert_in_range(len, 1, MESSAGE_MAX_BYTES);
	transmit(host, peer, &(struct datagram){ .payload = msg, .len = len });
}

static void on_publish(void *host, const struct datagram *datagram)
{
	assert_true(sizeof(struct vine_data_hdr) + datagram->len <= VINE_MAX_DATAGRAM);
	forward(host, 0, datagram);
}

static u64 on_rtt(void *ctx, u64 peer)
{
	struct host *host = ctx;

	(void)peer;
	return 2 * host->mesh->delay_us;
}

static void on_interest(void *ctx, u64 topic, bool subscribes, bool publishes)
{
	struct host *host = ctx;

	if (subscribes || publishes)
		delivery_live(host->delivery, topic, clock_of(host));
}

static void on_live(void *ctx, const char *topic)
{
	assert_string_equal(topic, MESH_TOPIC);
	((struct host *)ctx)->subscribes = true;
}

static void on_deliver(void *ctx, const struct source *source, u64 seq,
		       const struct record *records, size_t n)
{
	assert_string_equal(source->origin, "host0");
	for (size_t i = 0; i < n; i++)
		ledger_event(&((struct host *)ctx)->ledger, seq + i, &records[i]);
}

static void on_gap(void *ctx, const struct source *source, u64 lost)
{
	assert_string_equal(source->topic, MESH_TOPIC);
	ledger_gap(&((struct host *)ctx)->ledger, lost);
}

static bool on_backlogged(void *ctx, const char *topic)
{
	(void)topic;
	return ((struct host *)ctx)->backlogged;
}

static void on_progress(void *ctx)
{
	((struct host *)ctx)->progressed = true;
}

static const struct delivery_ops ops = { on_send,     on_publish,    on_rtt,
					 on_interest, on_live,	     on_deliver,
					 on_gap,      on_backlogged, on_progress };

static void write_route(struct host *host)
{
	u64 hops[MESH_MAX_HOSTS];
	size_t n = 0;

	for (size_t i = 0; i < MESH_MAX_HOSTS; i++) {
		if (host->neighbours & 1U << i)
			hops[n++] = 1 + i;
	}
	routes_set(&host->routes, (struct route_key){ topic_id(MESH_TOPIC), 0 }, hops, n,
		   host->subscribes);
}

void mesh_link(struct mesh *mesh, size_t a, size_t b, bool up)
{
	for (int side = 0; side < 2; side++) {
		struct host *host = &mesh->hosts[side ? a : b];
		u32 bit = 1U << (side ? b : a);

		host->neighbours = up ? host->neighbours | bit : host->neighbours & ~bit;
		write_route(host);
	}
}

void mesh_subscribe(struct mesh *mesh, size_t index)
{
	struct host *host = &mesh->hosts[index];

	delivery_subscribe(host->delivery, MESH_TOPIC, clock_of(host));
	write_route(host);
}

struct mesh *mesh_new(const char *links, const char *subscribers, size_t history_bytes)
{
	struct mesh *mesh = xcalloc(1, sizeof(*mesh));
	char name[16], *end;

	mesh->delay_us = 100;
	for (size_t i = 0; i < MESH_MAX_HOSTS; i++) {
		struct host *host = &mesh->hosts[i];
		struct delivery_config config = { name, 1 + i, i, i, history_bytes };

		snprintf(name, sizeof(name), "host%zu", i);
		host->mesh = mesh;
		keyring_derive(&host->keyring, &(struct keyfile){ .n_keys = 1 });
		host->delivery = delivery_new(&config, &ops, host, &host->routes, &host->keyring);
	}
	for (const char *s = links; *s; s = end) {
		size_t a = strtoul(s, &end, 10), b = strtoul(end + 1, &end, 10);

		mesh_link(mesh, a, b, true);
	}
	for (const char *s = subscribers; *s; s = end)
		mesh_subscribe(mesh, strtoul(s, &end, 10));
	return mesh;
}

void mesh_free(struct mesh *mesh)
{
	struct timer *timer;

	while ((timer = timers_pop(&mesh->packets, NEVER)))
		free(container_of(timer, struct packet, timer));
	timers_clear(&mesh->packets);
	for (struct host *host = mesh->hosts; host < mesh->hosts + MESH_MAX_HOSTS; host++) {
		delivery_free(host->delivery);
		routes_clear(&host->routes);
		map_clear(&host->seen);
	}
	free(mesh);
}

static void arrive(struct packet *packet)
{
	const struct datagram *datagram = &packet->datagram;
	struct host *host = packet->to;
	u64 from = epoch_of(packet->from);

	if (host->dead)
		return;
	if (datagram->stream) {
		host->data_in++;
		if (forward(host, from, datagram) && !host->stopped)
			delivery_receive_data(host->delivery, datagram, clock_of(host));
	} else if (!host->stopped) {
		host->notes_in++;
		assert_true(delivery_receive(host->delivery, from, datagram->payload, datagram->len,
					     clock_of(host)));
	}
	host->due_us = 0;
}

/* Runs the hosts that are due and moves the clock to the next thing that happens. */
static void step(struct mesh *mesh, u64 end_us)
{
	struct timer *timer;

	for (struct host *host = mesh->hosts; host < mesh->hosts + MESH_MAX_HOSTS; host++) {
		if (host->dead || host->stopped)
			continue;
		if (host->due_us <= mesh->now_us) {
			u64 wait_us = delivery_run(host->delivery, clock_of(host)) - clock_of(host);

			host->due_us = mesh->now_us + MIN(wait_us, PATIENCE_US);
			routes_drain(&host->routes, NULL, NULL);
		}
		end_us = earlier(end_us, host->due_us);
	}
	mesh->now_us = earlier(end_us, timers_next_us(&mesh->packets));
	while ((timer = timers_pop(&mesh->packets, mesh->now_us))) {
		arrive(container_of(timer, struct packet, timer));
		free(container_of(timer, struct packet, timer));
	}
}

void mesh_run(struct mesh *mesh, u64 duration_us)
{
	for (u64 end_us = mesh->now_us + duration_us; mesh->now_us < end_us;)
		step(mesh, end_us);
}

/* Like the daemon, we try again only when told to. */
static void await_progress(struct mesh *mesh, u64 end_us)
{
	mesh->hosts[0].due_us = 0;
	for (mesh->hosts[0].progressed = false; !mesh->hosts[0].progressed;) {
		assert_true(mesh->now_us < end_us);
		step(mesh, earlier(end_us, mesh->now_us + MSEC));
	}
}

void mesh_publish(struct mesh *mesh, u64 count, size_t len)
{
	struct host *host = &mesh->hosts[0];
	u8 *payload = xmalloc(len);
	struct record record = { .payload = payload, .payload_len = len };

	while (count--) {
		u64 end_us = mesh->now_us + PATIENCE_US;

		ledger_fill(payload, len, ++mesh->published);
		while (!delivery_publish(host->delivery, MESH_TOPIC, &record, 1, mesh->unpaced,
					 &mesh->mark, clock_of(host)))
			await_progress(mesh, end_us);
	}
	host->due_us = 0;
	free(payload);
}

u64 mesh_confirm(struct mesh *mesh)
{
	struct host *host = &mesh->hosts[0];
	u64 start_us = mesh->now_us;

	while (!delivery_confirmed(host->delivery, MESH_TOPIC, mesh->mark, clock_of(host)))
		await_progress(mesh, start_us + PATIENCE_US);
	return mesh->now_us - start_us;
}

void mesh_assert_whole(const struct mesh *mesh)
{
	for (const struct host *host = mesh->hosts; host < mesh->hosts + MESH_MAX_HOSTS; host++) {
		bool due = host->subscribes && !host->dead;

		if (!host->dead)
			assert_int_equal(host->ledger.received, due ? mesh->published : 0);
		assert_int_equal(host->ledger.lost + host->ledger.unknown_gaps, 0);
	}
}
