// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/partners.h"

#include <assert.h>
#include <stdlib.h>

#include "overlay/gosskip/core.h"

#define PACKET_HEAD_BYTES (2 + 5 * 4 + ADDR_MAX_BYTES + LIST_HEAD_MAX_BYTES)
#define SEGMENT_MAX_BYTES (MESSAGE_MAX_BYTES - PACKET_HEAD_BYTES)
#define MAX_QUEUED 8192

#define BEAT_ROUNDS 2
#define RESEND_US (40 * MSEC)

enum packet_flag {
	PACKET_WANTED = 1 << 0,
	PACKET_PING = 1 << 1,
	PACKET_PONG = 1 << 2, /* the receiver's address follows */
	PACKET_PARTING = 1 << 3,
	PACKET_ANY = 1 << 4, /* only owed, never sent: a packet with no other reason */
};

static_assert(2 + RECORD_MAX_BYTES <= SEGMENT_MAX_BYTES, "a record fits a segment");

void partners_init(struct gosskip *g)
{
	struct partner *self = &g->partners.self;

	*self = (struct partner){ .contact = g->node->self, .heard = true };
	reliable_init(&self->records);
	g->partners.watch_us = NEVER;
}

static void activate(struct gosskip *g, struct partner *partner)
{
	gosskip_wake(g, gosskip_now(g));
	if (partner->active || partner->lost || partner == &g->partners.self)
		return;
	partner->active = true;
	partner->next_active = g->partners.active;
	g->partners.active = partner;
}

static void owe(struct gosskip *g, struct partner *partner, enum packet_flag flag)
{
	partner->owed |= flag;
	activate(g, partner);
}

struct partner *partner_get(struct gosskip *g, const struct contact *contact)
{
	struct partners *partners = &g->partners;
	struct partner *partner = map_get(&partners->by_epoch, contact->epoch);

	if (contact->epoch == g->node->self.epoch)
		return &partners->self;
	if (partner)
		return partner;
	if (partners->by_epoch.count >= MAX_PARTNERS) {
		g->stats.refused++;
		return NULL;
	}
	partner = xcalloc(1, sizeof(*partner));
	partner->contact = *contact;
	partner->stream = ++partners->last_stream;
	partner->liveness.heard_us = gosskip_now(g);
	reliable_init(&partner->records);
	map_put(&partners->by_epoch, contact->epoch, partner);
	owe(g, partner, partners->address.port ? PACKET_ANY : PACKET_PING);
	return partner;
}

static void free_if_unused(struct partner *partner)
{
	if (partner->lost && !partner->holds && !partner->active)
		free(partner);
}

void partner_assign(struct gosskip *g, struct partner **slot, struct partner *partner)
{
	struct partner *old = *slot;

	*slot = partner;
	if (partner && !partner->holds++ && !partner->said_wanted)
		owe(g, partner, PACKET_PING);
	if (old) {
		old->holds--;
		free_if_unused(old);
	}
}

bool partner_is_sound(const struct partner *partner)
{
	return partner->heard && !partner->lost &&
	       !liveness_is_silent(&partner->liveness, BEAT_ROUNDS, SUSPECT_ROUNDS);
}

bool partner_is_leaf(const struct gosskip *g, const struct partner *partner)
{
	const struct link *link = links_find(&g->node->links, partner->contact.epoch);

	return link && link->leaf;
}

static bool is_wanted(const struct partner *partner)
{
	return partner->holds || partner->records.n_queued;
}

void partner_send(struct gosskip *g, struct partner *to, const struct encoder *record)
{
	struct segment *last;
	struct encoder e;

	assert(!record->overflow);
	if (!to || to->lost)
		return;
	activate(g, to);
	last = reliable_unsent_tail(&to->records);
	if (!last || last->len + 2 + record->len > SEGMENT_MAX_BYTES) {
		if (to->records.n_queued == MAX_QUEUED) {
			g->stats.refused++;
			to->flooded = true;
			return;
		}
		last = reliable_push(&to->records, SEGMENT_MAX_BYTES);
	}
	e = ENCODER(last->bytes + last->len, SEGMENT_MAX_BYTES - last->len);
	put_u16(&e, record->len);
	put_bytes(&e, record->buf, record->len);
	last->len += e.len;
}

