/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A leaf's filters lodge with its parent, which holds their places in the ring and passes parcels
 * down. When the leaf moves, the former parent keeps them until they are live at the new one, and
 * for as long after that as publishers send a parcel again.
 */
#ifndef OVERLAY_GOSSKIP_LODGING_H
#define OVERLAY_GOSSKIP_LODGING_H

#include "overlay/gosskip/places.h"
#include "overlay/gosskip/spread.h"

struct lodging {
	struct partner *host;
	struct partner *former;
	u64 notice_us;	   /* when the former is no longer needed, or NEVER until that is known */
	bool notice_given; /* to the former */
	size_t n_hosted;
	u64 last_serial;
};

/* On the leaf. */
void lodging_enter(struct gosskip *g, struct place *place);
void lodging_leave(struct gosskip *g, struct place *place);
void lodging_run(struct gosskip *g);
bool lodging_receive_news(struct gosskip *g, struct partner *from, struct decoder *d);
bool lodging_receive_parcel(struct gosskip *g, struct partner *from, struct decoder *d);
bool lodging_receive_vacated(struct gosskip *g, struct partner *from, struct decoder *d);

/* On the parent. Delivery returns false while the leaf lags, so that the publisher tries again. */
bool lodging_deliver(struct gosskip *g, struct partner *leaf, const struct envelope *envelope);
void lodging_tell(struct gosskip *g, const struct gosskip_filter *filter, bool missed);
bool lodging_receive_lodge(struct gosskip *g, struct partner *from, struct decoder *d);
bool lodging_receive_vacate(struct gosskip *g, struct partner *from, struct decoder *d);

/* On either. */
void lodging_forget(struct gosskip *g, struct partner *partner);
void lodging_free(struct gosskip *g);

#endif
