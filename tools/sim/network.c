// SPDX-License-Identifier: BSD-2-Clause
#include "sim/network.h"

#include <stdio.h>
#include <stdlib.h>

#define SEED_INTERVAL_US (3 * SEC)

/* The low bits of an epoch are the node's index, from 1. */
#define INDEX_BITS 24
#define INDEX_MASK ((1 << INDEX_BITS) - 1)

static u64 tick_before(const struct network *network, u64 at_us)
{
	return at_us - at_us % network->tick_us;
}

static u64 tick_after(const struct network *network, u64 at_us)
{
	return tick_before(network, at_us + network->tick_us - 1);
}

static void schedule(struct sim_node *node, enum event_kind kind, u64 at_us)
{
	struct network *network = node->network;

	agenda_add(&network->agenda,
		   MAX(tick_before(network, at_us), tick_after(network, network->now_us)),
		   &(struct event){ .node = node->index, .kind = kind }, NULL);
}

/*
 * Any call into an overlay may bring its next run forward. Nothing can reach the node before the
 * next tick, so it does all that is due until then.
 */
static void run_node(struct sim_node *node, u64 until_us)
{
	struct network *network = node->network;
	u64 now_us = network->now_us, due_us;

	if (node->name_taken) {
		sim_leave(node);
		return;
	}
	if (node->paused_until_us > now_us)
		return;
	while ((due_us = overlay_run(node->overlay, network->now_us)) < until_us)
		network->now_us = MAX(due_us, network->now_us + 1);
	if (node->routes.changed)
		routes_drain(&node->routes, NULL, NULL);
	if (due_us < node->wake_us) {
		node->wake_us = due_us;
		schedule(node, EVENT_WAKE, due_us);
	}
	network->now_us = now_us;
}

struct sim_node *network_node(const struct network *network, u64 epoch)
{
	u32 index = (u32)(epoch & INDEX_MASK) - 1;

	if (index >= network->n_nodes || network->nodes[index]->contact.epoch != epoch)
		return NULL;
	return network->nodes[index];
}

static bool has_written(const struct sim_node *node, const struct sim_node *other)
{
	return map_get(&node->written_to, other->index);
}

void network_open_nat(struct sim_node *from, const struct sim_node *to)
{
	if (from->nat)
		map_put(&from->written_to, to->index, from);
}

bool network_connects(const struct sim_node *from, const struct sim_node *to)
{
	return from->side == to->side && (!to->nat || has_written(to, from)) &&
	       !(from->network->blocks && from->network->blocks(from, to));
}

struct wan_link *network_wan_link(const struct sim_node *from, const struct sim_node *to)
{
	const struct wan *wan = &from->network->wan;

	/* Most runs have no locations, and need not fetch the receiver from memory. */
	return wan->n_locations ? wan_between(wan, from->location, to->location) : NULL;
}

static u64 latency_us(const struct network *network, const struct wan_link *link, u32 from, u32 to)
{
	return pair_latency_us(network->latency_us, from, to) + (link ? link->delay_us : 0);
}

u64 network_latency_us(const struct sim_node *from, const struct sim_node *to)
{
	return latency_us(from->network, network_wan_link(from, to), from->index, to->index);
}

u64 network_delay_us(const struct sim_node *from, const struct sim_node *to)
{
	return network_latency_us(from, to) +
	       rng_below(&from->network->rng, from->network->jitter_us);
}

static u32 seal_of(const struct contact *contact)
{
	u64 ip[2];

	memcpy(ip, &contact->addr, sizeof(ip));
	return (u32)mix64(mix64(contact->epoch ^ ip[0]) ^ ip[1] ^ contact->addr.port);
}

