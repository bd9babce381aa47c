/* SPDX-License-Identifier: BSD-2-Clause */
/* The events that a publisher keeps for one queue group, until some member has been handed them. */
#ifndef DELIVERY_JOBS_H
#define DELIVERY_JOBS_H

#include "delivery/stream.h"

struct job {
	TAILQ_ENTRY(job) link; /* in the spare list, the waiting list or a worker's list */
	TAILQ_ENTRY(job) by_age;
	u64 number; /* its place in `owed`, for tickets; 0 if it was added to that late */
	u64 sent_us;
	size_t bytes;
	struct events event;
	struct record record;
	u8 data[];
};

TAILQ_HEAD(job_list, job);

struct jobs {
	struct job_list spare; /* published before any known member joined, so perhaps for nobody */
	struct job_list waiting; /* owed to the group, and with no worker */
	struct job_list owed;	 /* all that are waiting or with a worker, by number */
	size_t bytes;
	u64 last_number;
};

/* Copies the event, except for the name of its origin. Freed with free(). */
struct job *job_new(const struct events *event);

void jobs_init(struct jobs *jobs);

/* Whether a paced publisher may add one. */
bool jobs_have_room(const struct delivery *d, const struct jobs *jobs);

/* Adds the event as a job. It is spare if it was published before since_us, the earliest join. */
void jobs_add(struct delivery *d, struct jobs *jobs, const struct events *event, bool from_history,
	      u64 since_us);

/* A member has become known that joined at since_us: the spare jobs from then on are now owed. */
void jobs_owe_since(struct jobs *jobs, u64 since_us);

/* Frees the first job on the list, and returns when it was published. */
u64 jobs_drop_first(struct delivery *d, struct jobs *jobs, struct job_list *list);

#endif
