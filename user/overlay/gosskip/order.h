/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The dictionary order on filters. A filter's shape is what is left of it without its values, and
 * its key is its place in the order. Among the filters of one shape, all that can match an event
 * lie in one span of keys.
 */
#ifndef OVERLAY_GOSSKIP_ORDER_H
#define OVERLAY_GOSSKIP_ORDER_H

#include "base/datagram.h"
#include "base/filter.h"

#define SHAPE_MAX_BYTES 192

/* Equal shapes have equal bytes. */
struct shape {
	u8 len;
	u8 bytes[SHAPE_MAX_BYTES];
};

/* Both ends belong to it. */
struct key_span {
	struct order_key low;
	struct order_key high;
};

/* Where is NULL for a bare wildcard. */
void order_place(const char *pattern, const struct filter *where, struct shape *shape,
		 struct order_key *key);

/*
 * The same with fewer details, for when a cluster has too many shapes. Level 0 is order_place(),
 * and at the last level there are only two shapes: all bare wildcards, and all filters.
 */
#define ORDER_LEVELS 3
void order_place_coarsely(const char *pattern, const struct filter *where, unsigned int level,
			  struct shape *shape, struct order_key *key);

/* Returns false if no filter of the shape can match. Takes attributes as a record holds them. */
bool order_span(const struct shape *shape, const char *topic, const u8 *attrs, size_t attrs_len,
		struct key_span *span);

/* Whether it is the shape of bare wildcards, which want to hear of topics and not of events. */
bool shape_is_bare(const struct shape *shape);

/* For one from the network. The other functions take valid shapes only. */
bool shape_is_valid(const struct shape *shape);

#endif
