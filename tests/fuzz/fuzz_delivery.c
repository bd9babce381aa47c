// SPDX-License-Identifier: BSD-2-Clause
/*
 * Control frames, chunks and answers from a key holder into a publisher, a relay and two
 * subscribers. Whatever a host is told, the others must find what it says well formed.
 */
#include <stdlib.h>

#include "base/topic.h"
#include "delivery/demux.h"
#include "delivery/direct.h"
#include "delivery/topic.h"
#include "fuzz.h"
#include "overlay/gosskip/gosskip.h"
#include "sim/carrier.h"

#define TOPIC "t"
#define MAX_RUN_US (15 * SEC)
#define MAX_PUBLISHED_BYTES (256 * KIB)

enum role {
	PUBLISHER,
	RELAY, /* linked to each of the others */
	READER,
	OTHER_READER,
	HOSTS
};

/* Each is followed by a host. Stream 0 is the publisher's, and the others are made up. */
enum action {
	RAW,	   /* sender, message */
	FRAME,	   /* sender, stream, type, fields */
	PULL,	   /* sender, stream, fields */
	ANSWER,	   /* sender, stream, item, plaintext */
	CHUNK,	   /* sender, flags, number, stream, plaintext */
	PUBLISH,   /* unpaced, size (2) */
	SUBSCRIBE, /* whether */
	FAULT,	   /* 1 cut off, 2 backlogged, 4 loss everywhere */
	JUMP,	   /* seconds, squared, that its clock skips */
	WAIT,	   /* how long */
	DIRECT,	   /* a direct message, whose group and receiver are filled in if it is sound */
	ACTIONS
};

static struct network network;
static struct carrier carrier;
static struct sim_host *hosts[HOSTS];
static struct delivery_sub *subs[HOSTS];
static u64 published_stream, group_route, catalog_route, queue_group;

/* Forged streams have these ids, and 0 stands for the publisher's own. */
enum {
	GROUP_STREAM = 4,
	CATALOG_STREAM,
	STREAMS
};

/* Small enough for one input to meet each. */
static const struct delivery_limits limits = { 6, 4, 2, 1, 1, 2, 64, 4, 64, 1, 2 };
static size_t published_bytes;

static void on_events(struct sim_host *host, void *cookie, const struct events *events)
{
	(void)host, (void)cookie;
	fuzz_check(strlen(events->source.origin) <= VINE_MAX_NAME);
	for (const struct record *record = events->records; record < events->records + events->n;
	     record++) {
		fuzz_check(record->attrs_len <= ATTRS_MAX_ENCODED);
		fuzz_check(record->payload_len <= RECORD_MAX_PAYLOAD);
		fuzz_touch(record->attrs, record->attrs_len);
		fuzz_touch(record->payload, record->payload_len);
	}
	if (!strcmp(events->source.origin, "forged"))
		fuzz_accepted();
}

static void on_filtered(struct sim_host *host, const struct events *event)
{
	on_events(host, NULL, event);
}

static void set_route(enum role role, u64 route, bool local)
{
	struct sim_host *host = hosts[role];
	u64 hops[HOSTS];
	size_t n = 0;

	for (enum role to = 0; to < HOSTS; to++) {
		if ((role == RELAY) != (to == RELAY))
			hops[n++] = hosts[to]->node->contact.epoch;
	}
	routes_set(&host->node->routes, (struct route_key){ route, 0 }, hops, n, local);
}

static void subscribe(enum role role, bool on)
{
	struct sim_host *host = hosts[role];

	set_route(role, topic_id(TOPIC), on);
	set_route(role, catalog_route, on);
	if (on && !subs[role])
		subs[role] = sim_host_subscribe(host, TOPIC);
	if (!on && subs[role]) {
		delivery_unsubscribe(host->delivery, subs[role], sim_host_enter(host));
		subs[role] = NULL;
	}
}

/* The bits above the lowest pick the topic. */
static void publish(struct sim_host *host, u8 how, size_t len)
{
	static const u8 zeroes[UINT16_MAX];
	struct record record = { .payload = zeroes, .payload_len = len };
	const char other[] = { 'o', (char)('a' + how / 2 % 8), 0 };
	struct delivery_ticket *ticket = NULL;

	published_bytes += len;
	if (published_bytes <= MAX_PUBLISHED_BYTES &&
	    delivery_publish(host->delivery, how / 2 ? other : TOPIC, &record, 1, how & 1, &ticket,
			     sim_host_enter(host)))
		delivery_confirmed(host->delivery, ticket, sim_host_enter(host));
	delivery_ticket_free(ticket);
}

