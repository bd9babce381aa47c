/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A worker is a publisher's view of one member of a queue group. The publisher gives jobs to its
 * workers in turn, and takes back those that a worker refuses, or leaves behind, or is silent on.
 *
 * A member accepts jobs only under a lease (Gray and Cheriton, "Leases: An Efficient Fault-Tolerant
 * Mechanism for Distributed File Cache Consistency"). Each job and ping renews that, to a time on
 * the member's own clock that comes before the publisher gives up. So a job that was only held up
 * is not done twice.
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
	u64 lapsed_since_us; /* when the oldest of those joined that were given up, or NEVER */
	u64 since_us;	     /* the same for all that have not said that they are gone */
};

void workers_init(struct workers *workers, u64 group);

/* Their jobs wait again. */
void workers_clear(struct workers *workers, struct jobs *jobs);

/* Sent_us is when the status was, on this node's clock. */
void workers_on_status(struct delivery *d, struct workers *workers, struct jobs *jobs,
		       const struct direct *status, u64 sent_us);

/* Pings the busy ones, and gives up the silent. Returns whether there were any. */
bool workers_tend(struct delivery *d, struct workers *workers, struct jobs *jobs);
u64 workers_due_us(const struct workers *workers);

/* Whether some job is not known to have been accepted. */
bool workers_lack_jobs(const struct workers *workers);

/* Whose turn it is, or NULL. Brings *due_us forward if that may change by itself. */
struct worker *workers_next(struct delivery *d, struct workers *workers, u64 *due_us);

/* Takes a job that waits. */
void worker_send(struct delivery *d, struct worker *worker, struct jobs *jobs, struct job *job);

/* Also tells its member of so many events that the group has lost. */
void worker_ping(struct delivery *d, struct worker *worker, u64 lost);

#endif
