/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Filters and events on a cluster of overlay_cluster.h, with a record of who got what. They are
 * kept as numbers, so that the matcher here shares no code with the product's.
 */
#ifndef TESTS_FILTER_CLUSTER_H
#define TESTS_FILTER_CLUSTER_H

#include "overlay_cluster.h"
#include "sim/keyed.h"

#define FILTER_TEST(name) cmocka_unit_test_setup_teardown(name, filters_setup, filters_teardown)

#define MAX_DEPTH 3
#define N_ATTRS 3 /* a and b are numbers, and c is the number's digits after an x */
#define PLUS (-1)
#define ABSENT (-1)

struct clause {
	int attr;
	const char *op;
	int value;
};

struct test_interest {
	int depth;
	int levels[MAX_DEPTH];
	bool hash;
	int n_clauses; /* 0 for a bare wildcard */
	struct clause clauses[3];

	struct sim_node *node;
	struct gosskip_filter *handle; /* NULL once removed */
	u64 live_us;		       /* 0 until then */
	u64 missed_us;		       /* the last time */
};

struct test_event {
	int depth;
	int levels[MAX_DEPTH];
	int attrs[N_ATTRS];
	size_t padding;

	struct sim_node *node;
	u64 published_us;
	u64 reached[2]; /* a bit for each node */
};

extern struct test_interest interests[];
extern struct test_event events[];
extern unsigned int n_interests, n_events;
extern unsigned int n_reordered; /* arrivals before that of an earlier event */

int filters_setup(void **state);
int filters_teardown(void **state);

struct sim_node *attach(struct sim_node *node);

/* Starts them together and waits until they know that there are no templates. */
void start_filter_cluster(unsigned int n_nodes);

struct test_interest *subscribe(struct sim_node *node, struct test_interest interest);
void unsubscribe(struct test_interest *interest);
struct test_event *publish(struct sim_node *node, struct test_event event);

/* "#" where a is the value, and an event for it. */
struct test_interest interest_for(int value);
struct test_event event_of(int value);
struct test_interest random_interest(void);
struct test_event random_event(void);

bool all_filters_live(void);
bool all_settled(void);

struct verdict {
	unsigned int due;    /* pairs of an event and a matching filter that was live before it */
	unsigned int lost;   /* of those, the ones that did not arrive */
	unsigned int untold; /* and of which the filter has not been warned since */
	unsigned int warned; /* filters */
};

/* Of filters that are still there, and events whose publishers are. */
struct verdict judge(void);

#define assert_all_delivered(at_least)                       \
	do {                                                 \
		struct verdict verdict = judge();            \
                                                             \
		assert_in_range(verdict.due, at_least, ~0U); \
		assert_int_equal(verdict.lost, 0);           \
	} while (0)

/* Summed over the nodes that run. */
#define TOTAL(field) \
	total_of(offsetof(struct gosskip_stats, field), sizeof((struct gosskip_stats){ 0 }.field))
u64 total_of(size_t offset, size_t size);

#endif
