/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Runs a sample of topics through the daemon's delivery code while nodes come and go, and follows
 * each event to each subscriber that was online when it was published. Publishers leave too.
 */
#ifndef SIM_AUDIT_H
#define SIM_AUDIT_H

#include <sys/queue.h>

#include "sim/tally.h"

#define AUDIT_MAX_TOPICS 20

struct audit_topic {
	u32 topic;
	struct topic_name name;
	u32 publisher;		/* stays the same for as long as it is online */
	struct follow *follows; /* in the order of its subscribers */
	struct map by_node;	/* those, by the node's index in the network */
};

/* Pairs of an event and a subscriber. One whose subscriber left without the event is in none. */
struct audit_counts {
	u64 delivered; /* in order, and within 30 s */
	u64 early;     /* not delivered, and published before the subscription was live */
	u64 orphaned;  /* of the rest, those whose publisher has died */
	u64 missed;    /* all others */
	u64 gaps;      /* that delivery reported */
};

struct audit {
	struct cluster *cluster;
	struct audit_topic topics[AUDIT_MAX_TOPICS];
	u32 n_topics;
	u64 published;
	u64 sent_before;		   /* the carrier's datagrams */
	STAILQ_HEAD(, audited_event) open; /* the oldest first */
	struct map by_number;
	struct audit_counts counts;
	u32 unrouted; /* subscriptions that were not live at the last poll */
};

void audit_init(struct audit *audit, struct cluster *cluster);
void audit_free(struct audit *audit);

/* Call it often. It hands delivery the subscriptions that have their routes, and closes events. */
void audit_poll(struct audit *audit);

/* Publishes on that topic of the sample, if anyone who could do so is online. */
void audit_publish(struct audit *audit, u32 index);

/* Runs until all is delivered, or for 30 s. Adds keys with that prefix to the report. */
void audit_finish(struct audit *audit, json_t *report, const char *prefix);

#endif
