/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A workload's nodes on a simulated network. Only this observer knows the whole: a node is given
 * its own subscriptions and three addresses to join through, as a daemon is.
 */
#ifndef SIM_CLUSTER_H
#define SIM_CLUSTER_H

#include "sim/carrier.h"
#include "sim/tman.h"
#include "sim/workload.h"

/* Without sites, a hop takes from this long to twice as long. */
#define CLUSTER_LATENCY_US (10 * MSEC)

struct member {
	struct sim_node *node; /* NULL while it is away */
	u32 place;	       /* among those online */
	u64 started_us;	       /* on the cluster's clock */
};

struct cluster {
	const struct workload *workload;
	struct network network;
	struct carrier carrier;
	struct tman tman;
	struct rng rng;
	struct member *members;
	u32 *online;
	u32 n_online;
	bool holds_relays; /* its nodes make no lookups yet */
	u64 skipped_us;	   /* quiet time that was not simulated */
	u64 max_rounds;	   /* to wait for convergence */
	u64 median_mbit;
	u32 *locations;	  /* by member */
	bool names_sites; /* to its nodes */
};

void cluster_init(struct cluster *cluster, const struct workload *workload,
		  const struct options *options);
void cluster_free(struct cluster *cluster);

static inline u64 cluster_now_us(const struct cluster *cluster)
{
	return cluster->network.now_us + cluster->skipped_us;
}

/* It joins through nodes among the first n_known that are online. */
void cluster_start(struct cluster *cluster, u32 index, u32 n_known);
void cluster_start_through(struct cluster *cluster, u32 index, struct sim_node *seed);
void cluster_subscribe(struct cluster *cluster, u32 index);

/* Its host dies without a word. */
void cluster_kill(struct cluster *cluster, u32 index);

/* Starts those members, a few more at a time, and has them subscribe once they have joined. */
void cluster_grow(struct cluster *cluster, const u32 *members, u32 n);

/*
 * Gossips for so many rounds, or with 0 until it has converged. Returns the round in which that
 * happened, or 0.
 */
u64 cluster_converge(struct cluster *cluster, u64 rounds);

/* Runs up to the agenda's first event and hands it over, or up to until_us and returns NULL. */
void *cluster_run_to_next(struct cluster *cluster, struct timers *agenda, u64 until_us);

/* How many sites besides the publisher's have a subscriber of the topic online. */
u32 cluster_other_sites(const struct cluster *cluster, u32 topic, u32 publisher);

/* Control bytes so far, with IP, UDP and session headers. */
u64 cluster_sent_bytes(const struct cluster *cluster);

#endif
