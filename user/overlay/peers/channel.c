// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/channel.h"

#include "overlay/peers/admission.h"
#include "overlay/peers/node.h"

/* Type and flags, two nonces, two numbers, bandwidth, label, two ids and two list heads. */
#define BEAT_HEADER_MAX_BYTES (3 + 4 + 4 + 2 + 2 + 5 + 4 + 16 + 2 * LIST_HEAD_MAX_BYTES)
#define BEAT_STATE (BEAT_WANTED | BEAT_RING | BEAT_SYNCED | BEAT_FULL | BEAT_PATH | BEAT_SITE)
#define RESEND_SLACK_US (5 * MSEC)
#define WINDOW 1
#define RTT_ROUNDS 64
#define RTT_NOISE_US (2 * MSEC)
#define BULK_BYTES (MESSAGE_MAX_BYTES - 2 * BEAT_HEADER_MAX_BYTES)

struct beat {
	u16 flags;
	u32 nonce;
	u32 echo;
	u16 seq;
	u16 ack;
	u32 bandwidth_mbit;
	u32 site;
	u64 beside[2];
	struct decoder records;
	bool has_segment;
	bool for_guest;
};

void channel_round(struct node *node)
{
	struct link *link;

	links_for_each(&node->links, link) {
		bool measure = !link->rtt_confirmed ||
			       (node->round + link->slot) % RTT_ROUNDS == 0 ||
			       sites_need_rtt(node, link);

		if (measure && link->up && rounds_past(node, link->liveness.ping_us, 2)) {
			link->pings = 0;
			link->owed |= OWE_PING;
		}
		if (link->owed || !link->spoke || link_is_ring(link))
			link_owe(node, link, OWE_BEAT);
		link->spoke = false;
	}
}

u64 channel_expire(struct node *node, struct link *link)
{
	if (!reliable_resend(&link->records, node->now_us))
		return reliable_due_us(&link->records);
	node->stats.resent++;
	link_owe(node, link, OWE_SEGMENT);
	return NEVER;
}

static u64 resend_delay_us(const struct node *node, const struct link *link)
{
	u64 slack_us = rounds_us(node, MAX_COALESCE_ROUNDS) + RESEND_SLACK_US;

	return link->rtt_us ? link->rtt_us * 3 / 2 + slack_us : rounds_us(node, 0.25);
}

/* Fills a segment from the user or the guest, in turns. Returns whether both have sent all. */
static bool fill(struct node *node, struct link *link, struct encoder *e)
{
	bool guests_turn = link->guest_waits && !link->guest_segment && link->synced;
	bool drained = !guests_turn && node->links.user->fill(node, link, e);

	link->guest_segment = link->guest_waits && !e->len;
	if (link->guest_segment)
		link->guest_waits = !node->links.guest->fill(node, link, e);

	/* With no segment there is no ack, so nothing would give the user its turn. */
	if (guests_turn && !e->len) {
		link->guest_segment = false;
		drained = node->links.user->fill(node, link, e);
	}
	return drained && !link->guest_waits;
}

static void next_segment(struct node *node, struct link *link)
{
	u8 buf[MESSAGE_MAX_BYTES - BEAT_HEADER_MAX_BYTES];
	struct encoder e = ENCODER(buf, sizeof(buf));
	bool drained = fill(node, link, &e);

	if (!link->synced && (link->drained || !e.len)) {
		link->synced = true;
		link->owed |= OWE_BEAT;
	}
	link->drained = drained;
	if (e.len) {
		struct segment *segment = reliable_push(&link->records, e.len);

		memcpy(segment->bytes, buf, e.len);
		segment->len = e.len;
		reliable_send_next(&link->records, WINDOW);
		link->bulky = e.len > BULK_BYTES;
		link->owed |= OWE_SEGMENT;
	}
}

