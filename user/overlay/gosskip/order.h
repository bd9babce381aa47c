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

#define TEMPLATE_MAX_BYTES 192

/* An empty level of a topic may become a +. */
#define ORDER_PATTERN_SIZE (2 * VINE_MAX_TOPIC + 4)

/* Equal shapes have equal bytes. */
struct filter_template {
	u8 len;
	u8 bytes[TEMPLATE_MAX_BYTES];
};

/* Both ends belong to it. */
struct key_range {
	struct order_key low;
	struct order_key high;
};

/* Where is NULL for a bare wildcard, which has a place only to keep its shape known. */
void order_filter_key(const char *pattern, const struct filter *where,
		      struct filter_template *shape, struct order_key *key);

/*
 * The same with fewer details, for when a cluster has too many shapes. Level 0 is
 * order_filter_key(), and at the last level there are only two shapes: all bare wildcards, and all
 * filters. Returns the group.
 */
#define ORDER_LEVELS 3
u64 order_coarse_key(const char *pattern, const struct filter *where, unsigned int level,
		     struct filter_template *shape, struct order_key *key);

/* Returns false if no filter of the shape can match. Takes attributes as a record holds them. */
bool order_event_range(const struct filter_template *shape, const char *topic, const u8 *attrs,
		       size_t attrs_len, struct key_range *span);

/*
 * A group is the filters of one shape with the same literal levels and equalities, and its id is
 * that of a route. Returns the one group of the shape that can match the event, or 0.
 */
u64 order_group(const struct filter_template *shape, const char *topic, const u8 *attrs,
		size_t attrs_len);

/* Whether a pattern of the shape could match the topic, whatever the attributes. */
bool order_fits(const struct filter_template *shape, const char *topic);

/* The pattern of that shape which matches the topic. Takes a pattern of the shape too. */
void order_pattern(const struct filter_template *shape, const char *topic,
		   char pattern[ORDER_PATTERN_SIZE]);

/* Whether it is the shape of bare wildcards, whose events all take their group's route. */
bool template_is_bare(const struct filter_template *shape);

/*
 * A queue group has a shape to itself, so that every node knows of it: that of its pattern as a
 * bare wildcard, with hashes of the pattern and of the name.
 */
void order_queue_template(struct filter_template *shape, const char *pattern, const char *name);
bool template_is_queue(const struct filter_template *shape);

/* Many groups have patterns of one form, so this remembers the last. It starts as zeroes. */
struct order_queue_probe {
	const struct filter_template *form;
	u64 pattern_id;
};

/* Whether the group's pattern matches the topic, which is the same for each use of the probe. */
bool order_queue_matches(const struct filter_template *shape, const char *topic,
			 struct order_queue_probe *probe);

/* Sorts the groups of one form together. */
int order_queue_compare(const struct filter_template *a, const struct filter_template *b);

/* For one from the network. The other functions take valid shapes only. */
bool template_is_valid(const struct filter_template *shape);

#endif
