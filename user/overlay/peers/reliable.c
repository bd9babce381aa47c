// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/peers/reliable.h"

#include <stdlib.h>

#include "overlay/peers/node.h"

void reliable_init(struct reliable *r)
{
	*r = (struct reliable){ 0 };
	TAILQ_INIT(&r->queue);
}

void reliable_drop_queue(struct reliable *r)
{
	while (r->n_queued)
		free(reliable_pop(r));
}

void reliable_restart(struct reliable *r, u32 expected)
{
	for (unsigned int i = 0; r->early && i < RELIABLE_MAX_WINDOW; i++)
		free(r->early[i]);
	free(r->early);
	r->early = NULL;
	r->expected = expected;
}

void reliable_free(struct reliable *r)
{
	reliable_drop_queue(r);
	reliable_restart(r, 0);
}

struct segment *reliable_push(struct reliable *r, size_t room)
{
	struct segment *segment = xmalloc(sizeof(*segment) + room);

	segment->len = 0;
	TAILQ_INSERT_TAIL(&r->queue, segment, link);
	r->n_queued++;
	return segment;
}

struct segment *reliable_pop(struct reliable *r)
{
	struct segment *segment = TAILQ_FIRST(&r->queue);

	TAILQ_REMOVE(&r->queue, segment, link);
	r->n_queued--;
	r->sent += r->sent == r->acked;
	r->acked++;
	r->resends = 0;
	return segment;
}

struct segment *reliable_unsent_tail(const struct reliable *r)
{
	return r->sent - r->acked < r->n_queued ? TAILQ_LAST(&r->queue, segments) : NULL;
}

const struct segment *reliable_send_next(struct reliable *r, u32 window)
{
	const struct segment *segment = TAILQ_FIRST(&r->queue);
	u32 under_way = r->sent - r->acked;

	if (under_way >= MIN(window, r->n_queued))
		return NULL;
	while (under_way--)
		segment = TAILQ_NEXT(segment, link);
	r->sent++;
	return segment;
}

bool reliable_take_ack(struct reliable *r, u32 ack)
{
	if (ack == r->acked || ack - r->acked > r->sent - r->acked)
		return false;
	while (r->acked != ack)
		free(reliable_pop(r));
	return true;
}

void reliable_start_timer(const struct node *node, struct reliable *r, u64 first_us)
{
	u64 backed_off_us = first_us << MIN(r->resends / 2, 8);

	r->resend_us = node->now_us + MIN(backed_off_us, MAX(first_us, node->config.round_us));
}

const struct segment *reliable_resend(struct reliable *r, u64 now_us)
{
	if (now_us < reliable_due_us(r))
		return NULL;
	r->resends += r->resends < UINT8_MAX;
	return TAILQ_FIRST(&r->queue);
}

bool reliable_accept(struct reliable *r, u32 window, u32 number, struct decoder records)
{
	struct segment **slot;

	if (number == r->expected) {
		r->expected++;
		return true;
	}
	if (number - r->expected >= window)
		return false;
	if (!r->early)
		r->early = xcalloc(RELIABLE_MAX_WINDOW, sizeof(struct segment *));
	slot = &r->early[number % RELIABLE_MAX_WINDOW];
	if (!*slot) {
		*slot = xmalloc(sizeof(**slot) + records.left);
		(*slot)->len = records.left;
		memcpy((*slot)->bytes, records.next, records.left);
	}
	return false;
}

struct segment *reliable_take_early(struct reliable *r)
{
	struct segment *segment = r->early ? r->early[r->expected % RELIABLE_MAX_WINDOW] : NULL;

	if (segment)
		r->early[r->expected++ % RELIABLE_MAX_WINDOW] = NULL;
	return segment;
}