static u16 beat_flags(const struct node *node, const struct link *link, bool full)
{
	bool ring = link->wants & WANT_RING;
	bool beside = link_is_ring(link) && node->links.has_beside;

	return (link->wants ? BEAT_WANTED : 0) | (ring ? BEAT_RING : 0) |
	       (link->synced ? BEAT_SYNCED : 0) | (full ? BEAT_FULL : 0) |
	       (node->config.leaf ? BEAT_LEAF : 0) | (link->owed & OWE_PING ? BEAT_PING : 0) |
	       (link->owed & OWE_PONG ? BEAT_PONG : 0) | (beside ? BEAT_BESIDE : 0) |
	       (link->wants & WANT_PATH ? BEAT_PATH : 0) |
	       (link->wants & WANT_SITE ? BEAT_SITE : 0) | (node->sites.label ? BEAT_LABEL : 0) |
	       (node->sites.slow ? BEAT_SLOW : 0);
}

/* The records are a list of their own, so that a later release can put others after them. */
static void put_segment(struct encoder *e, const struct segment *segment)
{
	size_t outer = begin_list(e), records = begin_list(e);

	put_bytes(e, segment->bytes, segment->len);
	end_list(e, records);
	end_list(e, outer);
}

static void send_beat(struct node *node, struct link *link, bool full)
{
	u16 flags = beat_flags(node, link, full);
	const struct segment *segment =
		link->owed & OWE_SEGMENT ? TAILQ_FIRST(&link->records.queue) : NULL;
	MESSAGE(msg, segment && link->guest_segment ? MSG_GUEST_BEAT : MSG_BEAT);

	put_u16(&msg, flags);
	put_u32(&msg, link->nonce);
	put_u32(&msg, link->peer_nonce);
	put_u16(&msg, (u16)link->records.sent);
	put_u16(&msg, (u16)link->records.expected);
	put_varint(&msg, node->config.bandwidth_mbit);
	if (flags & BEAT_LABEL)
		put_u32(&msg, node->sites.label);
	if (flags & BEAT_BESIDE) {
		put_u64(&msg, node->links.beside[0]);
		put_u64(&msg, node->links.beside[1]);
	}
	if (segment) {
		put_segment(&msg, segment);
		reliable_start_timer(node, &link->records, resend_delay_us(node, link));
		node->links.timer_us = MIN(node->links.timer_us, link->records.resend_us);
	}
	if (flags & BEAT_PING) {
		link->liveness.ping_us = node->now_us;
		link->pings += link->pings < UINT8_MAX;
		node->links.timer_us =
			MIN(node->links.timer_us, node->now_us + rounds_us(node, PING_ROUNDS));
	}
	link->owed = 0;
	link->spoke = true;
	if (link->tunnel)
		relay_send_beat(node, link, &msg);
	else
		node_send_direct(node, &link->contact, &msg);
}

static bool has_pending(const struct links *links)
{
	u64 any = 0;

	for (unsigned int word = 0; word < ARRAY_SIZE(links->pending); word++)
		any |= links->pending[word];
	return any;
}

static void flush_pending(struct node *node)
{
	struct links *links = &node->links;
	bool full = links_are_full(node);

	for (unsigned int word = 0; word < ARRAY_SIZE(links->pending); word++) {
		for (u64 bits = links->pending[word]; bits; bits &= bits - 1) {
			struct link *link = links->slots[word * 64 + __builtin_ctzll(bits)];

			if (link && link->up && !link->records.n_queued)
				next_segment(node, link);
			if (link && link->owed)
				send_beat(node, link, full);
			links->pending[word] &= ~(bits & -bits);
		}
	}
}

/* A tunnel's beat leaves over another link, which may then owe a beat of its own. */
void channel_flush(struct node *node)
{
	while (has_pending(&node->links))
		flush_pending(node);
}

bool channel_receive_close(struct node *node, const struct contact *from, struct decoder *d)
{
	struct link *link = links_find(&node->links, from->epoch);
	u32 nonce = get_u32(d);
	u8 reason = get_u8(d);

	if (d->bad)
		return false;
	if (!link || link->nonce != nonce)
		return true;
	if (reason != CLOSE_UNKNOWN || !link->up)
		links_hold_down(node, from->epoch, false);
	else if (!link->leaf && !link->retiring)
		sampling_remember(node, from);
	link_drop(node, link);
	return true;
}

