/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Runs a sample of feeds through the daemon's delivery code, and keeps count of what each of their
 * followers is owed: every post since the overlay first had its routes in this run of the node.
 */
#ifndef SIM_SOCIAL_AUDIT_H
#define SIM_SOCIAL_AUDIT_H

#include "sim/tally.h"

#define AUDIT_MAX_FEEDS 20

struct audit_feed {
	u32 author;
	struct topic_name name;
	u64 posts;
	struct follow *follows; /* in the order of its subscribers */
	struct map by_node;	/* those, by the node's index in the network */
};

struct audit {
	struct cluster *cluster;
	struct audit_feed feeds[AUDIT_MAX_FEEDS];
	u32 n_feeds;
	u64 gaps; /* that delivery owned up to, at any follower */
};

/* Of the followers that are online. */
struct audit_balance {
	struct hits posts;
	u32 unrouted; /* follows that still wait for their routes */
};

void audit_init(struct audit *audit, struct cluster *cluster);
void audit_free(struct audit *audit);
bool audit_has_author(const struct audit *audit, u32 node);

/* Call it often: it hands delivery the follows that have got their routes. */
void audit_poll(struct audit *audit);
void audit_post(struct audit *audit, u32 index);
struct audit_balance audit_balance(const struct audit *audit);

#endif
