// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/jobs.h"

#include <stdlib.h>

/* What a group may keep while others fill the node's share. */
#define RESERVED_BYTES (4 * KIB)

void jobs_init(struct jobs *jobs)
{
	TAILQ_INIT(&jobs->waiting);
	TAILQ_INIT(&jobs->all);
}

/* A group may keep as much as is still free, so a stuck one leaves room for the others. */
bool jobs_have_room(const struct delivery *d, const struct jobs *jobs)
{
	return jobs->bytes < RESERVED_BYTES ||
	       jobs->bytes + d->inbox.job_bytes < d->history.budget / 2;
}

struct job *jobs_add(struct delivery *d, struct jobs *jobs, const struct events *event,
		     bool from_history)
{
	size_t topic_size = strlen(event->source.topic) + 1;
	size_t bytes = sizeof(struct job) + topic_size + record_bytes(event->records);
	struct job *job = xmalloc(bytes);

	*job = (struct job){ .bytes = bytes, .event = *event };
	job->event.source.topic = memcpy(job->data, event->source.topic, topic_size);
	job->record = record_copy(job->data + topic_size, event->records);
	TAILQ_INSERT_TAIL(&jobs->waiting, job, link);
	if (from_history) {
		TAILQ_INSERT_HEAD(&jobs->all, job, by_age);
	} else {
		job->number = ++jobs->last_number;
		TAILQ_INSERT_TAIL(&jobs->all, job, by_age);
	}
	jobs->bytes += bytes;
	d->inbox.job_bytes += bytes;
	return job;
}

void job_free(struct delivery *d, struct jobs *jobs, struct job_list *list, struct job *job)
{
	TAILQ_REMOVE(list, job, link);
	TAILQ_REMOVE(&jobs->all, job, by_age);
	jobs->bytes -= job->bytes;
	d->inbox.job_bytes -= job->bytes;
	free(job);
}