void target_begin(void)
{
	const struct topic *topic;
	struct order_key key;
	struct filter_template shape;

	network_init(&network, 1);
	network.config.round_us = 10 * MAX_RUN_US; /* the overlays have no part in this */
	carrier_init(&carrier, &network);
	carrier.history_bytes = MAX_PUBLISHED_BYTES / 2;
	carrier.without_aes = 1 << 2;
	carrier.fixed_routes = true;
	carrier.limits = &limits;
	carrier.on_events = on_events;
	carrier.on_filtered = on_filtered;
	for (enum role role = 0; role < HOSTS; role++)
		hosts[role] =
			carrier_host(&carrier, network_start(&network, &(struct sim_start){ 0 }));
	group_route = order_coarse_key("#", NULL, 0, &shape, &key);
	catalog_route = topic_id("#catalog/0");
	memset(subs, 0, sizeof(subs));
	for (enum role role = 0; role < HOSTS; role++)
		subscribe(role, role >= READER);
	sim_host_subscribe(hosts[READER], "#");
	delivery_join(hosts[PUBLISHER]->delivery, TOPIC, "q", NULL,
		      sim_host_enter(hosts[PUBLISHER]));
	order_queue_template(&shape, TOPIC, "q");
	gosskip_admits_queue(hosts[PUBLISHER]->node->gosskip, &shape, &queue_group);
	published_bytes = 0;
	publish(hosts[PUBLISHER], true, 1);
	topic = map_get(&hosts[PUBLISHER]->delivery->topics, topic_id(TOPIC));
	published_stream = topic->own->id;
	carrier_run(&carrier, 20 * MSEC);
}

void target_end(void)
{
	carrier_run(&carrier, 100 * MSEC);
	fuzz_check(!network.malformed);
	carrier_free(&carrier);
	network_free(&network);
}

/* Past the hosts come strangers. */
static u64 get_sender(struct decoder *d)
{
	u8 number = get_u8(d);

	return number < HOSTS ? hosts[number]->node->contact.epoch : (u64)number << 32;
}

static u64 get_stream(struct decoder *d)
{
	return get_u8(d) % STREAMS ?: published_stream;
}

static struct datagram seal_rest(u64 stream, const struct decoder *d, u8 buf[SEALED_MAX_BYTES])
{
	struct datagram datagram = { .route = topic_id(TOPIC), .stream = stream };

	if (stream == GROUP_STREAM || stream == CATALOG_STREAM)
		datagram.route = stream == GROUP_STREAM ? group_route : catalog_route;
	seal(&(struct sealer){ .keyring = &carrier.keyring }, &datagram, buf, d->next,
	     MIN(d->left, PLAIN_MAX_BYTES));
	return datagram;
}

static void receive_chunk(struct sim_host *host, struct decoder *d)
{
	u64 from = get_sender(d);
	u8 buf[SEALED_MAX_BYTES], flags = get_u8(d), seq = get_u8(d);
	struct datagram datagram = seal_rest(get_stream(d), d, buf);

	datagram.flags = flags;
	datagram.seq = seq;
	delivery_receive_data(host->delivery, from, &datagram, sim_host_enter(host));
}

static void make_answer(struct encoder *e, struct decoder *d)
{
	u64 stream = get_stream(d), item = get_varint(d);
	u8 buf[SEALED_MAX_BYTES];
	struct datagram sealed = seal_rest(stream, d, buf);
	u8 relays = (u8)item_seq(item);

	put_answer(e, stream,
		   &(struct answer){ item, sealed.key_id, sealed.payload, sealed.len, relays });
}

/* All but the fields, in a segment that is newer than any before. */
static void begin_frame(struct encoder *e, struct decoder *d)
{
	u64 stream = get_stream(d);
	u8 type = get_u8(d);

	put_bytes(e, (u8[]){ MESSAGE_SEGMENT, 1, 0 }, 3);
	put_varint(e, network.now_us);
	put_u8(e, 1 + sizeof(stream) + d->left);
	put_u8(e, type);
	put_u64(e, type == CONTROL_STALE ? topic_id(TOPIC) : stream);
}

static void receive_message(struct sim_host *host, enum action action, struct decoder *d)
{
	u8 buf[MESSAGE_MAX_BYTES], *msg;
	struct encoder e = ENCODER(buf, sizeof(buf));
	u64 from = get_sender(d);

	if (action == FRAME)
		begin_frame(&e, d);
	if (action == PULL) {
		put_u8(&e, MESSAGE_PULL);
		put_u64(&e, get_stream(d));
	}
	if (action == ANSWER)
		make_answer(&e, d);
	else
		put_bytes(&e, d->next, d->left);
	if (!e.len)
		return;
	msg = xmemdup(buf, e.len);
	if (delivery_receive(host->delivery, from, msg, e.len, sim_host_enter(host)) &&
	    action != ANSWER)
		fuzz_accepted();
	free(msg);
}

