// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/node.h"

#include <assert.h>
#include <stdarg.h>
#include <stdio.h>

/*
 * A client waits while its path is laid hop by hop, so a node delays its runs only after so many in
 * quick succession.
 */
#define PROMPT_RUNS 512
#define COALESCE_STEP_US (MSEC / 2)
#define EPOCH_BYTES ((EPOCH_BITS + 7) / 8)

void node_trace(const struct node *node, const struct contact *peer, const char *fmt, ...)
{
	char text[128];
	va_list args;

	if (!node->ops.trace)
		return;
	va_start(args, fmt);
	vsnprintf(text, sizeof(text), fmt, args);
	va_end(args);
	node->ops.trace(node->ctx, peer, text);
}

void node_wake(struct node *node)
{
	u64 delay_us = MIN((node->busy - MIN(node->busy, PROMPT_RUNS)) * COALESCE_STEP_US,
			   rounds_us(node, MAX_COALESCE_ROUNDS));

	node->due_us = MIN(node->due_us, node->now_us + delay_us);
}

void node_hurry(struct node *node)
{
	node->due_us = node->now_us;
}

void node_send_direct(struct node *node, const struct contact *to, const struct encoder *msg)
{
	assert(!msg->overflow);
	if (to->epoch != node->self.epoch)
		node->ops.send(node->ctx, to, msg->buf, msg->len);
}

void put_contact(struct encoder *e, const struct contact *contact)
{
	put_u64(e, contact->id);
	put_uint(e, contact->epoch, EPOCH_BYTES);
	put_addr(e, &contact->addr);
}

void get_contact(struct decoder *d, struct contact *contact, const struct contact *from)
{
	contact->id = get_u64(d);
	contact->epoch = get_uint(d, EPOCH_BYTES);
	get_addr(d, &contact->addr);
	if (!contact->epoch || contact->epoch >> EPOCH_BITS)
		d->bad = true;
	if (contact->epoch == from->epoch)
		*contact = *from;
}
