/* SPDX-License-Identifier: BSD-2-Clause */
/* The events that a publisher keeps for one queue group, until some member has been handed them. */
#ifndef DELIVERY_JOBS_H
#define DELIVERY_JOBS_H

#include "delivery/stream.h"

struct job {
	TAILQ_ENTRY(job) link; /* among the spare, those that wait, or those of a worker */
	TAILQ_ENTRY(job) by_age;
	u64 number; /* 0 unless it was owed from the start */
	u64 sent_us;
	size_t bytes;
	struct events event;
	struct record record;
	u8 data[];
};

TAILQ_HEAD(job_list, job);

struct jobs {
	struct job_list spare; /* no member is known that was there when they were published */
	struct job_list waiting;
	struct job_list owed; /* all but the spare, by number */
	size_t bytes;
	u64 last_number;
};

/* A copy of the event, but for the name of its origin. Freed with free(). */
struct job *job_new(const struct events *event);

void jobs_init(struct jobs *jobs);

/* Whether a paced publisher may add one. */
bool jobs_have_room(const struct delivery *d, const struct jobs *jobs);

/* Copies the event into a job, which is owed if the group has had a member since that time. */
void jobs_add(struct delivery *d, struct jobs *jobs, const struct events *event, bool from_history,
	      u64 since_us);

/* An older member has become known. */
void jobs_owe_since(struct jobs *jobs, u64 since_us);

/* Frees the first on the list, and returns when that was published. */
u64 jobs_drop_first(struct delivery *d, struct jobs *jobs, struct job_list *list);

#endif