static void receive_direct(struct sim_host *host, const struct decoder *d)
{
	struct record record = { .attrs = d->next,
				 .attrs_len = MIN(d->left, RECORD_MAX_ATTRS / 2) };
	u8 attrs[RECORD_MAX_ATTRS];
	struct direct message;

	if (!direct_decode(&message, &record))
		return;
	message.group = queue_group;
	message.to = message.to ? host->node->contact.epoch : 0;
	record = direct_encode(attrs, &message);
	host->delivery->now_us = sim_host_enter(host);
	demux_receive(host->delivery,
		      &(struct events){
			      { "", "forged", 9 }, 1, &record, 1, host->delivery->now_us, NULL });
}

static void change(enum role role, enum action action, struct decoder *d)
{
	struct sim_host *host = hosts[role];
	u64 arg = get_u8(d);

	if (action == PUBLISH) {
		publish(host, (u8)arg, get_u16(d));
	} else if (action == SUBSCRIBE) {
		subscribe(role, arg & 1);
	} else if (action == FAULT) {
		host->node->side = arg & 1;
		host->backlogged = arg & 2;
		network.loss = arg & 4 ? 0.3 : 0;
	} else if (action == JUMP) {
		host->clock_ahead_us += arg * arg * SEC;
	} else if (network.now_us < MAX_RUN_US) {
		carrier_run(&carrier, arg * arg * 64);
	}
}

void target_step(u8 action, struct decoder *d)
{
	enum role role = get_u8(d) % HOSTS;

	action %= ACTIONS;
	if (action <= ANSWER)
		receive_message(hosts[role], action, d);
	else if (action == CHUNK)
		receive_chunk(hosts[role], d);
	else if (action == DIRECT)
		receive_direct(hosts[role], d);
	else
		change(role, action, d);
	carrier_run(&carrier, MSEC);
}

static const struct origin forged = { 9, "forged" };

static void seed_frame(enum role to, enum role from, const struct control_frame *frame)
{
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	size_t head = 2 + sizeof(frame->id);

	put_control_frame(&e, frame);
	put_bytes(seed_step(FRAME, to, from, frame->id, frame->type), buf + head, e.len - head);
}

static void seed_poll(enum role to, enum role from, u64 stream, u64 head)
{
	struct poll poll = { { 9 << 16, 1 }, topic_id(TOPIC), head, head + (head < 9), head,
			     true,	     head % 2 };

	seed_frame(to, from, &(struct control_frame){ CONTROL_POLL, stream, .poll = poll });
}

/* The data is a record, or a part of one. */
static void seed_chunk(struct encoder *e, u8 kind, u64 seq, u32 offset, u16 len)
{
	static const u8 record[] = "\4\2k\0v\0hi";
	struct chunk chunk = { .kind = kind,
			       .seq = seq,
			       .event = kind == CHUNK_BATCH ? seq + 1 : 1,
			       .stamp = seq + 1,
			       .prev_stamp = seq,
			       .total = sizeof(record) - 1,
			       .offset = offset,
			       .len = len,
			       .data = record + offset };

	put_chunk(e, &chunk, &forged, chunk.stamp);
}

static struct encoder *seed_answer(u64 seq, enum item_kind kind)
{
	struct encoder *e;

	seed_step(WAIT, 0, 20);
	e = seed_step(ANSWER, READER, RELAY, 1);
	put_varint(e, item_of(seq, kind));
	return e;
}

static void seed_head(u64 seq)
{
	put_head(seed_answer(0, ITEM_HEAD), &(struct head){ forged, seq, { seq, seq + 1 }, seq });
}

static struct encoder *seed_datagram(u8 flags, u8 seq, u8 stream)
{
	return seed_step(CHUNK, READER, RELAY, flags, seq, stream);
}

static void write_frame_seeds(void)
{
	struct control_frame ack = { CONTROL_ACK, .survey = { 1 << 16, 0 },
				     .ack = { { 1, 1 }, { 1, 1 }, 1, 1, 1, ACK_HOLD } };
	struct pull pull = {
		3, 5, { 0, item_of(1, ITEM_RECALL), item_of(9, ITEM_CHUNK), ITEM_SEEK, ITEM_HEAD }
	};
	u8 buf[MESSAGE_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));

	seed_step(PUBLISH, PUBLISHER, 1, 0x90, 0);
	seed_frame(PUBLISHER, RELAY, &ack);
	put_pull(&e, 0, &pull);
	put_bytes(seed_step(PULL, RELAY, READER, 0), buf + 9, e.len - 9);
	seed_frame(RELAY, READER, &(struct control_frame){ .type = CONTROL_STALE });
	seed_step(RAW, RELAY, READER, MESSAGE_SEGMENT, 0, 2, 1, 2);
	seed_frame(RELAY, READER, &(struct control_frame){ CONTROL_DECLINE, .survey = ack.survey });
	seed_poll(RELAY, PUBLISHER, 0, 5);
	seed_step(WAIT, 0, 100);
	seed_save("notes");

	seed_step(FAULT, READER, 5);
	seed_step(PUBLISH, PUBLISHER, 0, 0x10, 0);
	seed_step(SUBSCRIBE, RELAY, 1);
	seed_step(JUMP, PUBLISHER, 9);
	seed_step(FAULT, READER, 2);
	seed_poll(RELAY, PUBLISHER, 1, 2);
	seed_step(WAIT, 0, 200);
	seed_save("faults");
}

