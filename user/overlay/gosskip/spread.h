/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Event routing (section 3.4 of the report). A message goes by key to the low end of its range.
 * From there each node splits the range among the skip nodes that it knows. The owner of each gap
 * acknowledges its part straight to the publisher, so nodes on the way keep no state.
 */
#ifndef OVERLAY_GOSSKIP_SPREAD_H
#define OVERLAY_GOSSKIP_SPREAD_H

#include "overlay/gosskip/core.h"
#include "overlay/gosskip/spread_message.h"

/*
 * Both return whether anything left this node. A first_hop that is not NULL gets the whole message,
 * in place of the hops that the routing table gives. spread_keyed() lets datapaths forward the
 * message, and spread_ranges() goes from daemon to daemon.
 */
bool spread_keyed(struct gosskip *g, const struct spread_message *message,
		  const struct skip_range *range, const struct contact *first_hop);
bool spread_ranges(struct gosskip *g, const struct spread_message *message,
		   const struct skip_range *ranges, size_t n, const struct contact *first_hop);

bool spread_receive_keyed(struct gosskip *g, const struct order_key *key, struct decoder *d);
bool spread_receive(struct gosskip *g, struct decoder *d);

#endif
