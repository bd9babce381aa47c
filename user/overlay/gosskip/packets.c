// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/packets.h"

#include <stdlib.h>

#include "overlay/gosskip/join.h"
#include "overlay/gosskip/leaf_filters.h"
#include "overlay/gosskip/leaf_proxy.h"
#include "overlay/gosskip/level0.h"
#include "overlay/gosskip/long_links.h"
#include "overlay/gosskip/partitions.h"
#include "overlay/gosskip/template_gossip.h"

#define RESEND_US (40 * MSEC)

/* After losing a host that it linked to, a node checks for a split ring in so many rounds. */
#define CHECKS_AFTER_LOSS 6

enum record_role {
	FOR_RELAYS = 1 << 0,
	FOR_LEAVES = 1 << 1,
};

static const struct {
	bool (*receive)(struct gosskip *g, struct neighbour *from, struct decoder *d);
	unsigned int roles;
} handlers[] = {
	[RECORD_TEMPLATE] = { template_gossip_receive, FOR_RELAYS | FOR_LEAVES },
	[RECORD_SEEK] = { join_receive_seek, FOR_RELAYS },
	[RECORD_LINK] = { level0_receive_link, FOR_RELAYS },
	[RECORD_LINKED] = { level0_receive_linked, FOR_RELAYS },
	[RECORD_NEARER] = { level0_receive_nearer, FOR_RELAYS },
	[RECORD_MEET] = { join_receive_meet, FOR_RELAYS },
	[RECORD_UNLINK] = { level0_receive_unlink, FOR_RELAYS },
	[RECORD_VERIFY] = { level0_receive_verify, FOR_RELAYS },
	[RECORD_GONE] = { level0_receive_gone, FOR_RELAYS },
	[RECORD_GOSSIP] = { long_links_receive, FOR_RELAYS },
	[RECORD_SUBSCRIBE] = { leaf_proxy_receive_subscribe, FOR_RELAYS },
	[RECORD_UNSUBSCRIBE] = { leaf_proxy_receive_unsubscribe, FOR_RELAYS },
	[RECORD_UNSUBSCRIBED] = { leaf_filters_receive_unsubscribed, FOR_LEAVES },
	[RECORD_STATUS] = { leaf_filters_receive_status, FOR_LEAVES },
	[RECORD_EVENT] = { leaf_filters_receive_event, FOR_LEAVES },
	[RECORD_RESYNC] = { template_gossip_receive_resync, FOR_RELAYS | FOR_LEAVES },
};

bool packets_apply_record(struct gosskip *g, struct neighbour *from, struct decoder record)
{
	u8 type = get_u8(&record);

	if (type >= ARRAY_SIZE(handlers) || !handlers[type].receive)
		return !record.bad;
	if (!(handlers[type].roles & (g->node->config.leaf ? FOR_LEAVES : FOR_RELAYS)))
		return true;
	return handlers[type].receive(g, from, &record);
}

/*
 * Drops all that was agreed with a neighbour that is lost, or that has lost this node. It must not
 * add a neighbour, because callers are walking the table.
 */
static void forget(struct gosskip *g, struct neighbour *neighbour)
{
	size_t n_entries = g->routing->count;

	template_table_forget(g, neighbour);
	if (neighbour->was_idle)
		return;
	routing_retire_host(g, neighbour);
	if (n_entries != g->routing->count)
		g->checks_owed = CHECKS_AFTER_LOSS;
	gosskip_wake(g, gosskip_now(g));
	(g->node->config.leaf ? leaf_filters_forget : leaf_proxy_forget)(g, neighbour);
}

static bool is_wanted(const struct neighbour *neighbour)
{
	return neighbour->refs || neighbour->records.n_queued;
}

static void transmit(struct gosskip *g, struct neighbour *to, u32 number,
		     const struct segment *segment)
{
	MESSAGE(msg, MSG_PACKET);

	to->said_wanted = is_wanted(to);
	put_u8(&msg, (to->owed & ~PACKET_ANY) | (to->said_wanted ? PACKET_WANTED : 0));
	put_u32(&msg, to->stream);
	put_u32(&msg, to->their_stream);
	put_u32(&msg, to->records.expected);
	put_u32(&msg, to->records.acked);
	if (to->owed & PACKET_PONG)
		put_addr(&msg, &to->contact.addr);
	if (segment) {
		size_t list = begin_list(&msg);

		put_u32(&msg, number);
		put_bytes(&msg, segment->bytes, segment->len);
		end_list(&msg, list);
	}
	node_send_watched(g->node, &to->contact, &msg);
	to->owed = 0;
	to->sent_us = gosskip_now(g);
}

