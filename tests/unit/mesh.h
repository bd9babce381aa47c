/* SPDX-License-Identifier: BSD-2-Clause */
/* Delivery on a few hosts with fixed routes for one topic, over an in-memory network with faults.
 */
#ifndef TESTS_MESH_H
#define TESTS_MESH_H

#include "base/rng.h"
#include "base/timers.h"
#include "delivery/delivery.h"
#include "ledger.h"

#define MESH_MAX_HOSTS 24
#define MESH_TOPIC "t"

struct host {
	struct mesh *mesh;
	struct delivery *delivery;
	struct route_table routes;
	struct keyring keyring;
	struct map seen; /* the duplicate filter */
	u32 neighbours;	 /* a bit for each */
	bool subscribes;
	bool dead;
	bool stopped; /* only its kernel runs */
	bool backlogged;
	bool progressed;
	u64 due_us;

	u64 rate_mbit; /* of what it sends, or 0 */
	u64 busy_us;   /* when its queue is empty */
	u64 last_us;   /* when it last sent */

	struct ledger ledger; /* of what host 0 publishes */
	u64 data_in;
	u64 notes_in;
};

struct mesh {
	struct host hosts[MESH_MAX_HOSTS];
	u64 now_us;
	struct rng rng;
	struct timers packets;

	double loss;
	u64 delay_us;
	u64 jitter_us;
	u64 data_to_lose; /* the next so many data datagrams */
	u64 data_to_alter;
	u64 overflows;

	u64 published;
	u64 mark;
	bool unpaced;
};

/*
 * Links is like "0-1 1-2", and subscribers like "2 3". Host 0 publishes. Subscriptions are live
 * when it returns.
 */
struct mesh *mesh_new(const char *links, const char *subscribers, size_t history_bytes);
void mesh_free(struct mesh *mesh);

void mesh_link(struct mesh *mesh, size_t a, size_t b, bool up);
void mesh_subscribe(struct mesh *mesh, size_t index);
void mesh_run(struct mesh *mesh, u64 duration_us);

/* Returns once host 0 has taken them all, which moves the clock only if it pushes back. */
void mesh_publish(struct mesh *mesh, u64 count, size_t len);

/* Runs until the publisher is told that everyone has everything. Returns how long that took. */
u64 mesh_confirm(struct mesh *mesh);

/* Fails unless every subscriber that lives has received all that was published. */
void mesh_assert_whole(const struct mesh *mesh);

#endif