/* The receiver's state is far away in memory, so whether it can be reached is judged on arrival. */
static void on_send(void *ctx, const struct contact *contact, const u8 *msg, size_t len)
{
	struct sim_node *from = ctx;
	struct network *network = from->network;
	struct event event = { .node = (u32)(contact->epoch & INDEX_MASK) - 1,
			       .from = from->index,
			       .seal = seal_of(contact),
			       .kind = EVENT_MESSAGE,
			       .len = (u16)len };
	struct wan_link *link;
	u64 left_us;

	from->sent_bytes += len + MESSAGE_OVERHEAD_BYTES;
	from->sent_messages++;
	if (event.node >= network->n_nodes)
		return;
	if (network->on_send && network->nodes[event.node]->seal == event.seal)
		network->on_send(from, network->nodes[event.node], msg, len);
	if (network->on_departure)
		network->on_departure(from, network->nodes[event.node]);
	if (from->leaf || from->nat)
		map_put(&from->written_to, event.node, from);
	if (rng_unit(&network->rng) < network->loss)
		return;
	link = network_wan_link(from, network->nodes[event.node]);
	left_us = wan_pass(link, &network->rng, len, network->now_us);
	if (left_us == NEVER)
		return;
	for (int n = 1 + (rng_unit(&network->rng) < network->duplication); n; n--) {
		u64 at_us = left_us + latency_us(network, link, event.from, event.node) +
			    rng_below(&network->rng, network->jitter_us);

		agenda_add(&network->agenda, tick_after(network, at_us), &event, msg);
	}
}

static void arrive(struct sim_node *to, const struct event *event)
{
	struct network *network = to->network;
	const struct sim_node *from = network->nodes[event->from];

	if (event->seal != to->seal)
		return;
	if ((to->leaf || to->nat) && !has_written(to, from)) {
		network->stopped_by_nat++;
		return;
	}
	if (!network_connects(from, to))
		return;
	if (event->msg[0] >= OVERLAY_MESSAGE_TYPES)
		network->malformed += !network->on_foreign(to, event->msg, event->len);
	else
		network->malformed += !overlay_receive(to->overlay, &from->contact, event->msg,
						       event->len, network->now_us);
}

static void on_live(void *ctx, u64 topic)
{
	struct sim_node *node = ctx;

	if (node->network->on_live)
		node->network->on_live(node, topic);
}

static void on_name_taken(void *ctx, const struct addr *holder)
{
	struct sim_node *node = ctx;

	node->name_taken = true;
	node->holder = *holder;
}

/* A join list names addresses, so whoever runs there now answers. */
static void call_seeds(struct sim_node *node)
{
	u64 now_us = node->network->now_us;

	for (unsigned int rank = 0; rank < SIM_MAX_SEEDS && node->seeds[rank]; rank++) {
		struct sim_node *seed = node->seeds[rank];

		while (seed->successor)
			seed = seed->successor;
		network_open_nat(node, seed);
		if (seed->overlay && seed->paused_until_us <= now_us &&
		    network_connects(node, seed) && network_connects(seed, node))
			overlay_seed(node->overlay, &seed->contact, rank, now_us);
	}
	schedule(node, EVENT_SEED, now_us + SEED_INTERVAL_US);
}

static void handle(struct sim_node *node, const struct event *event)
{
	struct network *network = node->network;

	if (node->paused_until_us > network->now_us)
		agenda_add(&network->agenda, tick_after(network, node->paused_until_us), event,
			   event->msg);
	else if (event->kind == EVENT_MESSAGE)
		arrive(node, event);
	else if (event->kind == EVENT_SEED)
		call_seeds(node);
	else if (node->wake_us < network->now_us + network->tick_us)
		node->wake_us = NEVER;
}

static void run_turn(struct network *network, const struct agenda_batch *batch,
		     const struct turn *turn)
{
	struct sim_node *node = network->nodes[turn->node];

	if (!node->overlay)
		return;
	turn_for_each(batch, turn, event) handle(node, event);
	run_node(node, batch->timer.due_us + network->tick_us);
}

void network_run(struct network *network, u64 duration_us)
{
	u64 end_us = network->now_us + duration_us;
	struct agenda_batch *batch;

	while ((batch = agenda_take(&network->agenda, end_us, network->n_nodes))) {
		network->now_us = batch->timer.due_us;
		for (u32 turn = 0; turn < batch->n_turns; turn++)
			run_turn(network, batch, &batch->turns[turn]);
		batch_free(batch);
	}
	network->now_us = end_us;
}