static void lose(struct gosskip *g, struct neighbour *neighbour)
{
	map_del(&g->neighbours->by_epoch, neighbour->contact.epoch);
	neighbour->was_idle = !is_wanted(neighbour);
	reliable_free(&neighbour->records);
	neighbour->refs++;
	neighbour->lost = true;
	forget(g, neighbour);
	neighbour_assign(g, &neighbour, NULL);
}

static struct decoder get_record_bytes(struct decoder *records)
{
	size_t len = get_u16(records);
	const u8 *bytes = get_bytes(records, len);

	return DECODER(bytes, bytes ? len : 0);
}

static bool apply(struct gosskip *g, struct neighbour *from, struct decoder records)
{
	bool valid = true;

	while (records.left)
		valid &= packets_apply_record(g, from, get_record_bytes(&records));
	return valid;
}

static void apply_and_free(struct gosskip *g, struct neighbour *from, struct segment *segment)
{
	apply(g, from, DECODER(segment->bytes, segment->len));
	free(segment);
}

void packets_loop_back(struct gosskip *g)
{
	struct neighbour *self = &g->neighbours->self;

	for (u32 n = self->records.n_queued; n; n--)
		apply_and_free(g, self, reliable_pop(&self->records));
}

bool get_neighbour_packet(struct decoder *d, struct neighbour_packet *packet)
{
	*packet = (struct neighbour_packet){ .flags = get_u8(d) };
	packet->stream = get_u32(d);
	packet->your_stream = get_u32(d);
	packet->ack = get_u32(d);
	packet->first = get_u32(d);
	if (packet->flags & PACKET_PONG)
		get_addr(d, &packet->your_address);
	enter_list(d);
	if (d->left)
		packet->number = get_u32(d);
	packet->records = *d;
	while (d->left)
		get_record_bytes(d);
	return decoder_done(d) && packet->stream && packet->records.left <= PACKET_SEGMENT_BYTES;
}

/*
 * The neighbour has started a new stream. If it depended on this node in the old one, it has
 * dropped that state, and this node drops its own half.
 */
static void follow_stream(struct gosskip *g, struct neighbour *from,
			  const struct neighbour_packet *packet)
{
	if (from->their_stream && from->wants_us) {
		partitions_on_silence(g->node, from->contact.epoch);
		reliable_drop_queue(&from->records);
		forget(g, from);
	}
	from->their_stream = packet->stream;
	reliable_restart(&from->records, packet->first);
}

static void take_ack(struct gosskip *g, struct neighbour *from, u32 ack)
{
	if (!reliable_take_ack(&from->records, ack))
		return;
	reliable_start_timer(g->node, &from->records, RESEND_US);
	neighbour_wake(g, from, 0);
}

/*
 * Returns whether this packet is well formed. Segments that came early are applied after it, but a
 * fault in them is not this packet's.
 */
static bool take_segment(struct gosskip *g, struct neighbour *from,
			 const struct neighbour_packet *packet)
{
	struct segment *early;
	bool valid;

	neighbour_wake(g, from, PACKET_ANY);
	if (!reliable_accept(&from->records, RELIABLE_MAX_WINDOW, packet->number, packet->records))
		return true;
	valid = apply(g, from, packet->records);
	while ((early = reliable_take_early(&from->records)))
		apply_and_free(g, from, early);
	return valid;
}

static void hear(struct gosskip *g, struct neighbour *from, const struct neighbour_packet *packet)
{
	if (!neighbour_is_responsive(from)) {
		g->table_version += !!from->refs;
		gosskip_wake(g, gosskip_now(g));
	}
	from->heard = true;
	liveness_hear(&from->liveness, gosskip_now(g));
	from->wants_us = packet->flags & PACKET_WANTED;
	if (packet->flags & PACKET_PING)
		neighbour_wake(g, from, PACKET_PONG);

	/* A leaf may see this node through a NAT, so an address that a relay echoes wins. */
	if (packet->flags & PACKET_PONG &&
	    (!g->neighbours->address.port || !neighbour_is_leaf(g, from)))
		g->neighbours->address = packet->your_address;
}

bool packets_receive(struct gosskip *g, const struct contact *contact, struct decoder *d)
{
	struct neighbour *from = map_get(&g->neighbours->by_epoch, contact->epoch);
	struct neighbour_packet packet;

	if (!get_neighbour_packet(d, &packet))
		return false;
	if (!from && packet.flags & PACKET_WANTED && !(packet.flags & PACKET_PARTING))
		from = neighbour_get(g, contact);
	if (!from || packet.stream < from->their_stream)
		return true;
	if (packet.flags & PACKET_PARTING) {
		lose(g, from);
		return true;
	}

	/* The neighbour is using a stream that we have dropped. Our answer tells it so. */
	if (packet.your_stream && packet.your_stream != from->stream) {
		neighbour_wake(g, from, PACKET_ANY);
		return true;
	}
	if (packet.stream != from->their_stream)
		follow_stream(g, from, &packet);

	/* Skip the segments that the sender dropped when this node started a new stream. */
	if ((int32_t)(packet.first - from->records.expected) > 0)
		reliable_restart(&from->records, packet.first);
	from->contact = *contact;
	hear(g, from, &packet);
	if (packet.your_stream)
		take_ack(g, from, packet.ack);
	return !packet.records.left || take_segment(g, from, &packet);
}

