// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/arrivals.h"

#include <stdlib.h>

#include "overlay/gosskip/core.h"

#define MAX_ORIGINS 16384
#define ORIGIN_IDLE_US (2 * GIVE_UP_US)

#define BATCH_US (MSEC / 2)
#define RECEIPT_MAX_BYTES (1 + 4 + 4 + 2 * POSITION_MAX_BYTES)

struct origin {
	u64 epoch;
	u64 floor;
	u64 heard_us;
	u64 seen[PARCEL_WINDOW / 64]; /* the numbers above the floor, each modulo the window */
};

struct batch {
	struct batch *full; /* the one before */
	struct contact to;
	u64 origin;
	struct order_key base;
	struct encoder msg;
	size_t list;
	u8 bytes[MESSAGE_MAX_BYTES];
};

static u64 *word_of(struct origin *origin, u64 number)
{
	return &origin->seen[number % PARCEL_WINDOW / 64];
}

static u64 bit_of(u64 number)
{
	return (u64)1 << number % 64;
}

static void raise_floor(struct origin *origin, u64 floor)
{
	if (floor > origin->floor + PARCEL_WINDOW) {
		memset(origin->seen, 0, sizeof(origin->seen));
		origin->floor = floor;
	}
	while (origin->floor < floor) {
		origin->floor++;
		*word_of(origin, origin->floor) &= ~bit_of(origin->floor);
	}
}

bool arrivals_take(struct gosskip *g, const struct letter *letter, unsigned int hops)
{
	struct origin *origin = map_get(&g->arrivals.origins, letter->origin);

	if (!origin && g->arrivals.origins.count >= MAX_ORIGINS) {
		g->stats.refused++;
		return false;
	}
	if (!origin) {
		origin = xcalloc(1, sizeof(*origin));
		origin->epoch = letter->origin;
		map_put(&g->arrivals.origins, origin->epoch, origin);
	}
	origin->heard_us = gosskip_now(g);
	raise_floor(origin, letter->floor);
	if (letter->number <= origin->floor ||
	    *word_of(origin, letter->number) & bit_of(letter->number))
		return true;
	*word_of(origin, letter->number) |= bit_of(letter->number);
	g->stats.hops += hops;
	g->ops.deliver(g->ctx, letter->bytes, letter->len);
	return true;
}

static struct batch *start_batch(struct arrivals *arrivals, u64 origin, struct batch *full)
{
	struct batch *batch = xcalloc(1, sizeof(*batch));

	batch->full = full;
	batch->origin = origin;
	batch->msg = ENCODER(batch->bytes, sizeof(batch->bytes));
	put_u8(&batch->msg, MSG_RECEIPTS);
	put_varint(&batch->msg, origin);
	batch->list = begin_list(&batch->msg);
	map_put(&arrivals->batches, origin, batch);
	return batch;
}

/* Even a full batch waits, so that the publisher's end hears nothing in the midst of its own walk.
 */
void arrivals_answer(struct gosskip *g, const struct envelope *envelope, enum receipt_kind kind,
		     const struct skip_range *range)
{
	struct arrivals *arrivals = &g->arrivals;
	struct batch *batch = map_get(&arrivals->batches, envelope->letter.origin);

	if (!arrivals->batches.count)
		arrivals->flush_us = gosskip_now(g) + BATCH_US;
	gosskip_wake(g, arrivals->flush_us);
	if (!batch || encoder_room(&batch->msg) < RECEIPT_MAX_BYTES)
		batch = start_batch(arrivals, envelope->letter.origin, batch);
	g->partitions.settled_us = gosskip_now(g);
	batch->to = envelope->sender;
	put_u8(&batch->msg, kind);
	put_u32(&batch->msg, envelope->ticket);
	put_u32(&batch->msg, envelope->stamp_us);
	put_range(&batch->msg, range, &batch->base);
}

static void get_receipt(struct decoder *d, struct receipt *receipt, struct order_key *base)
{
	receipt->kind = (enum receipt_kind)get_u8(d);
	receipt->ticket = get_u32(d);
	receipt->stamp_us = get_u32(d);
	get_range(d, &receipt->range, base);
}

static void pass_to_leaf(struct gosskip *g, u64 epoch, const struct decoder *body)
{
	const struct link *link = links_find(&g->node->links, epoch);
	MESSAGE(msg, MSG_RECEIPTS);

	put_bytes(&msg, body->next, body->left);
	if (link && link->leaf)
		node_send(g->node, &link->contact, &msg);
}

bool arrivals_receive_receipts(struct gosskip *g, const struct contact *from, struct decoder *d)
{
	struct decoder body = *d, receipts;
	u64 origin = get_bounded(d, EPOCH_END);
	struct order_key base = { 0 };
	struct receipt receipt;

	enter_list(d);
	for (receipts = *d; d->left && !d->bad;)
		get_receipt(d, &receipt, &base);
	if (!decoder_done(d))
		return false;
	if (origin != g->node->self.epoch) {
		pass_to_leaf(g, origin, &body);
		return true;
	}
	for (base = (struct order_key){ 0 }; receipts.left;) {
		get_receipt(&receipts, &receipt, &base);
		if (receipt.kind < RECEIPT_KINDS)
			dispatch_take_receipt(g, &receipt);
	}
	dispatch_heard_from(g, from);
	return true;
}

static void send_batch(struct gosskip *g, const struct batch *batch)
{
	struct decoder d = DECODER(batch->bytes + 1, batch->msg.len - 1);

	if (batch->to.epoch == g->node->self.epoch)
		arrivals_receive_receipts(g, &g->node->self, &d);
	else
		node_send_watched(g->node, &batch->to, &batch->msg);
}

/* Oldest first, since a gap's receipt must come before the one that completes its span. */
static void drain(struct gosskip *g, struct batch *newest, bool send)
{
	struct batch *oldest = NULL, *batch;

	map_del(&g->arrivals.batches, newest->origin);
	while ((batch = newest)) {
		newest = batch->full;
		batch->full = oldest;
		oldest = batch;
	}
	while ((batch = oldest)) {
		oldest = batch->full;
		end_list(&batch->msg, batch->list);
		if (send)
			send_batch(g, batch);
		free(batch);
	}
}

u64 arrivals_run(struct gosskip *g)
{
	struct batch *batch;

	if (!g->arrivals.batches.count)
		return NEVER;
	if (gosskip_now(g) < g->arrivals.flush_us)
		return g->arrivals.flush_us;
	map_for_each(&g->arrivals.batches, batch)
		drain(g, batch, true);
	return NEVER;
}

void arrivals_round(struct gosskip *g)
{
	struct origin *origin;

	map_for_each(&g->arrivals.origins, origin) {
		if (gosskip_now(g) >= origin->heard_us + ORIGIN_IDLE_US)
			free(map_del(&g->arrivals.origins, origin->epoch));
	}
}

void arrivals_free(struct gosskip *g)
{
	struct origin *origin;
	struct batch *batch;

	map_for_each(&g->arrivals.origins, origin)
		free(origin);
	map_for_each(&g->arrivals.batches, batch)
		drain(g, batch, false);
	map_clear(&g->arrivals.origins);
	map_clear(&g->arrivals.batches);
}
