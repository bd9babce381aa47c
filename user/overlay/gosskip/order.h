/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The dictionary order on filters (section 2 of the GosSkip report). A filter's template is the
 * filter without its values, and its key says where it sorts. Among the filters of one template,
 * all that can match an event lie in one range of keys.
 */
#ifndef OVERLAY_GOSSKIP_ORDER_H
#define OVERLAY_GOSSKIP_ORDER_H

#include "base/datagram.h"
#include "base/filter.h"

#define TEMPLATE_MAX_BYTES 192

/* A pattern can be twice as long as a topic, because an empty level may become a +. */
#define ORDER_PATTERN_SIZE (2 * VINE_MAX_TOPIC + 4)

/* Equal templates have equal bytes. */
struct filter_template {
	u8 len;
	u8 bytes[TEMPLATE_MAX_BYTES];
};

/* Includes both ends. */
struct key_range {
	struct order_key low;
	struct order_key high;
};

/* Works out a filter's template and key. `where` is NULL for a bare wildcard. */
void order_filter_key(const char *pattern, const struct filter *where,
		      struct filter_template *template, struct order_key *key);

/*
 * Like order_filter_key(), with less detail at each level above 0, for a cluster that has too many
 * templates. The last level has only two: one for all bare wildcards, and one for all filters.
 * Returns the id of the filter's group.
 */
#define ORDER_LEVELS 3
u64 order_coarse_key(const char *pattern, const struct filter *where, unsigned int level,
		     struct filter_template *template, struct order_key *key);

/*
 * Finds the keys of the template's filters that may match an event. Returns false if none can. The
 * attributes are encoded as in a record.
 */
bool order_event_range(const struct filter_template *template, const char *topic, const u8 *attrs,
		       size_t attrs_len, struct key_range *keys);

/*
 * A group is the filters of one template with the same literal levels and equalities, and its id is
 * that of a route. Returns the one group of the template that can match the event, or 0.
 */
u64 order_group(const struct filter_template *template, const char *topic, const u8 *attrs,
		size_t attrs_len);

/* Whether a pattern of the template could match the topic, whatever the attributes. */
bool order_fits(const struct filter_template *template, const char *topic);

/* Writes the template's one pattern that matches the topic. `topic` may be such a pattern too. */
void order_pattern(const struct filter_template *template, const char *topic,
		   char pattern[ORDER_PATTERN_SIZE]);

/* Whether this is a template of bare wildcards, whose events all take their group's route. */
bool template_is_bare(const struct filter_template *template);

/*
 * A queue group has a template to itself, so that every node knows of the group. It is the template
 * of the group's pattern as a bare wildcard, followed by hashes of the pattern and of the name.
 */
void order_queue_template(struct filter_template *template, const char *pattern, const char *name);
bool template_is_queue(const struct filter_template *template);

/*
 * A cache for order_queue_matches(), which starts as zeroes. A form is a queue group's template
 * without the two hashes. Many groups share one, so the result for the last form is kept.
 */
struct order_queue_probe {
	const struct filter_template *form;
	u64 pattern_id;
};

/* Whether the group's pattern matches the topic. One probe serves only one topic. */
bool order_queue_matches(const struct filter_template *template, const char *topic,
			 struct order_queue_probe *probe);

/* Sorts the queue groups of one form together. */
int order_queue_compare(const struct filter_template *a, const struct filter_template *b);

/* Checks a template from the network. The other functions take valid templates only. */
bool template_is_valid(const struct filter_template *template);

#endif