/* A pong also tells this node its own address, so it pings without waiting until it knows that. */
static u64 ping_if_silent(struct gosskip *g, struct neighbour *neighbour)
{
	double beat_rounds =
		neighbour->heard && g->neighbours->address.port ? NEIGHBOUR_BEAT_ROUNDS : 0;
	bool was_responsive = neighbour_is_responsive(neighbour);
	u64 due_us;

	if (liveness_needs_ping(g->node, &neighbour->liveness, beat_rounds, &due_us))
		neighbour_wake(g, neighbour, PACKET_PING);
	g->table_version +=
		neighbour->refs && was_responsive && !neighbour_is_responsive(neighbour);
	return due_us;
}

/* The rest of the window may have arrived, so only the first segment goes again. */
static u64 resend(struct gosskip *g, struct neighbour *neighbour)
{
	const struct segment *segment = reliable_resend(&neighbour->records, gosskip_now(g));

	if (segment) {
		reliable_start_timer(g->node, &neighbour->records, RESEND_US);
		transmit(g, neighbour, neighbour->records.acked, segment);
	}
	return reliable_due_us(&neighbour->records);
}

/* A heartbeat may go a little early, so that those to all neighbours leave together. */
static u64 beat(struct gosskip *g, struct neighbour *neighbour)
{
	u64 due_us = neighbour->sent_us + rounds_us(g->node, NEIGHBOUR_BEAT_ROUNDS);

	if (!is_wanted(neighbour) && !neighbour->wants_us && !neighbour->said_wanted)
		return NEVER;
	if (gosskip_now(g) + rounds_us(g->node, 0.5) < due_us)
		return due_us;
	neighbour_wake(g, neighbour, PACKET_ANY);
	return NEVER;
}

/* Runs a neighbour's timers, and drops it if it is dead or unused. Returns when to look again. */
static u64 watch(struct gosskip *g, struct neighbour *neighbour)
{
	u64 idle_us = neighbour->liveness.heard_us + rounds_us(g->node, DEAD_ROUNDS + 1);
	u64 due_us = is_wanted(neighbour) ? ping_if_silent(g, neighbour) : idle_us;
	bool dead = liveness_is_silent(&neighbour->liveness, NEIGHBOUR_BEAT_ROUNDS, DEAD_ROUNDS);

	if (dead)
		partitions_on_silence(g->node, neighbour->contact.epoch);
	if (dead || gosskip_now(g) >= due_us) {
		lose(g, neighbour);
		return NEVER;
	}
	due_us = earlier(due_us, resend(g, neighbour));
	return earlier(due_us, beat(g, neighbour));
}

static void flush(struct gosskip *g, struct neighbour *to)
{
	u64 look_us = gosskip_now(g) + rounds_us(g->node, to->heard ? 1 : PING_ROUNDS);
	struct reliable *r = &to->records;
	const struct segment *segment;

	if (reliable_due_us(r) == NEVER)
		reliable_start_timer(g->node, r, RESEND_US);
	while ((segment = reliable_send_next(r, RELIABLE_MAX_WINDOW)))
		transmit(g, to, r->sent - 1, segment);
	if (to->owed)
		transmit(g, to, 0, NULL);
	g->neighbours->watch_us =
		earlier(g->neighbours->watch_us, r->n_queued ? r->resend_us : look_us);
}

u64 packets_run(struct gosskip *g)
{
	struct neighbours *neighbours = g->neighbours;
	struct neighbour *neighbour;

	if (gosskip_now(g) >= neighbours->watch_us) {
		neighbours->watch_us = NEVER;
		map_for_each(&neighbours->by_epoch, neighbour)
			neighbours->watch_us = earlier(neighbours->watch_us, watch(g, neighbour));
	}
	while ((neighbour = neighbours->active)) {
		neighbours->active = neighbour->next_active;
		neighbour->active = false;
		if (neighbour->lost)
			neighbour_free_if_unused(neighbour);
		else if (neighbour->flooded)
			lose(g, neighbour);
		else
			flush(g, neighbour);
	}
	return neighbours->watch_us;
}

void packets_part(struct gosskip *g)
{
	struct neighbour *neighbour;

	map_for_each(&g->neighbours->by_epoch, neighbour) {
		neighbour->owed = PACKET_PARTING;
		transmit(g, neighbour, 0, NULL);
		lose(g, neighbour);
	}
}
