// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/publisher.h"

#include "overlay/gosskip/acks.h"
#include "overlay/gosskip/first_hop.h"
#include "overlay/gosskip/pacing.h"
#include "overlay/gosskip/proxies.h"
#include "overlay/gosskip/routing.h"
#include "overlay/gosskip/send_queue.h"
#include "overlay/gosskip/spread.h"
#include "overlay/gosskip/template_table.h"

/* How many transfers may send probes while the first in the queue is held up. */
#define LOOKAHEAD PACING_MAX_WINDOW

#define MAX_CREDIT 32

/* After so many tries, a transfer goes from daemon to daemon, every other time by a detour. */
#define KEYED_TRIES 4

/* Whether a transfer's range holds a skip node, as far as this node knows. */
enum range_state {
	RANGE_UNKNOWN,
	RANGE_EMPTY,
	RANGE_WANTED,
};

static struct spread_message message_for(const struct gosskip *g, enum spread_kind kind,
					 u32 transfer_id)
{
	const struct link *parent = leaf_parent(g->node);
	struct spread_message message = { .kind = kind,
					  .sender = g->node->self,
					  .transfer_id = transfer_id };

	message.sender.addr = g->neighbours->address;
	if (parent)
		message.sender = parent->contact;
	message.stamp_us = (u32)gosskip_now(g);
	message.event.publisher = g->node->self.epoch;
	message.event.number = message.event.settled = send_queue_settled(g->queue);
	return message;
}

static void arm(struct gosskip *g, struct transfer *transfer, unsigned int tries)
{
	timer_set(&g->queue->timers, &transfer->timer,
		  gosskip_now(g) + pacing_timeout_us(g->pacing, tries));
}

static void transmit(struct gosskip *g, struct transfer *transfer, bool probe,
		     const struct contact *first_hop)
{
	struct queued_event *event = probe ? NULL : transfer->event;
	enum spread_kind kind = probe ? SPREAD_PROBE : event ? SPREAD_EVENT : SPREAD_LOSS;
	struct spread_message message = message_for(g, kind, transfer->id);
	unsigned int tries = probe ? transfer->probes++ : transfer->tries++;
	const struct skip_range *pieces;
	size_t n;
	bool left;

	if (event) {
		message.event.number = event->number;
		message.event.bytes = event->bytes;
		message.event.len = event->len;
		g->stats.resent += !!tries;
	}
	g->stats.probes += probe;
	send_queue_set_in_flight(g->queue, transfer, !tries);
	arm(g, transfer, tries);
	if (!first_hop && tries >= KEYED_TRIES && tries % 2)
		first_hop = first_hop_detour(g);
	if (tries < KEYED_TRIES && !transfer->uncovered.pieces && kind != SPREAD_LOSS) {
		left = spread_keyed(g, &message, &transfer->uncovered.whole, first_hop);
	} else {
		pieces = uncovered_pieces(&transfer->uncovered, &n);
		left = spread_ranges(g, &message, pieces, n, first_hop);
	}
	if (event && left && !event->left) {
		event->left = true;
		g->stats.sent++;
	}
}

/* Probes the gap of a proxy filter that is in use, once two thirds of its lease are over. */
static void renew(struct gosskip *g, struct proxy_filter *proxy, const struct skip_range *range)
{
	struct spread_message message = message_for(g, SPREAD_PROBE, 0);
	const struct contact *first_hop;

	if (proxy->renewing || gosskip_now(g) + PROXY_LEASE_US / 3 < proxy->until_us ||
	    !first_hop_find(g, &first_hop))
		return;
	proxy->renewing = true;
	g->stats.probes++;
	spread_keyed(g, &message, range, first_hop);
}

/*
 * A proxy filter counts if its lease still ran when the event was published, because a filter that
 * went live after that is not owed the event.
 */
static enum range_state state_of(struct gosskip *g, const struct transfer *transfer)
{
	const struct skip_range *whole = &transfer->uncovered.whole;
	const struct routing_entry *entry;
	struct proxy_filter *proxy;

	if (!transfer->event)
		return g->templates->by_id.count ? RANGE_WANTED : RANGE_EMPTY;
	if (!map_get(&g->templates->by_id, transfer->template_id))
		return RANGE_EMPTY;
	entry = routing_after(g, &whole->from);
	if (transfer->tries || (entry && position_below(&entry->at, &whole->to)))
		return RANGE_WANTED;
	proxy = proxies_around(g->proxies, whole);
	if (proxy && transfer->event->published_us < proxy->until_us) {
		renew(g, proxy, whole);
		return RANGE_EMPTY;
	}
	return proxies_show_skip_node(g->proxies, whole) ? RANGE_WANTED : RANGE_UNKNOWN;
}

/*
 * Completes, probes or sends a transfer. Without may_leave it may only probe, because an earlier
 * transfer is held up. Returns false if this one is held up too.
 */
