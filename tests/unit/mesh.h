/* SPDX-License-Identifier: BSD-2-Clause */
/* A few simulated hosts with fixed routes for one topic, on which host 0 publishes. */
#ifndef TESTS_MESH_H
#define TESTS_MESH_H

#include "ledger.h"
#include "sim/carrier.h"

#define MESH_HOSTS 34

struct mesh {
	struct network network;
	struct carrier carrier;
	struct sim_host *hosts[MESH_HOSTS];
	struct ledger ledgers[MESH_HOSTS];
	bool linked[MESH_HOSTS][MESH_HOSTS];
	enum hop_use uses[MESH_HOSTS][MESH_HOSTS];
	bool subscribes[MESH_HOSTS];

	u64 copies;
	size_t largest_copy;
	u64 copies_to_lose; /* the next so many */
	u64 copies_to_alter;
	bool unpaced;
	u64 published;
	struct delivery_ticket *ticket;
};

/*
 * Links is like "0-1 1-2 0~2 0>3", for two on the tree, a spare and a shortcut. Subscribers is like
 * "2 3". The subscriptions are live at once.
 */
struct mesh *mesh_new(const char *links, const char *subscribers, size_t history_bytes);
void mesh_free(struct mesh *mesh);

void mesh_link(struct mesh *mesh, size_t a, size_t b, bool up);
void mesh_subscribe(struct mesh *mesh, size_t i);

/* A host that is cut off keeps its place in the others' routes. */
void mesh_cut_off(struct mesh *mesh, size_t i, bool cut);

void mesh_run(struct mesh *mesh, u64 duration_us);

/* Returns once host 0 has taken them all, which moves the clock only if it pushes back. */
void mesh_publish(struct mesh *mesh, u64 count, size_t len);

/* Runs until the publisher is told that everyone has everything. Returns how long that took. */
u64 mesh_confirm(struct mesh *mesh);

/* Fails unless every subscriber that is not cut off has received all that was published. */
void mesh_assert_whole(const struct mesh *mesh);

#endif
