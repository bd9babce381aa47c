/* SPDX-License-Identifier: BSD-2-Clause */
/* Clusters on the in-memory network, for the overlay's tests. SEED in the environment varies them.
 */
#ifndef TESTS_OVERLAY_CLUSTER_H
#define TESTS_OVERLAY_CLUSTER_H

#include "sim/flood.h"
#include "unit.h"

#define CLUSTER_TEST(name) cmocka_unit_test_setup_teardown(name, cluster_setup, cluster_teardown)

#define nodes_for_each(node) for (u32 node##_index = 0; ((node) = next_running(&node##_index));)

/* Runs the network until the condition holds, and fails if it does not in time. */
#define AWAIT(condition, limit_us)                                               \
	for (u64 end_us = net.now_us + (limit_us); !(condition); cluster_step()) \
	assert_true(net.now_us < end_us && #condition)

/* Runs the network, and fails if the condition ever does. */
#define HOLD(condition, duration_us)                                                       \
	for (u64 end_us = net.now_us + (duration_us); net.now_us < end_us; cluster_step()) \
	assert_true(condition)

extern struct network net;

/* The topics in use are topic(0) to topic(n_topics - 1). */
extern unsigned int n_topics;

int cluster_setup(void **state);
int cluster_teardown(void **state);
void cluster_step(void);
u64 topic(unsigned int number);

struct sim_node *next_running(u32 *index);
struct sim_node *any_node(void);

/* One with all of the roles and none of the others, or NULL. The first node is spared. */
struct sim_node *node_with(u64 id, unsigned int roles, unsigned int others);
struct sim_node *start_node(struct sim_node *seed);
struct sim_node *start_leaf(struct sim_node *first, struct sim_node *second);

/* Starts them together, all joining through the first, and waits until they have joined. */
void start_cluster(unsigned int n_nodes, unsigned int table_size);

/* Gives each of so many more topics to random subscribers and to one publisher. */
void add_topics(unsigned int count, unsigned int subscribers);

/* Waits until every interest is live and the links have had time to settle. */
void settle(void);

bool has_link(const struct sim_node *node, const struct sim_node *peer, const char *kind);
bool all_joined(void);
bool all_live(void);

/* Whether each node's ring links are its true neighbours among those that run. */
bool ring_is_whole(void);

/* Whether every live subscriber is reached from every live publisher and subscriber on its side. */
bool delivers(u64 id);
bool all_deliver(void);

u64 total_links_made(void);

#endif
