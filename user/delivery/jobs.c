// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/jobs.h"

#include <stdlib.h>

/* What a group may always keep, even while others fill the node's share of history. */
#define RESERVED_BYTES (4 * KIB)

struct job *job_new(const struct events *event)
{
	size_t topic_size = strlen(event->source.topic) + 1;
	size_t bytes = sizeof(struct job) + topic_size + record_bytes(event->records);
	struct job *job = xmalloc(bytes);

	*job = (struct job){ .bytes = bytes, .event = *event };
	job->event.source.topic = memcpy(job->data, event->source.topic, topic_size);
	job->record = record_copy(job->data + topic_size, event->records);
	job->event.records = &job->record;
	return job;
}

void jobs_init(struct jobs *jobs)
{
	TAILQ_INIT(&jobs->waiting);
	TAILQ_INIT(&jobs->spare);
	TAILQ_INIT(&jobs->owed);
}

/* A group may keep as much as is still free, so a stuck one leaves room for the others. */
bool jobs_have_room(const struct delivery *d, const struct jobs *jobs)
{
	return jobs->bytes < RESERVED_BYTES ||
	       jobs->bytes + d->direct.job_bytes < d->history.budget / 2;
}

/* A job that is owed late gets the number 0 and goes first, so that every ticket waits for it. */
static void owe(struct jobs *jobs, struct job *job, bool late)
{
	if (late) {
		TAILQ_INSERT_HEAD(&jobs->owed, job, by_age);
	} else {
		job->number = ++jobs->last_number;
		TAILQ_INSERT_TAIL(&jobs->owed, job, by_age);
	}
	TAILQ_INSERT_TAIL(&jobs->waiting, job, link);
}

void jobs_add(struct delivery *d, struct jobs *jobs, const struct events *event, bool from_history,
	      u64 since_us)
{
	struct job *job = job_new(event);

	jobs->bytes += job->bytes;
	d->direct.job_bytes += job->bytes;
	if (event->published_us >= since_us)
		owe(jobs, job, from_history);
	else
		TAILQ_INSERT_TAIL(&jobs->spare, job, link);
}

void jobs_owe_since(struct jobs *jobs, u64 since_us)
{
	for (struct job *job = TAILQ_FIRST(&jobs->spare), *next; job; job = next) {
		next = TAILQ_NEXT(job, link);
		if (job->event.published_us < since_us)
			continue;
		TAILQ_REMOVE(&jobs->spare, job, link);
		owe(jobs, job, true);
	}
}

u64 jobs_drop_first(struct delivery *d, struct jobs *jobs, struct job_list *list)
{
	struct job *job = TAILQ_FIRST(list);
	u64 published_us = job->event.published_us;

	TAILQ_REMOVE(list, job, link);
	if (list != &jobs->spare)
		TAILQ_REMOVE(&jobs->owed, job, by_age);
	jobs->bytes -= job->bytes;
	d->direct.job_bytes -= job->bytes;
	free(job);
	return published_us;
}
