// SPDX-License-Identifier: BSD-2-Clause
/*
 * Messages into the nodes of a small living overlay, from members and strangers. Whatever a node is
 * told, the others must find what it says well formed.
 */
#include <stdlib.h>

#include "fuzz.h"
#include "overlay/gosskip/packets.h"
#include "overlay/peers/channel.h"
#include "sim/keyed.h"

#define NODES 6 /* the last is a leaf */
#define TOPICS 4
#define FILTERS 4
#define WARM_UP_US (1500 * MSEC)
#define MAX_RUN_US (20 * SEC)
#define SEEDS_PER_TYPE 3

enum action {
	RAW,		/* node, sender, message */
	BEAT,		/* node, neighbour, flags (2), what follows the acknowledgement */
	INTEREST,	/* node, topic, interest */
	CUT,		/* node, side */
	RESTART,	/* node, whether the old run goes on under the same name */
	PAUSE,		/* node, how long */
	WAIT,		/* node, how long */
	GUEST_BEAT,	/* as BEAT, with the records of feeds */
	FOLLOW,		/* node, owner, interest */
	GOSSKIP_RECORD, /* node, sender, record */
	FILTER,		/* node, which to add or remove */
	PUBLISH,	/* node, value */
	ACTIONS
};

/* The start of a beat, from which the answer that a link expects can be told. */
struct beat_head {
	u16 flags;
	u32 nonce, echo;
	u16 seq, ack;
};

static struct network network;
static struct sim_node *nodes[NODES];
static struct beat_head last_beat[NODES][NODES];
static bool recording;
static bool has_relayed; /* a node passes on what a relayed message holds without reading it */
static unsigned int recorded[UINT8_MAX + 1], recorded_records[UINT8_MAX + 1];
static struct gosskip_filter *filters[NODES][FILTERS];

static u8 place_of(const struct sim_node *node)
{
	u8 place = 0;

	while (place < NODES && nodes[place] != node)
		place++;
	return place;
}

static bool is_beat(u8 type)
{
	return type == MSG_BEAT || type == MSG_GUEST_BEAT;
}

/* Of beats, those with records are the ones to learn from. */
static void record(u8 from, u8 to, u8 type, const struct beat_head *beat, const struct decoder *d)
{
	bool plain_beat = type == MSG_BEAT && d->left <= 2 + (beat->flags & BEAT_BESIDE ? 16 : 0);

	if (plain_beat || recorded[type]++ >= (is_beat(type) ? 12 : SEEDS_PER_TYPE))
		return;
	put_bytes(is_beat(type) ? seed_step(type == MSG_BEAT ? BEAT : GUEST_BEAT, to, from,
					    beat->flags >> 8, beat->flags)
				: seed_step(RAW, to, from, type),
		  d->next, d->left);
}

/* A packet's counters are hard to guess, so its records become steps of their own. */
static void record_packet(u8 from, u8 to, struct decoder d)
{
	struct neighbour_packet packet;

	get_neighbour_packet(&d, &packet);
	while (packet.records.left) {
		size_t len = get_u16(&packet.records);
		const u8 *bytes = get_bytes(&packet.records, len);

		if (recorded_records[bytes[0]]++ < SEEDS_PER_TYPE)
			put_bytes(seed_step(GOSSKIP_RECORD, to, from), bytes, len);
	}
}

static void on_send(struct sim_node *sender, struct sim_node *receiver, const u8 *msg, size_t len)
{
	u8 from = place_of(sender), to = place_of(receiver);
	struct decoder d = DECODER(msg, len);
	u8 type = get_u8(&d);
	struct beat_head *beat;

	if (from == NODES || to == NODES)
		return;
	beat = &last_beat[from][to];
	if (is_beat(type)) {
		beat->flags = get_u16(&d);
		beat->nonce = get_u32(&d);
		beat->echo = get_u32(&d);
		beat->seq = get_u16(&d);
		beat->ack = get_u16(&d);
	}
	if (recording && type == MSG_PACKET)
		record_packet(from, to, d);
	if (recording)
		record(from, to, type, beat, &d);
}

static u64 topic_of(u8 number)
{
	return mix64(1 + number % TOPICS);
}

static void on_filter_news(void *ctx __attribute__((unused)), void *cookie)
{
	fuzz_touch(cookie, sizeof(struct gosskip_filter *));
}

