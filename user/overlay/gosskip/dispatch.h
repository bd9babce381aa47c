/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The publisher's end. It keeps a parcel until receipts have covered each of its spans, and sends
 * again what they have not. Spans leave in the order of publication, within a congestion window.
 */
#ifndef OVERLAY_GOSSKIP_DISPATCH_H
#define OVERLAY_GOSSKIP_DISPATCH_H

#include "base/timers.h"
#include "overlay/gosskip/gosskip.h"
#include "overlay/gosskip/arrivals.h"
#include "overlay/gosskip/proxies.h"

#define GIVE_UP_US (60 * SEC)

/* Parcels of a new shape that may leave before anything is known of their spans. */
#define FIRST_CREDIT 4

struct dispatch {
	TAILQ_HEAD(, parcel) parcels; /* not settled, by number */
	TAILQ_HEAD(, span) waiting;
	struct parcel *unplanned; /* the first whose spans have yet to be made */
	struct map tickets;
	struct timers timers;
	struct proxies proxies;
	size_t n_parcels;
	size_t n_pieces;
	u64 last_number;
	u32 last_ticket;
	bool progressed;

	/* Where parcels were given up and the places have yet to be told. */
	struct skip_range loss;
	bool has_loss;
	struct span *loss_notice;

	struct partner *guide; /* the first hop of a node that is not in the ring */
	bool guide_is_holder;
	u64 busy_us;

	unsigned int in_flight, window;
	u64 rtt_us, rtt_spread_us, shrunk_us;
};

void dispatch_init(struct gosskip *g);
void dispatch_free(struct gosskip *g);

u64 dispatch_add(struct gosskip *g, const char *topic, const struct record *record);

void dispatch_take_receipt(struct gosskip *g, const struct receipt *receipt);

/* Receipts have come from that node. */
void dispatch_heard_from(struct gosskip *g, const struct contact *from);

/* Returns when to be called next. */
u64 dispatch_run(struct gosskip *g);
bool dispatch_give_up(struct gosskip *g);
void dispatch_round(struct gosskip *g);

#endif
