// SPDX-License-Identifier: BSD-2-Clause
#include "sim/carrier.h"

#include <stdio.h>
#include <stdlib.h>

#include "delivery/aes.h"
#include "sim/bottleneck.h"
#include "sim/keyed.h"
#include "sim/queue.h"

/* How far the overlays may run ahead of what their answers set off. */
#define STEP_US (10 * MSEC)

struct carrier_packet {
	enum {
		PACKET_DATA,
		PACKET_MESSAGE,
		PACKET_LIVE,
		PACKET_RIDE, /* the overlay has sent a message, which delivery may add to */
	} kind;
	struct sim_node *from;
	struct sim_node *to;
	struct datagram datagram; /* a message is its payload, and a live topic its route */
	enum {
		STAGE_ARRIVED,
		STAGE_BEFORE_WAN,
		STAGE_BEFORE_HOST,
	} stage; /* when it is next due: each queue must see packets in the order of time */
	u8 bytes[];
};

static u64 host_clock(const struct sim_host *host)
{
	return host->carrier->network->now_us + host->clock_ahead_us;
}

u64 sim_host_enter(struct sim_host *host)
{
	timer_advance(&host->carrier->timers, &host->timer, host->carrier->network->now_us);
	return host_clock(host);
}

static struct carrier_packet *packet_new(int kind, struct sim_node *from, struct sim_node *to,
					 const struct datagram *datagram)
{
	struct carrier_packet *packet = xmalloc(sizeof(*packet) + datagram->len);

	*packet = (struct carrier_packet){ kind, from, to, *datagram, STAGE_ARRIVED };
	put_bytes(&ENCODER(packet->bytes, datagram->len), datagram->payload, datagram->len);
	packet->datagram.payload = packet->bytes;
	return packet;
}

/* Returns when the packet has passed one of the host's queues, or NEVER if that is full. */
static u64 enqueue(struct sim_host *host, u64 *busy_us, u64 rate_mbit, size_t len)
{
	u64 at_us = bottleneck_pass(busy_us, rate_mbit, len, host->carrier->network->now_us);

	host->carrier->overflows += at_us == NEVER;
	return at_us;
}

/* Takes the packet over the way between two hosts, and owns it. */
static void cross(struct carrier *carrier, struct carrier_packet *packet, u64 at_us)
{
	at_us = wan_pass(network_wan_link(packet->from, packet->to), &carrier->network->rng,
			 packet->datagram.len, at_us);
	packet->stage = STAGE_BEFORE_HOST;
	if (at_us == NEVER)
		free(packet);
	else
		queue_push(&carrier->packets, at_us + network_delay_us(packet->from, packet->to),
			   packet);
}

static void depart(struct carrier *carrier, struct carrier_packet *packet, u64 left_us)
{
	packet->stage = STAGE_BEFORE_WAN;
	if (left_us > carrier->network->now_us && network_wan_link(packet->from, packet->to))
		queue_push(&carrier->packets, left_us, packet);
	else
		cross(carrier, packet, left_us);
}

static void transmit(struct sim_host *host, u64 epoch, int kind, const struct datagram *datagram)
{
	struct carrier *carrier = host->carrier;
	struct network *network = carrier->network;
	struct sim_node *from = host->node, *to = network_node(network, epoch);
	u64 left_us = enqueue(host, &host->busy_us, host->rate_mbit, datagram->len);

	carrier->packets_sent += !host->riding;
	carrier->bytes_sent += datagram->len;
	if (to)
		network_open_nat(from, to);
	if (!to || left_us == NEVER || !network_connects(from, to) ||
	    rng_unit(&network->rng) < network->loss)
		return;
	for (int n = 1 + (rng_unit(&network->rng) < network->duplication); n; n--) {
		struct carrier_packet *packet = packet_new(kind, from, to, datagram);

		if (kind == PACKET_DATA && carrier->on_copy &&
		    !carrier->on_copy(carrier, packet->bytes, datagram->len))
			free(packet);
		else
			depart(carrier, packet, left_us);
	}
}