static struct addr address(u32 index)
{
	return (struct addr){ { [10] = 0xff, 0xff, 10, index >> 16, index >> 8, index },
			      VINE_PORT };
}

struct sim_node *network_start(struct network *network, const struct sim_start *start)
{
	static const struct overlay_ops ops = { on_send, on_live, on_name_taken, NULL };
	struct sim_node *node = xcalloc(1, sizeof(*node));
	struct overlay_config config = network->config;

	if (!(network->n_nodes & (network->n_nodes + 1)))
		network->nodes = xreallocarray(network->nodes, 2 * (size_t)network->n_nodes + 1,
					       sizeof(struct sim_node *));
	node->index = network->n_nodes++;
	network->nodes[node->index] = node;
	config.id = start->id ? start->id : rng_next(&network->rng);
	config.epoch = rng_next(&network->rng) >> (64 - EPOCH_BITS + INDEX_BITS) << INDEX_BITS |
		       network->n_nodes;
	config.seed = rng_next(&network->rng);
	config.leaf = node->leaf = start->leaf;
	config.has_join_nodes = start->seeds[0];
	config.bandwidth_mbit = start->bandwidth_mbit ?: config.bandwidth_mbit;
	snprintf(config.name, sizeof(config.name), "n%u", node->index);
	node->site = start->site;
	snprintf(config.site, sizeof(config.site), "%s", start->site ?: "");
	node->nat = start->nat;
	node->location = start->location;
	node->network = network;
	node->contact = (struct contact){ config.id, config.epoch, address(network->n_nodes) };
	if (start->address_of) {
		node->contact.addr = start->address_of->contact.addr;
		start->address_of->successor = node;
	}
	node->seal = seal_of(&node->contact);
	memcpy(node->seeds, start->seeds, sizeof(node->seeds));
	node->start_us = network->now_us;
	node->wake_us = NEVER;
	node->overlay = overlay_new(&config, &ops, node, &node->routes, network->now_us);
	if (config.has_join_nodes)
		schedule(node, EVENT_SEED, network->now_us + 3 * network->latency_us);
	run_node(node, 0);
	return node;
}

void sim_send(struct sim_node *from, const struct contact *to, const u8 *msg, size_t len)
{
	on_send(from, to, msg, len);
}

void sim_run(struct sim_node *node)
{
	run_node(node, 0);
}

void sim_set_interest(struct sim_node *node, u64 topic, enum overlay_interest interest)
{
	overlay_set_interest(node->overlay, topic, interest, node->network->now_us);
	run_node(node, 0);
}

void sim_set_feed_interest(struct sim_node *node, u64 feed, enum overlay_interest interest)
{
	overlay_set_feed_interest(node->overlay, feed, interest, node->network->now_us);
	run_node(node, 0);
}

void sim_crash(struct sim_node *node)
{
	overlay_free(node->overlay);
	node->overlay = NULL;
}

void sim_kill(struct sim_node *node)
{
	sim_crash(node);
	routes_clear(&node->routes);
	map_clear(&node->written_to);
}

void sim_leave(struct sim_node *node)
{
	overlay_leave(node->overlay, node->network->now_us);
	sim_kill(node);
}

void sim_pause(struct sim_node *node, u64 duration_us)
{
	node->paused_until_us = node->network->now_us + duration_us;
	schedule(node, EVENT_WAKE, node->paused_until_us);
}

void network_init(struct network *network, u64 seed)
{
	*network = (struct network){
		.config = { .table_size = 15, .round_us = 500 * MSEC, .bandwidth_mbit = 1000 },
		.latency_us = MSEC,
		.tick_us = 1,
		.rng = { seed },
	};
}

void network_free(struct network *network)
{
	for (u32 i = 0; i < network->n_nodes; i++) {
		sim_kill(network->nodes[i]);
		free(network->nodes[i]);
	}
	free(network->nodes);
	wan_free(&network->wan);
	agenda_free(&network->agenda);
	*network = (struct network){ 0 };
}
