// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/acks.h"

#include <stdlib.h>

#include "overlay/gosskip/partitions.h"

#define BATCH_US (MSEC / 2)
#define ACK_MAX_BYTES (1 + 4 + 4 + 2 * POSITION_MAX_BYTES)

struct ack_batch {
	struct ack_batch *older; /* a full batch for the same publisher */
	struct contact to;
	u64 publisher;
	struct order_key base;
	struct encoder msg;
	size_t list;
	u8 bytes[MESSAGE_MAX_BYTES];
};

static struct ack_batch *start_batch(struct acks *acks, u64 publisher, struct ack_batch *older)
{
	struct ack_batch *batch = xcalloc(1, sizeof(*batch));

	batch->older = older;
	batch->publisher = publisher;
	batch->msg = ENCODER(batch->bytes, sizeof(batch->bytes));
	put_u8(&batch->msg, MSG_ACKS);
	put_varint(&batch->msg, publisher);
	batch->list = begin_list(&batch->msg);
	map_put(&acks->batches, publisher, batch);
	return batch;
}

void acks_add(struct gosskip *g, const struct spread_message *message, enum spread_ack_kind kind,
	      const struct skip_range *range)
{
	struct acks *acks = g->acks;
	struct ack_batch *batch = map_get(&acks->batches, message->event.publisher);

	if (!acks->batches.count)
		acks->flush_us = gosskip_now(g) + BATCH_US;
	gosskip_wake(g, acks->flush_us);
	if (!batch || encoder_room(&batch->msg) < ACK_MAX_BYTES)
		batch = start_batch(acks, message->event.publisher, batch);
	g->partitions->settled_us = gosskip_now(g);
	batch->to = message->sender;
	put_u8(&batch->msg, kind);
	put_u32(&batch->msg, message->transfer_id);
	put_u32(&batch->msg, message->stamp_us);
	put_range(&batch->msg, range, &batch->base);
}

void get_spread_ack(struct decoder *d, struct spread_ack *ack, struct order_key *base)
{
	ack->kind = (enum spread_ack_kind)get_u8(d);
	ack->transfer_id = get_u32(d);
	ack->stamp_us = get_u32(d);
	get_range(d, &ack->range, base);
}

static void send_batch(struct gosskip *g, const struct ack_batch *batch, acks_receive_fn *receive)
{
	struct decoder d = DECODER(batch->bytes + 1, batch->msg.len - 1);

	if (batch->to.epoch == g->node->self.epoch)
		receive(g, &g->node->self, &d);
	else
		node_send_watched(g->node, &batch->to, &batch->msg);
}

/*
 * Frees one publisher's batches, and sends them first unless `receive` is NULL. The oldest goes
 * first, since an ACK_GAP must arrive before the ACK_COVERED that completes its transfer.
 */
static void drain(struct gosskip *g, struct ack_batch *newest, acks_receive_fn *receive)
{
	struct ack_batch *oldest = NULL, *batch;

	map_del(&g->acks->batches, newest->publisher);
	while ((batch = newest)) {
		newest = batch->older;
		batch->older = oldest;
		oldest = batch;
	}
	while ((batch = oldest)) {
		oldest = batch->older;
		end_list(&batch->msg, batch->list);
		if (receive)
			send_batch(g, batch, receive);
		free(batch);
	}
}

u64 acks_run(struct gosskip *g, acks_receive_fn *receive)
{
	struct ack_batch *batch;

	if (!g->acks->batches.count)
		return NEVER;
	if (gosskip_now(g) < g->acks->flush_us)
		return g->acks->flush_us;
	map_for_each(&g->acks->batches, batch)
		drain(g, batch, receive);
	return NEVER;
}

void acks_free(struct gosskip *g)
{
	struct ack_batch *batch;

	map_for_each(&g->acks->batches, batch)
		drain(g, batch, NULL);
	map_clear(&g->acks->batches);
}