static void transmit(struct gosskip *g, struct partner *to, u32 number,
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

static void lose(struct gosskip *g, struct partner *partner)
{
	map_del(&g->partners.by_epoch, partner->contact.epoch);
	partner->was_idle = !is_wanted(partner);
	reliable_free(&partner->records);
	partner->holds++;
	partner->lost = true;
	gosskip_forget(g, partner);
	partner_assign(g, &partner, NULL);
}

static struct decoder get_record_bytes(struct decoder *records)
{
	size_t len = get_u16(records);
	const u8 *bytes = get_bytes(records, len);

	return DECODER(bytes, bytes ? len : 0);
}

static bool apply(struct gosskip *g, struct partner *from, struct decoder records)
{
	bool valid = true;

	while (records.left)
		valid &= gosskip_apply(g, from, get_record_bytes(&records));
	return valid;
}

static void apply_and_free(struct gosskip *g, struct partner *from, struct segment *segment)
{
	apply(g, from, DECODER(segment->bytes, segment->len));
	free(segment);
}

bool partners_loop_back(struct gosskip *g)
{
	struct partner *self = &g->partners.self;
	bool any = self->records.n_queued;

	for (u32 n = self->records.n_queued; n; n--)
		apply_and_free(g, self, reliable_pop(&self->records));
	return any;
}

bool get_packet(struct decoder *d, struct partner_packet *packet)
{
	*packet = (struct partner_packet){ .flags = get_u8(d) };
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
	return decoder_done(d) && packet->stream && packet->records.left <= SEGMENT_MAX_BYTES;
}

/* If it had business with this node when it started afresh, it has dropped that, and so do we. */
static void follow_stream(struct gosskip *g, struct partner *from,
			  const struct partner_packet *packet)
{
	if (from->their_stream && from->wants_us) {
		partitions_on_silence(g->node, from->contact.epoch);
		reliable_drop_queue(&from->records);
		gosskip_forget(g, from);
	}
	from->their_stream = packet->stream;
	reliable_restart(&from->records, packet->first);
}

static void take_ack(struct gosskip *g, struct partner *from, u32 ack)
{
	if (!reliable_take_ack(&from->records, ack))
		return;
	reliable_start_timer(g->node, &from->records, RESEND_US);
	activate(g, from);
}

/* The verdict is on this packet alone, whatever came early and is applied after it. */
static bool take_segment(struct gosskip *g, struct partner *from,
			 const struct partner_packet *packet)
{
	struct segment *early;
	bool valid;

	owe(g, from, PACKET_ANY);
	if (!reliable_accept(&from->records, RELIABLE_MAX_WINDOW, packet->number, packet->records))
		return true;
	valid = apply(g, from, packet->records);
	while ((early = reliable_take_early(&from->records)))
		apply_and_free(g, from, early);
	return valid;
}

static void hear(struct gosskip *g, struct partner *from, const struct partner_packet *packet)
{
	if (!partner_is_sound(from)) {
		g->table_version += !!from->holds;
		gosskip_wake(g, gosskip_now(g));
	}
	from->heard = true;
	liveness_hear(&from->liveness, gosskip_now(g));
	from->wants_us = packet->flags & PACKET_WANTED;
	if (packet->flags & PACKET_PING)
		owe(g, from, PACKET_PONG);

	/* A leaf may see this node through a NAT, as the relays do not. */
	if (packet->flags & PACKET_PONG && (!g->partners.address.port || !partner_is_leaf(g, from)))
		g->partners.address = packet->your_address;
}

bool partners_receive(struct gosskip *g, const struct contact *contact, struct decoder *d)
{
	struct partner *from = map_get(&g->partners.by_epoch, contact->epoch);
	struct partner_packet packet;

	if (!get_packet(d, &packet))
		return false;
	if (!from && packet.flags & PACKET_WANTED && !(packet.flags & PACKET_PARTING))
		from = partner_get(g, contact);
	if (!from || packet.stream < from->their_stream)
		return true;
	if (packet.flags & PACKET_PARTING) {
		lose(g, from);
		return true;
	}

	/* It speaks to a memory of it that this node has lost. An answer will tell it so. */
	if (packet.your_stream && packet.your_stream != from->stream) {
		owe(g, from, PACKET_ANY);
		return true;
	}
	if (packet.stream != from->their_stream)
		follow_stream(g, from, &packet);

	/* The sender has dropped the segments that it had for an earlier stream of this node's. */
	if ((int32_t)(packet.first - from->records.expected) > 0)
		reliable_restart(&from->records, packet.first);
	from->contact = *contact;
	hear(g, from, &packet);
	if (packet.your_stream)
		take_ack(g, from, packet.ack);
	return !packet.records.left || take_segment(g, from, &packet);
}

/* A pong also tells this node its own address, so it pings until it knows that. */
static u64 chase(struct gosskip *g, struct partner *partner)
{
	double beat_rounds = partner->heard && g->partners.address.port ? BEAT_ROUNDS : 0;
	bool was_sound = partner_is_sound(partner);
	u64 due_us;

	if (liveness_needs_ping(g->node, &partner->liveness, beat_rounds, &due_us))
		owe(g, partner, PACKET_PING);
	g->table_version += partner->holds && was_sound && !partner_is_sound(partner);
	return due_us;
}

/* The rest of the window may have arrived, so only the first segment goes again. */
static u64 resend(struct gosskip *g, struct partner *partner)
{
	const struct segment *segment = reliable_resend(&partner->records, gosskip_now(g));

	if (segment) {
		reliable_start_timer(g->node, &partner->records, RESEND_US);
		transmit(g, partner, partner->records.acked, segment);
	}
	return reliable_due_us(&partner->records);
}

/* A beat may go a little early, so that the beats of a node leave together. */
static u64 beat(struct gosskip *g, struct partner *partner)
{
	u64 due_us = partner->sent_us + rounds_us(g->node, BEAT_ROUNDS);

	if (!is_wanted(partner) && !partner->wants_us && !partner->said_wanted)
		return NEVER;
	if (gosskip_now(g) + rounds_us(g->node, 0.5) < due_us)
		return due_us;
	owe(g, partner, PACKET_ANY);
	return NEVER;
}

static u64 watch(struct gosskip *g, struct partner *partner)
{
	u64 idle_us = partner->liveness.heard_us + rounds_us(g->node, DEAD_ROUNDS + 1);
	u64 due_us = is_wanted(partner) ? chase(g, partner) : idle_us;
	bool dead = liveness_is_silent(&partner->liveness, BEAT_ROUNDS, DEAD_ROUNDS);

	if (dead)
		partitions_on_silence(g->node, partner->contact.epoch);
	if (dead || gosskip_now(g) >= due_us) {
		lose(g, partner);
		return NEVER;
	}
	due_us = earlier(due_us, resend(g, partner));
	return earlier(due_us, beat(g, partner));
}

static void flush(struct gosskip *g, struct partner *to)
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
	g->partners.watch_us = earlier(g->partners.watch_us, r->n_queued ? r->resend_us : look_us);
}