static bool get_beat(struct decoder *d, struct beat *beat)
{
	u64 bandwidth_mbit;

	beat->flags = get_u16(d);
	beat->nonce = get_u32(d);
	beat->echo = get_u32(d);
	beat->seq = get_u16(d);
	beat->ack = get_u16(d);
	bandwidth_mbit = get_varint(d);
	beat->bandwidth_mbit = (u32)MIN(bandwidth_mbit, UINT32_MAX);
	beat->site = beat->flags & BEAT_LABEL ? get_u32(d) : 0;
	for (unsigned int side = 0; side < 2; side++)
		beat->beside[side] = beat->flags & BEAT_BESIDE ? get_u64(d) : 0;
	enter_list(d);
	beat->has_segment = d->left;
	enter_list(d);
	beat->records = *d;
	return !d->bad && beat->nonce;
}

/* The link that the beat belongs to, which is made if the beat opens one, or NULL. */
static struct link *match_link(struct node *node, const struct contact *from,
			       const struct beat *beat)
{
	struct link *link = links_find(&node->links, from->epoch);

	if (link && link->peer_nonce && link->peer_nonce != beat->nonce) {
		if (beat->nonce < link->peer_nonce)
			return NULL;
		link_drop(node, link);
		link = NULL;
	}
	if (beat->echo && (!link || link->nonce != beat->echo)) {
		links_send_close(node, from, beat->nonce, CLOSE_UNKNOWN);
		return NULL;
	}
	if (link)
		return link;
	link = links_admit(node, from, beat->flags);
	if (!link) {
		links_send_close(node, from, beat->nonce, CLOSE_FULL);
		if (beat->flags & BEAT_RING && !node->config.leaf)
			node->events->ring_request(node, from);
	}
	return link;
}

/*
 * Whether the beat came as the link expects: relayed for a tunnel, and else directly. If either end
 * needs a tunnel, both take one.
 */
static bool match_tunnel(struct node *node, struct link *link)
{
	if (link->tunnel || !node->relayed)
		return link->tunnel == node->relayed;
	if (link->up || link->leaf) {
		link_close(node, link, CLOSE_UNKNOWN);
		return false;
	}
	link_make_tunnel(node, link);
	return true;
}

static void note_state(struct node *node, struct link *link, const struct beat *beat)
{
	u16 state = (beat->flags & BEAT_STATE) | (link->peer_state & BEAT_SYNCED);
	u16 changes = state ^ link->peer_state;

	link->peer_state = state;
	link->bandwidth_mbit = beat->bandwidth_mbit;
	sites_hear(node, link, beat->site, beat->flags & BEAT_SLOW);
	link_review(node, link);
	if (changes & state & BEAT_RING && !link->leaf) {
		node->events->ring_request(node, &link->contact);
		link_owe(node, link, OWE_BEAT);
	}
	if (changes & (BEAT_RING | BEAT_SYNCED)) {
		node->links.changed = true;
		node_wake(node);
	}
}

static void note_beside(struct node *node, struct link *link, const struct beat *beat)
{
	bool has_beside = beat->flags & BEAT_BESIDE;

	if (has_beside == link->has_beside &&
	    (!has_beside || !memcmp(link->beside, beat->beside, sizeof(link->beside))))
		return;
	link->has_beside = has_beside;
	memcpy(link->beside, beat->beside, sizeof(link->beside));
	node->links.changed = true;
	node_wake(node);
}

/*
 * Queues and handshakes only ever add to a round trip. So a shorter sample replaces the estimate,
 * and a longer one moves it halfway.
 */
static void take_rtt(struct node *node, struct link *link, u64 rtt_us)
{
	u64 low = MIN(link->rtt_us, rtt_us), high = MAX(link->rtt_us, rtt_us);

	link->rtt_confirmed = low && high <= low + low / 8 + RTT_NOISE_US;
	link->rtt_us = low && low < rtt_us ? (low + high) / 2 : rtt_us;
	sites_measure(node, link, rtt_us);
}