static void on_payload(void *ctx __attribute__((unused)), const u8 *payload, size_t len)
{
	fuzz_check(len <= GOSSKIP_MAX_PAYLOAD);
	fuzz_touch(payload, len);
}

static void toggle_filter(u8 place, u8 which)
{
	static const char *const texts[FILTERS] = { "a=1", "a=2", "a>0", "a>=1,a<3" };
	struct gosskip_filter **slot = &filters[place][which % FILTERS];
	struct filter_error error;
	struct filter *where = filter_parse(texts[which % FILTERS], &error);

	if (*slot)
		gosskip_remove(nodes[place]->gosskip, *slot, network.now_us);
	*slot = *slot ? NULL
		      : gosskip_add(nodes[place]->gosskip, "#", where, slot,
				    &(struct gosskip_group){ 0 }, network.now_us);
	free(where);
	sim_run(nodes[place]);
}

static void publish(struct sim_node *node, u8 value)
{
	const u8 attrs[] = { 'a', 0, '0' + value % 10, 0 };

	gosskip_publish(node->gosskip, "t", attrs, sizeof(attrs), attrs, sizeof(attrs),
			network.now_us);
	sim_run(node);
}

static void start(u8 place, u64 id)
{
	struct sim_start how = { .id = id, .leaf = place == NODES - 1, .seeds = { nodes[0] } };

	how.site = place % 3 ? "a" : NULL;
	how.bandwidth_mbit = place == 2;
	nodes[place] = network_start(&network, &how);
	keyed_attach(nodes[place], (struct gosskip_ops){ .live = on_filter_news,
							 .missed = on_filter_news,
							 .deliver = on_payload });
	memset(filters[place], 0, sizeof(filters[place]));
	if (place != 1)
		toggle_filter(place, place);
	sim_set_interest(nodes[place], topic_of(place / 2), INTEREST_SUBSCRIBE);
	sim_set_interest(nodes[place], topic_of(place / 2 + 1), INTEREST_PUBLISH);
}

/* Each follows the next two, of which the leaf publishes. */
static void follow_others(void)
{
	for (u8 place = 0; place < 2 * NODES; place++)
		sim_set_feed_interest(nodes[place / 2],
				      nodes[(place / 2 + 1 + place % 2) % NODES]->contact.id,
				      INTEREST_SUBSCRIBE);
	sim_set_feed_interest(nodes[NODES - 1], nodes[NODES - 1]->contact.id, INTEREST_PUBLISH);
}

/* One node reaches only the first, so it needs tunnels. */
static bool is_walled(const struct sim_node *from, const struct sim_node *to)
{
	return (from == nodes[4] || to == nodes[4]) && from != nodes[0] && to != nodes[0];
}

void target_begin(void)
{
	has_relayed = false;
	memset(nodes, 0, sizeof(nodes));
	memset(last_beat, 0, sizeof(last_beat));
	network_init(&network, 1);
	network.config.table_size = OVERLAY_MIN_TABLE + 1;
	network.on_send = on_send;
	network.blocks = is_walled;
	for (u8 place = 0; place < NODES; place++)
		start(place, 0);
	follow_others();
	network_run(&network, WARM_UP_US);
}

void target_end(void)
{
	network_run(&network, network.config.round_us);
	fuzz_check(!network.malformed || has_relayed);
	network_free(&network);
}

/* A member, another run under a member's name, or a stranger. */
static struct contact sender(u8 number)
{
	struct contact contact = nodes[number % NODES]->contact;

	if (number >= NODES)
		contact.epoch = (u64)number << 32;
	if (number >= 2 * NODES)
		contact.id = mix64(number);
	return contact;
}

static void receive(struct sim_node *node, struct contact from, const u8 *msg, size_t len)
{
	has_relayed |= len && msg[0] == MSG_RELAY;
	if (len && msg[0] == SIM_KEYED
		    ? keyed_receive(node, msg, len)
		    : overlay_receive(node->overlay, &from, msg, len, network.now_us))
		fuzz_accepted();
	sim_pause(node, 0);
}

static void receive_beat(u8 type, u8 to, u8 from, struct decoder *d)
{
	const struct beat_head *theirs = &last_beat[to][from];
	MESSAGE(msg, type);

	put_u16(&msg, get_u16(d));
	put_u32(&msg, theirs->echo);
	put_u32(&msg, theirs->nonce);
	put_u16(&msg, theirs->ack + 1);
	put_u16(&msg, theirs->seq);
	put_bytes(&msg, d->next, d->left);
	receive(nodes[to], sender(from), msg.buf, msg.len);
}

