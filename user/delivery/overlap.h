/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Gives a client each event once although several of its subscriptions match, whose copies come by
 * routes of their own. The subscription that has been live longest owns the event, which keeps
 * order and counts those of one stream. Another's copy is dropped if it comes later. If it comes
 * earlier it is kept, in case the owner is cancelled before its own copy is here.
 */
#ifndef DELIVERY_OVERLAP_H
#define DELIVERY_OVERLAP_H

#include <sys/queue.h>

#include "base/map.h"
#include "base/record.h"

/* Part of a subscription. All zeroes but for overlap_add(). */
struct claim {
	struct claim *next;	    /* for the caller's list of those that match an event */
	struct map marks;	    /* by event */
	TAILQ_HEAD(, mark) awaited; /* the early copies of events that it owns */
	u64 rank;		    /* from 1, in the order of going live */
	u64 live_us;
	u64 vague_us; /* marks of events up to then may be gone */
	bool whole;   /* it has no filter, so it brings all of a topic's events, and in order */
	bool lapsed;  /* an early copy was not kept, which it had either brought or owned */
};

/* Shared by all clients. The oldest marks give way at the bound. */
struct overlap {
	TAILQ_HEAD(, mark) marks;
	size_t bytes, max_bytes;
	u64 last_rank;
};

void overlap_init(struct overlap *overlap, size_t max_bytes);
void overlap_add(struct claim *claim, bool whole);
void overlap_live(struct overlap *overlap, struct claim *claim, u64 now_us);

/*
 * One event has come for a claim. Matches lists all the client's claims that match it, that one
 * too. Returns whether the client gets it now.
 */
bool overlap_offer(struct overlap *overlap, struct claim *via, struct claim *matches,
		   const struct events *event, u64 now_us);

/* Whether the claim has a mark for the event, so that it must be offered. */
bool overlap_has_mark(const struct claim *claim, const struct events *event);

/* The client has been told of a gap on the claim. */
void overlap_on_gap(struct overlap *overlap, struct claim *claim, u64 now_us);

/*
 * Ends a claim that matches nothing any more. The copies that it held back go to again(), which
 * offers them anew. If it has lapsed, the caller first gives a gap to the client's others that
 * have.
 */
void overlap_remove(struct overlap *overlap, struct claim *claim,
		    void (*again)(void *ctx, struct claim *via, const struct events *event),
		    void *ctx);

/* Frees the marks for copies that have not come in time. */
void overlap_expire(struct overlap *overlap, u64 now_us);

#endif