/* Returns the route, if the datagram is new. */
static const struct route *forward(struct sim_host *host, u64 from, const struct datagram *datagram)
{
	const struct route *route =
		routes_match(&host->node->routes, datagram->route, datagram->stream);
	struct datagram copy = *datagram;

	if (!route || map_get(&host->seen, datagram->stream + datagram->seq))
		return NULL;
	map_put(&host->seen, datagram->stream + datagram->seq, host);
	if (from) {
		struct carrier_totals *totals = &host->carrier->totals;

		copy.hops++;
		totals->first_copies++;
		totals->local_copies += route->local;
		totals->local_hops += route->local ? copy.hops : 0;
		if (host->node->leaf)
			return route;
	}
	for (size_t i = 0; i < route->n_hops && copy.hops <= VINE_MAX_HOPS; i++) {
		u64 hop = route->hops[(datagram->seq + i) % route->n_hops];

		if (hop == from)
			continue;
		host->copies_made++;
		transmit(host, hop, PACKET_DATA, &copy);
	}
	return route;
}

static void send_message(void *host, u64 peer, const u8 *msg, size_t len)
{
	transmit(host, peer, PACKET_MESSAGE, &(struct datagram){ .payload = msg, .len = len });
}

static void send_datagram(void *ctx, const struct datagram *datagram)
{
	struct sim_host *host = ctx;

	host->carrier->totals.published++;
	forward(host, 0, datagram);
}

static size_t largest_payload(void *ctx, u64 route, u64 stream)
{
	const struct sim_host *host = ctx;

	(void)route;
	(void)stream;
	return host->largest_datagram - sizeof(struct vine_data_hdr);
}

static u64 peer_rtt_us(void *ctx, u64 peer)
{
	struct sim_host *host = ctx;
	struct sim_node *other = network_node(host->carrier->network, peer);

	return other ? 2 * network_delay_us(host->node, other) : 0;
}

static bool is_linked(void *ctx, u64 peer)
{
	struct sim_host *host = ctx;

	return host->carrier->fixed_routes || overlay_is_linked(host->node->overlay, peer);
}

static bool is_on_tree(void *ctx, u64 topic)
{
	struct sim_host *host = ctx;

	return host->carrier->fixed_routes || overlay_roles(host->node->overlay, topic);
}

/* As in the daemon, the overlay runs when delivery has returned. */
static u64 overlay_us(void *ctx)
{
	struct sim_host *host = ctx;

	host->overlay_due = true;
	return host->carrier->network->now_us;
}

static void on_interest(void *ctx, u64 topic, bool subscribes, bool publishes)
{
	enum overlay_interest interest = overlay_interest_of(subscribes, publishes);
	struct sim_host *host = ctx;
	struct overlay *overlay = host->node->overlay;
	bool fixed = host->carrier->fixed_routes;

	if (!fixed && topic_is_feed(delivery_topic_name(host->delivery, topic)))
		overlay_set_feed_interest(overlay, topic, interest, overlay_us(host));
	else if (!fixed)
		overlay_set_interest(overlay, topic, interest, overlay_us(host));
	if (interest != INTEREST_NONE && (fixed || overlay_is_live(overlay, topic)))
		delivery_live(host->delivery, topic, host_clock(host));
}

static void on_live(void *ctx, void *cookie)
{
	struct sim_host *host = ctx;

	if (host->carrier->on_live)
		host->carrier->on_live(host, cookie);
}

static void on_events(void *ctx, void *cookie, const struct events *events)
{
	struct sim_host *host = ctx;

	if (host->carrier->on_events)
		host->carrier->on_events(host, cookie, events);
}

static void on_filtered(void *ctx, const struct events *event)
{
	struct sim_host *host = ctx;

	host->carrier->on_filtered(host, event);
}

static void on_gap(void *ctx, void *cookie, const struct source *source, u64 lost)
{
	struct sim_host *host = ctx;

	if (host->carrier->on_gap)
		host->carrier->on_gap(host, cookie, source, lost);
}

static void on_reply(void *ctx, const struct return_address *to, const struct events *event)
{
	struct sim_host *host = ctx;

	if (host->carrier->on_reply)
		host->carrier->on_reply(host, to, event);
}

static void on_no_responders(void *host, const struct return_address *asker)
{
	on_reply(host, asker, NULL);
}

static bool is_backlogged(void *host, void *cookie)
{
	(void)cookie;
	return ((struct sim_host *)host)->backlogged;
}

static void on_progress(void *host)
{
	((struct sim_host *)host)->progressed = true;
}

