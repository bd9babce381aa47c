/* SPDX-License-Identifier: BSD-2-Clause */
/* A parent as the proxy of its leaves: it adds their filters to its own, and passes events down. */
#ifndef OVERLAY_GOSSKIP_LEAF_PROXY_H
#define OVERLAY_GOSSKIP_LEAF_PROXY_H

#include "overlay/gosskip/neighbours.h"
#include "overlay/gosskip/spread_message.h"

/* Returns false while the leaf lags. The event then gets no ack, and its publisher tries again. */
bool leaf_proxy_deliver(struct gosskip *g, struct neighbour *leaf,
			const struct spread_message *message);

bool leaf_proxy_receive_subscribe(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool leaf_proxy_receive_unsubscribe(struct gosskip *g, struct neighbour *from, struct decoder *d);

/* Removes all of the leaf's filters. */
void leaf_proxy_forget(struct gosskip *g, struct neighbour *leaf);

#endif
