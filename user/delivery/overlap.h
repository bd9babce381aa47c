/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Gives a client each event once although several of its subscriptions match, each of which gets a
 * copy by its own route. The subscription that has been live longest owns the event, so that the
 * client sees the order and the gaps of one stream. Another subscription's copy is dropped if it
 * comes later. If it comes earlier it is kept, in case the owner is cancelled before its own copy
 * comes.
 */
#ifndef DELIVERY_OVERLAP_H
#define DELIVERY_OVERLAP_H

#include <sys/queue.h>

#include "base/map.h"
#include "base/record.h"

/* What this module keeps for one subscription. overlap_add() initialises it. */
struct claim {
	struct claim *next;	    /* for the caller's list of those that match an event */
	struct map marks;	    /* see struct mark; by a hash of the event's identity */
	TAILQ_HEAD(, mark) awaited; /* other claims' early copies of events that this one owns */
	u64 rank;		    /* from 1, in the order of going live */
	u64 live_us;
	u64 vague_us; /* marks may be missing for events published up to then */
	bool whole;   /* it has no filter, so it brings all of a topic's events, and in order */
	bool lapsed;  /* an early copy that this claim brought or owned was not kept */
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
 * One event has come by the claim `via`. `matches` lists all the client's claims that match the
 * event, `via` included. Returns whether the client gets the event now.
 */
bool overlap_offer(struct overlap *overlap, struct claim *via, struct claim *matches,
		   const struct events *event, u64 now_us);

/* Whether the claim has a mark for the event. If so, its copy must go to overlap_offer(). */
bool overlap_has_mark(const struct claim *claim, const struct events *event);

/* The client has been told of a gap on the claim. */
void overlap_on_gap(struct overlap *overlap, struct claim *claim, u64 now_us);

/*
 * Ends a claim, which the caller no longer lists among any matches. The early copies that waited
 * for it go to again(), which must offer them anew. If the claim has `lapsed`, the caller first
 * gives a gap to the client's other claims that have.
 */
void overlap_remove(struct overlap *overlap, struct claim *claim,
		    void (*again)(void *ctx, struct claim *via, const struct events *event),
		    void *ctx);

/* Frees the marks for copies that have not come in time. */
void overlap_expire(struct overlap *overlap, u64 now_us);

#endif
