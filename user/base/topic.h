/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The rules for topics, attributes and payloads, which libvine and the daemon both apply. A check
 * returns NULL, or a constant sentence that tells the user what is wrong.
 */
#ifndef BASE_TOPIC_H
#define BASE_TOPIC_H

#include "base/record.h"

#define QUOTE(text) #text
#define LIMIT_TEXT(limit) QUOTE(limit)

#define ATTRS_TOO_MANY "an event has at most " LIMIT_TEXT(VINE_MAX_ATTRS) " attributes"
#define ATTRS_TOO_LONG \
	"the attributes are over the limit of " LIMIT_TEXT(VINE_MAX_ATTR_BYTES) " bytes"
#define FOREIGN_FEED "only a feed's owner may publish on it"
#define PAYLOAD_TOO_LONG "the payload is over the limit of 16 MiB (16777216 bytes)"
#define QUEUES_TOO_MANY "a cluster has at most " LIMIT_TEXT(VINE_MAX_QUEUES) " queue groups"
#define SUBSCRIPTIONS_TOO_MANY \
	"a node has at most " LIMIT_TEXT(VINE_MAX_SUBSCRIPTIONS) " subscriptions"

_Static_assert(VINE_MAX_PAYLOAD == 16777216, "PAYLOAD_TOO_LONG names the limit");

/* Reports name the daemons' own routes like #catalog/7, which is no valid topic or pattern. */
static inline bool topic_is_internal(const char *name)
{
	return name[0] == '#' && name[1];
}

const char *topic_check_publish(const char *topic);

/* Whether the topic is another node's feed, on which this node may not publish. */
bool topic_is_foreign_feed(const char *topic, const char *node_name);

/* The first takes a single topic or feed. The second also allows wildcards. */
const char *topic_check_exact(const char *topic);
const char *topic_check_pattern(const char *pattern);

/* The node and the topic of a return address. */
const char *topic_check_reply(u64 node, const char *topic);

/* The pattern and the name of a queue group. */
const char *topic_check_queue(const char *pattern, const char *queue);

/* Takes attributes encoded as in a record. */
const char *attrs_check(const u8 *attrs, size_t len);

#endif