static void establish(struct node *node, struct link *link)
{
	struct link *other;

	links_for_each(&node->links, other) {
		if (other->up && other->contact.id == link->contact.id)
			other->replaced = true;
	}
	node_trace(node, &link->contact, "%s link is up", link_kind(link));
	link->up = true;
	link->since_us = node->now_us;
	node->stats.links_made++;
	node->links.changed = node->links.relinked = true;
	node->links.rerouted |=
		node->config.leaf || relay_is_carrying(&node->relay) || node->sites.mixed;
	if (!link->tunnel)
		reach_confirm(node, link->contact.epoch);
	node->links.user->up(node, link);
	node->links.guest->up(node, link);
	link_kick(node, link);
	if (!link->leaf)
		node->events->linked(node, &link->contact);
}

static void note_life(struct node *node, struct link *link, const struct beat *beat)
{
	liveness_hear(&link->liveness, node->now_us);
	if (!link->up)
		establish(node, link);
	else if (!link->tunnel && beat->flags & BEAT_PONG)
		reach_confirm(node, link->contact.epoch);
	if (link->suspect) {
		node_trace(node, &link->contact, "answers again");
		link->suspect = false;
		node->links.changed = node->links.rerouted = true;
		node_wake(node);
	}
	if (beat->flags & BEAT_PONG && link->pings) {
		/* After several pings there is no telling which one this answers. */
		if (link->pings == 1)
			take_rtt(node, link, MAX(node->now_us - link->liveness.ping_us, 1));
		link->pings = 0;
	}
}

/* A beat has the low 16 bits of the numbers, and its `seq` is one more than its segment's. */
static void take_segment(struct node *node, struct link *link, const struct beat *beat)
{
	const struct link_user *user = beat->for_guest ? node->links.guest : node->links.user;
	struct reliable *r = &link->records;
	u32 number = r->expected + (u16)(beat->seq - 1 - r->expected);

	if (reliable_take_ack(r, r->acked + (u16)(beat->ack - r->acked)))
		link_kick(node, link);

	/* Full segments show a backlog, which gains nothing from the delay of node_wake(). */
	if (beat->records.left > BULK_BYTES || (!r->n_queued && link->bulky && !link->drained))
		node_hurry(node);
	if (!beat->has_segment)
		return;
	if (reliable_accept(r, WINDOW, number, beat->records))
		user->apply(node, link, beat->records);
	link_owe(node, link, OWE_BEAT);
}

static bool receive_beat(struct node *node, const struct contact *from, struct decoder *d,
			 bool for_guest)
{
	bool (*check)(struct decoder) =
		for_guest ? node->links.guest->check : node->links.user->check;
	struct beat beat = { .for_guest = for_guest };
	struct link *link;

	if (!get_beat(d, &beat) || !check(beat.records))
		return false;
	if (from->id == node->self.id) {
		node->events->namesake(node, from);
		return true;
	}
	link = match_link(node, from, &beat);
	if (!link || !match_tunnel(node, link) || (link->up && !beat.echo))
		return true;
	link->contact.addr = from->addr;
	link->peer_nonce = beat.nonce;
	note_state(node, link, &beat);
	if (beat.flags & BEAT_PING) {
		link_owe(node, link, OWE_PONG);
		node_hurry(node);
	}

	/* Only an echo shows that the way there works as well as the way back. */
	if (beat.echo) {
		note_life(node, link, &beat);
		note_beside(node, link, &beat);
		take_segment(node, link, &beat);
	}
	return true;
}

bool channel_receive_beat(struct node *node, const struct contact *from, struct decoder *d)
{
	return receive_beat(node, from, d, false);
}

bool channel_receive_guest_beat(struct node *node, const struct contact *from, struct decoder *d)
{
	return receive_beat(node, from, d, true);
}