static void receive_record(struct sim_node *node, struct contact from, const struct decoder *d)
{
	struct neighbour *neighbour = neighbour_get(node->gosskip, &from);

	if (d->left <= RECORD_MAX_BYTES && packets_apply_record(node->gosskip, neighbour, *d))
		fuzz_accepted();
	sim_run(node);
}

static void restart(u8 place, bool twin)
{
	if (nodes[place]->overlay && !twin)
		sim_leave(nodes[place]);
	start(place, nodes[place]->contact.id);
}

void target_step(u8 action, struct decoder *d)
{
	u8 place = get_u8(d) % NODES;
	struct sim_node *node = nodes[place];
	u8 arg = get_u8(d);

	action %= ACTIONS;
	if (action == WAIT && network.now_us < MAX_RUN_US)
		network_run(&network, (u64)arg * arg * 64);
	else if (action == RESTART && network.n_nodes < 2 * NODES)
		restart(place, arg & 1);
	else if (action == PAUSE)
		sim_pause(node, 10 * MSEC * arg);
	else if (action == CUT)
		node->side = arg & 1;
	else if (action == INTEREST && node->overlay)
		sim_set_interest(node, topic_of(arg), get_u8(d) % (INTEREST_SUBSCRIBE + 1));
	else if (action == FOLLOW && node->overlay)
		sim_set_feed_interest(node, sender(arg).id, get_u8(d) % (INTEREST_SUBSCRIBE + 1));
	else if ((action == BEAT || action == GUEST_BEAT) && node->overlay)
		receive_beat(action == BEAT ? MSG_BEAT : MSG_GUEST_BEAT, place, arg % NODES, d);
	else if (action == GOSSKIP_RECORD && node->overlay)
		receive_record(node, sender(arg), d);
	else if (action == FILTER && node->overlay)
		toggle_filter(place, arg);
	else if (action == PUBLISH && node->overlay)
		publish(node, arg);
	else if (action == RAW && node->overlay)
		receive(node, sender(arg), d->next, d->left);
	network_run(&network, 3 * MSEC);
}

/* Each seed is what the nodes said to each other in a part of an eventful life. */
static void record_seed(const char *name, u64 quiet_us, bool upset)
{
	memset(recorded, 0, sizeof(recorded));
	memset(recorded_records, 0, sizeof(recorded_records));
	recording = !quiet_us;
	target_begin();
	network_run(&network, quiet_us);
	recording = true;
	if (upset) {
		restart(1, true);
		restart(NODES - 1, true);
		restart(2, false);
	}
	publish(nodes[3], 1);
	publish(nodes[4], 7);
	toggle_filter(3, 3);
	network_run(&network, 5 * SEC);
	target_end();
	recording = false;
	seed_save(name);
}

void target_write_seeds(void)
{
	record_seed("joining", 0, false);
	record_seed("settled", SEC, false);
	record_seed("upset", 5 * SEC, true);

	seed_step(INTEREST, 1, 3, INTEREST_SUBSCRIBE);
	seed_step(RESTART, 2, 1);
	seed_step(CUT, 3, 1);
	seed_step(PAUSE, 4, 150);
	seed_step(WAIT, 0, 255);
	seed_step(RAW, 0, 1, MSG_CLOSE, 0, 0, 0, 1, 0);
	seed_save("faults");

	seed_step(FILTER, 1, 2);
	seed_step(PUBLISH, NODES - 1, 1);
	seed_step(FILTER, 0, 0);
	seed_step(GOSSKIP_RECORD, 0, NODES - 1, RECORD_UNSUBSCRIBE);
	seed_step(WAIT, 0, 200);
	seed_step(PUBLISH, 0, 9);
	seed_save("filters");

	seed_step(FOLLOW, 1, 2 * NODES, INTEREST_SUBSCRIBE);
	seed_step(FOLLOW, 2, 3, INTEREST_NONE);
	seed_step(RAW, 0, 2 * NODES, MSG_SEEK, 0, 1, 2, 3, 4, 5, 6, 7, 8);
	seed_step(RAW, 1, 2, MSG_ANSWER, 0, 1, 1);
	seed_step(WAIT, 0, 255);
	seed_save("feeds");
}