static void seed_batch(u8 stream, const struct record *records, size_t n)
{
	u8 data[PLAIN_MAX_BYTES];
	struct encoder e = ENCODER(data, sizeof(data));

	for (size_t i = 0; i < n; i++)
		put_record(&e, &records[i]);
	put_chunk(
		seed_datagram(VINE_FLAG_POLL | VINE_FLAG_SURVEY, 0, stream),
		&(struct chunk){ .kind = CHUNK_BATCH, .event = 1, .len = (u16)e.len, .data = data },
		&forged, 0);
}

static void write_topic_seeds(void)
{
	struct record wrapped[] = { { (const u8 *)"\3a/b\0\1\0k\0v", 11, (const u8 *)"x", 1,
				      false },
				    { (const u8 *)"", 1, (const u8 *)"y", 1, false } };
	u8 bytes[32];
	struct encoder entry = ENCODER(bytes, sizeof(bytes)), *answer;

	seed_batch(GROUP_STREAM, wrapped, ARRAY_SIZE(wrapped));
	put_u64(&entry, topic_id(TOPIC));
	put_u64(&entry, 3);
	put_bytes(&entry, "\1", 2);
	seed_batch(CATALOG_STREAM, &(struct record){ .payload = bytes, .payload_len = entry.len },
		   1);
	seed_step(WAIT, 0, 20);
	answer = seed_step(ANSWER, READER, RELAY, CATALOG_STREAM);
	put_varint(answer, item_of(3, ITEM_RECALL));
	put_bytes(answer, (u8[]){ PLAIN_RECALLED, 0, 1 }, 3);
	for (u8 how = 0; how < 16; how += 2)
		seed_step(PUBLISH, PUBLISHER, how, 0, 9);
	seed_step(JUMP, PUBLISHER, 9);
	seed_step(WAIT, 0, 100);
	seed_save("topics");
}

static void write_direct_seeds(void)
{
	struct direct message = {
		.to = 1, .from = { 9, 9 }, .member = 1, .term = 1, .clock_us = NEVER, .topic = TOPIC
	};
	u8 attrs[RECORD_MAX_ATTRS];

	for (message.kind = DIRECT_REPLY; message.kind <= DIRECT_PING; message.kind++) {
		struct record record = direct_encode(attrs, &message);

		put_bytes(seed_step(DIRECT, PUBLISHER), record.attrs, record.attrs_len);
		seed_step(PUBLISH, PUBLISHER, 0, 0, 9);
	}
	seed_step(WAIT, 0, 250);
	seed_save("direct");
}

void target_write_seeds(void)
{
	write_direct_seeds();
	write_frame_seeds();
	write_topic_seeds();

	seed_chunk(seed_datagram(VINE_FLAG_POLL | VINE_FLAG_SURVEY, 1, 1), CHUNK_FRAGMENT, 1, 4, 4);
	seed_chunk(seed_datagram(0, 0, 1), CHUNK_FRAGMENT, 0, 0, 4);
	seed_chunk(seed_datagram(VINE_FLAG_POLL, 2, 1), CHUNK_BATCH, 2, 0, 8);
	seed_save("fragments");

	seed_poll(READER, RELAY, 1, 1);
	seed_head(1);
	seed_chunk(seed_answer(0, ITEM_CHUNK), CHUNK_FRAGMENT, 0, 0, 4);
	seed_step(JUMP, READER, 200);
	seed_step(WAIT, 0, 20);
	seed_save("unfinished");

	seed_poll(READER, RELAY, 1, 5);
	seed_head(5);
	put_bytes(seed_answer(0, ITEM_CHUNK), (u8[]){ PLAIN_GONE, 4, 5 }, 3);
	seed_chunk(seed_answer(4, ITEM_CHUNK), CHUNK_BATCH, 4, 0, 8);
	seed_save("gone");

	seed_poll(READER, RELAY, 1, SEQ_LIMIT - 1);
	seed_head(SEQ_LIMIT - 1);
	seed_poll(RELAY, PUBLISHER, 0, SEQ_LIMIT - 1);
	seed_chunk(seed_datagram(0, 0, 2), CHUNK_BATCH, SEQ_LIMIT - 2, 0, 8);
	seed_step(WAIT, 0, 200);
	seed_save("limits");
}
