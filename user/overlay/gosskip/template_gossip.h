/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Keeps every node's template table alike. A change goes to all of the overlay's links, and a new
 * link gets the whole table.
 */
#ifndef OVERLAY_GOSSKIP_TEMPLATE_GOSSIP_H
#define OVERLAY_GOSSKIP_TEMPLATE_GOSSIP_H

#include "overlay/gosskip/template_table.h"

bool template_gossip_receive(struct gosskip *g, struct neighbour *from, struct decoder *d);
bool template_gossip_receive_resync(struct gosskip *g, struct neighbour *from, struct decoder *d);

/* Tends the leases and sends what has changed. Returns when to be called next. */
u64 template_gossip_run(struct gosskip *g);

#endif