static bool advance(struct gosskip *g, struct transfer *transfer, bool may_leave)
{
	struct send_queue *queue = g->queue;
	struct known_template *known = map_get(&g->templates->by_id, transfer->template_id);
	enum range_state state = state_of(g, transfer);
	bool must_probe = state == RANGE_UNKNOWN && (transfer->probes || !known->credit);
	const struct contact *first_hop;

	if (state == RANGE_EMPTY) {
		send_queue_complete(g, transfer);
		return true;
	}
	if (transfer->waiting && !transfer->in_flight && queue->in_flight >= g->pacing->window)
		return false;
	if (!first_hop_find(g, &first_hop)) {
		if (!transfer->waiting)
			arm(g, transfer, transfer->tries + transfer->probes);
		return false;
	}
	if (must_probe && !(transfer->waiting && transfer->in_flight))
		transmit(g, transfer, true, first_hop);
	if (must_probe || !may_leave)
		return false;
	if (state == RANGE_UNKNOWN) {
		known->credit--;
		transfer->on_credit = true;
	} else if (known && transfer->probes && !transfer->tries) {
		known->credit = MIN(known->credit + 1, MAX_CREDIT);
	}
	send_queue_stop_waiting(queue, transfer);
	transmit(g, transfer, false, first_hop);
	return true;
}

static void pump(struct gosskip *g)
{
	struct transfer *transfer = TAILQ_FIRST(&g->queue->waiting), *next;
	unsigned int held_up = 0;

	for (; transfer && held_up < LOOKAHEAD; transfer = next) {
		next = TAILQ_NEXT(transfer, link);
		held_up += !advance(g, transfer, !held_up);
	}
}

/* Order is not kept under loss, so a transfer whose probe has timed out stops holding others up. */
static void time_out(struct gosskip *g, struct transfer *transfer)
{
	if (transfer->in_flight)
		pacing_shrink(g->pacing, gosskip_now(g));
	if (transfer->tries + transfer->probes > KEYED_TRIES)
		first_hop_reconsider(g);
	send_queue_set_in_flight(g->queue, transfer, false);
	send_queue_stop_waiting(g->queue, transfer);
	advance(g, transfer, true);
}

/*
 * Makes a proxy filter of a reported gap. Its lease counts from when this node sent the message, so
 * it ends no later than the gap's owner expects.
 */
static void take_gap(struct gosskip *g, struct transfer *transfer, const struct spread_ack *ack,
		     u64 age_us)
{
	struct known_template *known =
		transfer ? map_get(&g->templates->by_id, transfer->template_id) : NULL;

	if (age_us <= gosskip_now(g))
		proxies_add(g->proxies, &ack->range, gosskip_now(g) - age_us + PROXY_LEASE_US);
	if (!known)
		return;
	if (proxies_around(g->proxies, &transfer->uncovered.whole)) {
		known->credit = 0;
		transfer->on_credit = false;
	}
	if (!transfer->tries && !transfer->waiting)
		timer_set(&g->queue->timers, &transfer->timer, gosskip_now(g));
}

static void take_ack(struct gosskip *g, const struct spread_ack *ack)
{
	struct send_queue *queue = g->queue;
	struct transfer *transfer = map_get(&queue->transfers, ack->transfer_id);
	u32 age_us = (u32)gosskip_now(g) - ack->stamp_us;
	struct known_template *known;

	gosskip_wake(g, gosskip_now(g));
	if (transfer && age_us < GIVE_UP_US)
		pacing_measure(g->pacing, age_us);
	if (ack->kind == ACK_GAP) {
		take_gap(g, transfer, ack, age_us);
		return;
	}
	if (!transfer || !transfer->tries)
		return;
	if (!send_queue_cover(queue, transfer, &ack->range)) {
		arm(g, transfer, 0);
		return;
	}
	known = map_get(&g->templates->by_id, transfer->template_id);
	if (known && transfer->on_credit)
		known->credit = MIN(known->credit + 2, MAX_CREDIT);
	if (transfer->in_flight)
		pacing_grow(g->pacing);
	send_queue_complete(g, transfer);
}

static void pass_to_leaf(struct gosskip *g, u64 epoch, const struct decoder *body)
{
	const struct link *link = links_find(&g->node->links, epoch);
	MESSAGE(msg, MSG_ACKS);

	put_bytes(&msg, body->next, body->left);
	if (link && link->leaf)
		node_send(g->node, &link->contact, &msg);
}

bool publisher_receive_acks(struct gosskip *g, const struct contact *from, struct decoder *d)
{
	struct decoder body = *d, acks;
	u64 publisher = get_bounded(d, EPOCH_END);
	struct order_key base = { 0 };
	struct spread_ack ack;

	enter_list(d);
	for (acks = *d; d->left && !d->bad;)
		get_spread_ack(d, &ack, &base);
	if (!decoder_done(d))
		return false;
	if (publisher != g->node->self.epoch) {
		pass_to_leaf(g, publisher, &body);
		return true;
	}
	for (base = (struct order_key){ 0 }; acks.left;) {
		get_spread_ack(&acks, &ack, &base);
		if (ack.kind < ACK_KINDS)
			take_ack(g, &ack);
	}
	if (!g->queue->transfers.count)
		first_hop_move(g, from);
	return true;
}

u64 publisher_run(struct gosskip *g)
{
	struct send_queue *queue = g->queue;
	struct timer *timer;

	send_queue_plan(g);
	while ((timer = timers_pop(&queue->timers, gosskip_now(g))))
		time_out(g, container_of(timer, struct transfer, timer));
	pump(g);
	if (queue->progressed) {
		queue->progressed = false;
		g->ops.progress(g->ctx);
	}
	return send_queue_can_plan(g) ? gosskip_now(g) + 1 : timers_next_us(&queue->timers);
}
