/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A worker is a publisher's view of one member of a queue group. The publisher gives jobs to its
 * workers in turn, and takes them back from a worker that refuses them, leaves or falls silent.
 *
 * A member accepts jobs only under a lease (Gray and Cheriton, "Leases: An Efficient Fault-Tolerant
 * Mechanism for Distributed File Cache Consistency"). Each job and ping renews the lease, to a time
 * on the member's own clock that comes before the publisher gives up. So a job that was only
 * delayed is not done twice.
 */
#ifndef DELIVERY_WORKERS_H
#define DELIVERY_WORKERS_H

#include "delivery/direct.h"
#include "delivery/jobs.h"

struct workers {
	u64 group;
	struct worker **all;
	size_t n;
	size_t turn;
	u64 lapsed_since_us; /* the earliest join of any worker given up for silence, or NEVER */
	u64 since_us;	     /* the earliest join of any worker, present or given up, or NEVER */
};

void workers_init(struct workers *workers, u64 group);

/* Removes all workers, and puts their jobs back on the waiting list. */
void workers_clear(struct workers *workers, struct jobs *jobs);

/* `sent_us` is when the member sent the status, on this node's clock. */
void workers_on_status(struct delivery *d, struct workers *workers, struct jobs *jobs,
		       const struct direct *status, u64 sent_us);

/* Pings the busy workers, and gives up the silent ones. Returns whether it gave any up. */
bool workers_tend(struct delivery *d, struct workers *workers, struct jobs *jobs);
u64 workers_due_us(const struct workers *workers);

/* Whether some job is not known to have been accepted. */
bool workers_lack_jobs(const struct workers *workers);

/* The worker for the next job, or NULL. Brings *due_us forward if waiting may bring one. */
struct worker *workers_next(struct delivery *d, struct workers *workers, u64 *due_us);

/* Sends a job from the waiting list to the worker. */
void worker_send(struct delivery *d, struct worker *worker, struct jobs *jobs, struct job *job);

/* Pings the worker, and tells it that the group has lost `lost` events, which may be 0. */
void worker_ping(struct delivery *d, struct worker *worker, u64 lost);

#endif
