/* SPDX-License-Identifier: BSD-2-Clause */
/* Who follows whom in a cluster on the in-memory network, for the tests of feeds. */
#ifndef TESTS_SOCIETY_H
#define TESTS_SOCIETY_H

#include "overlay_cluster.h"

/* A test that runs by the paper's rules. */
#define PAPER_TEST(name)                                                         \
	{                                                                        \
#name " as published", name, paper_setup, cluster_teardown, NULL \
	}

/* A test that runs as the daemon does, and again by the paper's rules. */
#define SOCIETY_TESTS(name) CLUSTER_TEST(name), PAPER_TEST(name)

int paper_setup(void **state);

void follow(struct sim_node *follower, const struct sim_node *owner);
void unfollow(struct sim_node *follower, const struct sim_node *owner);
bool follows(const struct sim_node *follower, const struct sim_node *owner);

/* Each node follows two thirds of its group of neighbouring indices, and one stranger. */
void follow_in_groups(unsigned int group_size);

/* Whether a post reaches every follower that runs, and is delivered nowhere else. */
bool reaches_followers(struct sim_node *owner);
bool all_feeds_deliver(void);

/* Sends one post from each node, and returns the totals. */
struct flood post_everywhere(void);

/* The node at the other end of the nth link of that kind, or NULL. */
struct sim_node *linked_as(const struct sim_node *node, const char *kind, size_t n);

static inline struct overlay_social social(const struct sim_node *node)
{
	return overlay_social(node->overlay);
}

#endif