static const struct delivery_ops ops = {
	.send = send_message,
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

static void on_route(void *ctx, const struct route *before, const struct route *after)
{
	struct sim_host *host = ctx;

	delivery_route_changed(host->delivery, before, after, sim_host_enter(host));
}

static struct delivery *delivery_of(struct sim_node *node)
{
	return carrier_host(node->network->owner, node)->delivery;
}

static void on_filter_live(void *node, void *cookie)
{
	delivery_on_live(delivery_of(node), cookie);
}

static void on_filter_missed(void *node, void *cookie)
{
	delivery_on_missed(delivery_of(node), cookie);
}

static void on_payload(void *node, const u8 *payload, size_t len)
{
	delivery_on_filtered(delivery_of(node), payload, len);
}

static void attach_gosskip(struct sim_host *host)
{
	keyed_attach(host->node, (struct gosskip_ops){ .live = on_filter_live,
						       .missed = on_filter_missed,
						       .deliver = on_payload });
	delivery_attach(host->delivery, host->node->gosskip);
}

struct delivery_sub *sim_host_subscribe(struct sim_host *host, const char *pattern)
{
	return delivery_subscribe(host->delivery, pattern, NULL, NULL, sim_host_enter(host));
}

struct sim_host *carrier_host(struct carrier *carrier, struct sim_node *node)
{
	struct sim_host *host = map_get(&carrier->hosts, node->index);
	u64 epoch = node->contact.epoch;
	char name[16];
	bool has_aes;

	if (host)
		return host;
	has_aes = !(carrier->without_aes >> node->index % 64 & 1) && aes_is_safe();
	snprintf(name, sizeof(name), "n%u", node->index);
	host = xcalloc(1, sizeof(*host));
	host->carrier = carrier;
	host->node = node;
	host->largest_datagram =
		carrier->with_jumbo >> node->index % 64 & 1 ? VINE_MAX_JUMBO : VINE_MAX_DATAGRAM;
	host->clock_ahead_us = mix64(epoch) >> 24;
	host->delivery = delivery_new(&(struct delivery_config){ name, epoch, mix64(epoch), epoch,
								 carrier->history_bytes, node->leaf,
								 carrier->limits, has_aes,
								 node->contact.id, node->site },
				      &ops, host, &node->routes, &carrier->keyring);
	node->routes.observe = on_route;
	node->routes.ctx = host;
	map_put(&carrier->hosts, node->index, host);
	if (carrier->on_filtered)
		attach_gosskip(host);
	return host;
}

/* An overlay may not be called back, so delivery hears of it in a moment. */
static void on_routed(struct sim_node *node, u64 topic)
{
	struct carrier *carrier = node->network->owner;

	if (map_get(&carrier->hosts, node->index))
		queue_push(
			&carrier->packets, node->network->now_us,
			packet_new(PACKET_LIVE, node, node, &(struct datagram){ .route = topic }));
}

static void on_overlay_send(struct sim_node *from, struct sim_node *to)
{
	struct carrier *carrier = from->network->owner;

	if (map_get(&carrier->hosts, from->index))
		queue_push(&carrier->packets, from->network->now_us,
			   packet_new(PACKET_RIDE, to, from, &(struct datagram){ 0 }));
}

void carrier_init(struct carrier *carrier, struct network *network)
{
	*carrier = (struct carrier){ .history_bytes = 64 * MIB, .network = network };
	keyring_derive(&carrier->keyring, &(struct keyfile){ .n_keys = 1 });
	network->owner = carrier;
	network->on_live = on_routed;
	network->on_departure = on_overlay_send;
}

void carrier_free(struct carrier *carrier)
{
	struct sim_host *host;

	carrier->network->on_live = NULL;
	carrier->network->on_departure = NULL;
	map_for_each(&carrier->hosts, host) {
		host->node->routes.observe = NULL;
		delivery_free(host->delivery);
		map_clear(&host->seen);
		free(host);
	}
	map_clear(&carrier->hosts);
	queue_free(&carrier->packets);
	timers_clear(&carrier->timers);
}

static void receive_data(struct sim_host *host, u64 from, struct datagram datagram, bool awake)
{
	const struct route *route = forward(host, from, &datagram);

	host->all_copies++;
	host->carrier->totals.all_copies++;
	if (!route || !awake || !(route->local || datagram.flags & VINE_FLAG_POLL))
		return;
	if (!route->local)
		datagram.payload = NULL;
	delivery_receive_data(host->delivery, from, &datagram, sim_host_enter(host));
}

static bool fits(const struct sim_host *host, const struct datagram *datagram)
{
	return sizeof(struct vine_data_hdr) + datagram->len <= host->largest_datagram;
}

static void arrive(struct carrier *carrier, const struct carrier_packet *packet)
{
	const struct datagram *datagram = &packet->datagram;
	struct sim_host *host = carrier_host(carrier, packet->to);
	struct sim_node *node = host->node;
	bool awake = node->overlay && node->paused_until_us <= carrier->network->now_us;
	u64 from = packet->from->contact.epoch;

	if (packet->kind == PACKET_DATA) {
		if (!fits(host, datagram) || !fits(carrier_host(carrier, packet->from), datagram)) {
			carrier->totals.too_large++;
			return;
		}
		carrier->totals.crossings += packet->from->location != node->location;
		receive_data(host, from, *datagram, awake);
	} else if (packet->kind == PACKET_RIDE) {
		host->riding = true;
		if (awake)
			delivery_piggyback(host->delivery, from, sim_host_enter(host));
		host->riding = false;
	} else if (packet->kind == PACKET_LIVE) {
		if (node->overlay && overlay_is_live(node->overlay, datagram->route))
			delivery_live(host->delivery, datagram->route, sim_host_enter(host));
	} else if (awake) {
		host->messages++;
		carrier->network->malformed +=
			!delivery_receive(host->delivery, from, datagram->payload, datagram->len,
					  sim_host_enter(host));
	}
}

/* Takes a packet that is due to its next stage, and owns it. */
static void advance(struct carrier *carrier, struct carrier_packet *packet)
{
	struct sim_host *host = map_get(&carrier->hosts, packet->to->index);
	u64 at_us;

	if (packet->stage == STAGE_BEFORE_WAN) {
		cross(carrier, packet, carrier->network->now_us);
		return;
	}
	if (packet->stage == STAGE_ARRIVED || !host || !host->receive_mbit) {
		arrive(carrier, packet);
		free(packet);
		return;
	}
	at_us = enqueue(host, &host->receive_busy_us, host->receive_mbit, packet->datagram.len);
	packet->stage = STAGE_ARRIVED;
	if (at_us == NEVER)
		free(packet);
	else
		queue_push(&carrier->packets, at_us, packet);
}

static void run_host(struct sim_host *host)
{
	u64 now_us = host->carrier->network->now_us, due_us = host->node->paused_until_us;

	if (!host->node->overlay)
		return;
	if (due_us <= now_us) {
		due_us = delivery_run(host->delivery, host_clock(host));
		if (due_us != NEVER)
			due_us = MAX(due_us, host_clock(host) + 1) - host->clock_ahead_us;
		routes_drain(&host->node->routes, NULL, NULL);
	}
	timer_set(&host->carrier->timers, &host->timer, due_us);
	if (host->overlay_due) {
		host->overlay_due = false;
		sim_run(host->node);
	}
}

static void wake_for_news(struct carrier *carrier)
{
	struct sim_host *host;

	map_for_each(&carrier->hosts, host) {
		if (host->node->overlay && delivery_has_news(host->delivery))
			sim_host_enter(host);
	}
}

void carrier_run(struct carrier *carrier, u64 duration_us)
{
	struct network *network = carrier->network;
	u64 end_us = network->now_us + duration_us, next_us;
	struct carrier_packet *packet;
	struct timer *timer;

	for (;;) {
		while ((packet = queue_pop(&carrier->packets, network->now_us, &next_us)))
			advance(carrier, packet);
		while ((timer = timers_pop(&carrier->timers, network->now_us)))
			run_host(container_of(timer, struct sim_host, timer));
		if (network->now_us >= end_us)
			return;
		next_us = earlier(timers_next_us(&carrier->packets),
				  timers_next_us(&carrier->timers));
		next_us = earlier(next_us, earlier(end_us, network->now_us + STEP_US));
		network_run(network, next_us - MIN(next_us, network->now_us));
		if (carrier->on_filtered)
			wake_for_news(carrier);
	}
}