u64 partners_run(struct gosskip *g)
{
	struct partners *partners = &g->partners;
	struct partner *partner;

	if (gosskip_now(g) >= partners->watch_us) {
		partners->watch_us = NEVER;
		map_for_each(&partners->by_epoch, partner)
			partners->watch_us = earlier(partners->watch_us, watch(g, partner));
	}
	while ((partner = partners->active)) {
		partners->active = partner->next_active;
		partner->active = false;
		if (partner->lost)
			free_if_unused(partner);
		else if (partner->flooded)
			lose(g, partner);
		else
			flush(g, partner);
	}
	return partners->watch_us;
}

void partners_part(struct gosskip *g)
{
	struct partner *partner;

	map_for_each(&g->partners.by_epoch, partner) {
		partner->owed = PACKET_PARTING;
		transmit(g, partner, 0, NULL);
		lose(g, partner);
	}
}

void partners_free(struct gosskip *g)
{
	struct partner *partner;

	while ((partner = g->partners.active)) {
		g->partners.active = partner->next_active;
		partner->active = false;
		free_if_unused(partner);
	}
	map_for_each(&g->partners.by_epoch, partner) {
		reliable_free(&partner->records);
		free(partner);
	}
	reliable_free(&g->partners.self.records);
	map_clear(&g->partners.by_epoch);
}
