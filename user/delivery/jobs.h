/* SPDX-License-Identifier: BSD-2-Clause */
/* The events that a publisher keeps for one queue group, until some member has been handed them. */
#ifndef DELIVERY_JOBS_H
#define DELIVERY_JOBS_H

#include "delivery/stream.h"

struct job {
	TAILQ_ENTRY(job) link; /* among those that wait, or those of a worker */
	TAILQ_ENTRY(job) by_age;
	u64 number; /* 0 if it was taken from history */
	u64 sent_us;
	size_t bytes;
	unsigned int returns; /* from workers */
	bool owed;	      /* the group is known to have had a member when it was published */
	struct events event;
	struct record record;
	u8 data[];
};

TAILQ_HEAD(job_list, job);

struct jobs {
	struct job_list waiting;
	struct job_list all;
	size_t bytes;
	u64 last_number;
};

void jobs_init(struct jobs *jobs);

/* Whether a paced publisher may add one. */
bool jobs_have_room(const struct delivery *d, const struct jobs *jobs);

/* Copies the event into a job that waits. */
struct job *jobs_add(struct delivery *d, struct jobs *jobs, const struct events *event,
		     bool from_history);

/* Takes it off that list too. */
void job_free(struct delivery *d, struct jobs *jobs, struct job_list *list, struct job *job);

#endif
