// SPDX-License-Identifier: BSD-2-Clause
#include "sim/network.h"

#include <stdlib.h>

#define SEED_INTERVAL_US (3 * SEC)

/* The low bits of an epoch are the node's index, from 1. */
#define INDEX_BITS 24
#define INDEX_MASK ((1 << INDEX_BITS) - 1)

struct sim_event {
	enum {
		EVENT_MESSAGE,
		EVENT_WAKE,
		EVENT_SEED
	} kind;
	u16 len;
	struct sim_node *to;
	struct contact from;
	u8 msg[];
};

static void schedule(struct sim_node *node, int kind, u64 at_us)
{
	struct sim_event event = { .kind = kind, .to = node };

	queue_push(&node->network->queue, at_us, xmemdup(&event, sizeof(event)));
}

/* Any call into an overlay may bring its next run forward. */
static void run_node(struct sim_node *node)
{
	u64 due_us;

	if (node->name_taken) {
		sim_leave(node);
		return;
	}
	if (node->paused_until_us > node->network->now_us)
		return;
	due_us = overlay_run(node->overlay, node->network->now_us);
	routes_drain(&node->routes, NULL, NULL);
	if (due_us < node->wake_us) {
		node->wake_us = due_us;
		schedule(node, EVENT_WAKE, due_us);
	}
}

struct sim_node *network_node(const struct network *network, u64 epoch)
{
	u32 index = (u32)(epoch & INDEX_MASK) - 1;

	if (index >= network->n_nodes || network->nodes[index]->contact.epoch != epoch)
		return NULL;
	return network->nodes[index];
}

bool network_connects(const struct sim_node *from, const struct sim_node *to)
{
	return from->side == to->side &&
	       !(from->network->blocks && from->network->blocks(from, to));
}

u64 network_delay_us(const struct sim_node *from, const struct sim_node *to)
{
	struct network *network = from->network;
	u64 pair = mix64(from->contact.id ^ to->contact.id);

	return network->latency_us + pair % (network->latency_us + 1) +
	       rng_below(&network->rng, network->jitter_us);
}

static void transmit(struct sim_node *from, struct sim_node *to, const u8 *msg, size_t len)
{
	struct network *network = from->network;
	struct sim_event *event = xmalloc(sizeof(*event) + len);

	*event = (struct sim_event){ EVENT_MESSAGE, (u16)len, to, from->contact };
	memcpy(event->msg, msg, len);
	queue_push(&network->queue, network->now_us + network_delay_us(from, to), event);
}

static void on_send(void *ctx, const struct contact *contact, const u8 *msg, size_t len)
{
	struct sim_node *from = ctx, *to = network_node(from->network, contact->epoch);
	struct network *network = from->network;

	from->sent_bytes += len + MESSAGE_OVERHEAD_BYTES;
	from->sent_messages++;
	if (!to || !addr_equal(&to->contact.addr, &contact->addr))
		return;
	if (network->on_send)
		network->on_send(from, to, msg, len);
	if (from->leaf)
		map_put(&from->written_to, to->index, to);
	if (to->leaf && !map_get(&to->written_to, from->index)) {
		network->stopped_by_nat += !!to->overlay;
		return;
	}
	if (!network_connects(from, to) || rng_unit(&network->rng) < network->loss)
		return;
	transmit(from, to, msg, len);
	if (rng_unit(&network->rng) < network->duplication)
		transmit(from, to, msg, len);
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
		if (seed->overlay && seed->paused_until_us <= now_us &&
		    network_connects(node, seed) && network_connects(seed, node))
			overlay_seed(node->overlay, &seed->contact, rank, now_us);
	}
	schedule(node, EVENT_SEED, now_us + SEED_INTERVAL_US);
}

static void handle(struct network *network, const struct sim_event *event)
{
	struct sim_node *node = event->to;

	if (event->kind == EVENT_MESSAGE)
		network->malformed += !overlay_receive(node->overlay, &event->from, event->msg,
						       event->len, network->now_us);
	else if (event->kind == EVENT_SEED)
		call_seeds(node);
	else if (node->wake_us <= network->now_us)
		node->wake_us = NEVER;
	run_node(node);
}

void network_run(struct network *network, u64 duration_us)
{
	u64 end_us = network->now_us + duration_us;
	struct sim_event *event;

	while ((event = queue_pop(&network->queue, end_us, &network->now_us))) {
		if (event->to->overlay && event->to->paused_until_us > network->now_us) {
			queue_push(&network->queue, event->to->paused_until_us, event);
			continue;
		}
		if (event->to->overlay)
			handle(network, event);
		free(event);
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
	static const struct overlay_ops ops = { on_send, on_live, on_name_taken };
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
	config.has_seeds = start->seeds[0];
	node->network = network;
	node->contact = (struct contact){ config.id, config.epoch, address(network->n_nodes) };
	if (start->address_of) {
		node->contact.addr = start->address_of->contact.addr;
		start->address_of->successor = node;
	}
	memcpy(node->seeds, start->seeds, sizeof(node->seeds));
	node->start_us = network->now_us;
	node->wake_us = NEVER;
	node->overlay = overlay_new(&config, &ops, node, &node->routes, network->now_us);
	if (config.has_seeds)
		schedule(node, EVENT_SEED, network->now_us + 3 * network->latency_us);
	run_node(node);
	return node;
}

void sim_set_interest(struct sim_node *node, u64 topic, enum overlay_interest interest)
{
	overlay_set_interest(node->overlay, topic, interest, node->network->now_us);
	run_node(node);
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
	queue_free(&network->queue);
	*network = (struct network){ 0 };
}
