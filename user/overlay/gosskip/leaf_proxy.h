/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A leaf's parent is the proxy for its filters: it holds their places in the ring and passes
 * parcels down. When the leaf moves, the former parent keeps them until they are live at the new
 * one, and for as long after that as publishers send a parcel again.
 */
#ifndef OVERLAY_GOSSKIP_LEAF_PROXY_H
#define OVERLAY_GOSSKIP_LEAF_PROXY_H

#include "overlay/gosskip/places.h"
#include "overlay/gosskip/spread.h"

struct leaf_proxy {
	struct partner *host;
	struct partner *former;
	u64 notice_us;	   /* when the former is no longer needed, or NEVER until that is known */
	bool notice_given; /* to the former */
	size_t n_hosted;
	u64 last_serial;
};

/* On the leaf. */
void leaf_proxy_enter(struct gosskip *g, struct place *place);
void leaf_proxy_leave(struct gosskip *g, struct place *place);
void leaf_proxy_run(struct gosskip *g);
bool leaf_proxy_receive_news(struct gosskip *g, struct partner *from, struct decoder *d);
bool leaf_proxy_receive_parcel(struct gosskip *g, struct partner *from, struct decoder *d);
bool leaf_proxy_receive_vacated(struct gosskip *g, struct partner *from, struct decoder *d);

/* On the parent. Delivery returns false while the leaf lags, so that the publisher tries again. */
bool leaf_proxy_deliver(struct gosskip *g, struct partner *leaf, const struct envelope *envelope);
void leaf_proxy_tell(struct gosskip *g, const struct gosskip_filter *filter, bool missed);
bool leaf_proxy_receive_host(struct gosskip *g, struct partner *from, struct decoder *d);
bool leaf_proxy_receive_vacate(struct gosskip *g, struct partner *from, struct decoder *d);

/* On either. */
void leaf_proxy_forget(struct gosskip *g, struct partner *partner);
void leaf_proxy_free(struct gosskip *g);

#endif
