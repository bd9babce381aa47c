/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Records that arrive once and in order, for links and for GosSkip's neighbours alike. Records
 * travel in numbered segments. The receiver acknowledges the next number that it expects, and the
 * sender repeats its oldest segment until that is acknowledged. The owner puts both on the wire.
 */
#ifndef OVERLAY_PEERS_RELIABLE_H
#define OVERLAY_PEERS_RELIABLE_H

#include <sys/queue.h>

#include "base/codec.h"

/* The most segments that are under way at a time. */
#define RELIABLE_MAX_WINDOW 16

struct node;

struct segment {
	TAILQ_ENTRY(segment) link;
	size_t len;
	u8 bytes[];
};

/* Both directions between this node and one peer. */
struct reliable {
	TAILQ_HEAD(segments, segment) queue; /* not yet acknowledged, sent or not */
	u32 n_queued;
	u32 acked;    /* the number of the first segment in the queue */
	u32 sent;     /* the number of the first segment that has not left */
	u32 expected; /* the number of the next segment to come in */
	u8 resends;   /* of the first segment in the queue */
	u64 resend_us;
	struct segment **early; /* those that came ahead of their turn; NULL until one does */
};

void reliable_init(struct reliable *r);

/* Drops all that waits to be sent or acknowledged. The numbers go on from where they were. */
void reliable_drop_queue(struct reliable *r);

/* Drops what came early, and expects that number next. */
void reliable_restart(struct reliable *r, u32 expected);
void reliable_free(struct reliable *r);

/* Queues an empty segment with room for so many bytes, for the caller to fill. */
struct segment *reliable_push(struct reliable *r, size_t room);

/* Takes the first segment out of the queue, as if it were acknowledged. The caller frees it. */
struct segment *reliable_pop(struct reliable *r);

/* The last segment if it has not left, and so may still grow. Otherwise NULL. */
struct segment *reliable_unsent_tail(const struct reliable *r);

/* The next segment that the window lets leave, which now counts as sent. Otherwise NULL. */
const struct segment *reliable_send_next(struct reliable *r, u32 window);

/* Frees the segments below that number. Returns whether there were any. */
bool reliable_take_ack(struct reliable *r, u32 ack);

/* Starts the wait for an ack: first_us, doubled for every second resend, up to a round. */
void reliable_start_timer(const struct node *node, struct reliable *r, u64 first_us);

/* When the first segment has to be sent again, or NEVER. */
static inline u64 reliable_due_us(const struct reliable *r)
{
	return r->sent == r->acked ? NEVER : r->resend_us;
}

/* Returns the first segment if it is due, and counts the resend. Otherwise NULL. */
const struct segment *reliable_resend(struct reliable *r, u64 now_us);

/*
 * Returns whether the segment is the next in order, which the caller then applies. One that is
 * early but within the window is kept for reliable_take_early().
 */
bool reliable_accept(struct reliable *r, u32 window, u32 number, struct decoder records);

/* A kept segment whose turn has come, which the caller applies and frees. Otherwise NULL. */
struct segment *reliable_take_early(struct reliable *r);

#endif
