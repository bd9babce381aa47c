// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/queue_groups.h"

#include <stdlib.h>

#include "delivery/groups.h"
#include "delivery/inbox.h"
#include "delivery/subscribe.h"
#include "delivery/ticket.h"
#include "delivery/workers.h"

/*
 * The first jobs wait for all members to answer the hello, or the quickest would get them all. The
 * answers take about as long again as the hello's confirmation did. These bound the wait.
 */
#define ANSWERS_MIN_US (5 * MSEC)
#define ANSWERS_MAX_US (500 * MSEC)

/* After this long, the members that have not answered a hello are taken not to exist. */
#define SETTLE_US (5 * SEC)

/* How long jobs are kept for members that may only be cut off. */
#define PARKED_US (60 * SEC)

struct queue_group {
	LIST_ENTRY(queue_group) link; /* while it is active */
	u64 id;
	struct jobs jobs;
	struct workers workers;
	u64 lost;	/* dropped jobs that no member has been told of yet */
	u64 omitted_us; /* see queue_group_omit() */
	u64 forget_us;	/* when to drop the jobs of a group that is no longer known, or NEVER */

	struct delivery_sub *members_sub; /* to the members' announcements, or NULL */
	struct delivery_ticket *hello;	  /* tracks the last hello; NULL once that is confirmed */
	u64 asked_us;			  /* NEVER while a hello is due */
	u64 ready_us;			  /* from when jobs may be sent */
	u64 settled_us;			  /* by when all members will have answered the hello */

	bool known;
	bool active;  /* it has something to do, or to wait for */
	bool awaited; /* a publisher waits for progress() on this group */
};

struct queue_group *queue_group_new(u64 id)
{
	struct queue_group *group = xcalloc(1, sizeof(*group));

	group->id = id;
	group->forget_us = group->asked_us = group->ready_us = group->settled_us = NEVER;
	jobs_init(&group->jobs);
	workers_init(&group->workers, id);
	return group;
}

struct queue_group *queue_group_find(const struct delivery *d, u64 id)
{
	const struct template *template = map_get(&d->templates.by_id, id);

	return template ? template->queue : NULL;
}

size_t queue_groups_match(const struct delivery *d, const char *topic, struct queue_group **found)
{
	struct order_queue_probe probe = { 0 };
	size_t n = 0;

	for (size_t i = 0; i < d->templates.n_queues; i++) {
		if (order_queue_matches(&d->templates.queues[i]->form, topic, &probe))
			found[n++] = d->templates.queues[i]->queue;
	}
	return n;
}

static void activate(struct delivery *d, struct queue_group *group)
{
	if (!group->active)
		LIST_INSERT_HEAD(&d->direct.active, group, link);
	group->active = true;
}

static void deactivate(struct queue_group *group)
{
	if (group->active)
		LIST_REMOVE(group, link);
	group->active = false;
}

/* Drops a job. dispatch() reports that as a loss only if a member had joined by the job's time. */
static void omit_first(struct delivery *d, struct queue_group *group, struct job_list *list)
{
	u64 published_us = jobs_drop_first(d, &group->jobs, list);

	group->omitted_us = MAX(group->omitted_us, published_us);
}

static void tell_progress(struct delivery *d, struct queue_group *group)
{
	if (group->awaited)
		d->retry_us = d->now_us;
	group->awaited = false;
}

void queue_group_clear(struct delivery *d, struct queue_group *group)
{
	tell_progress(d, group);
	workers_clear(&group->workers, &group->jobs);
	while (!TAILQ_EMPTY(&group->jobs.waiting))
		omit_first(d, group, &group->jobs.waiting);
	while (!TAILQ_EMPTY(&group->jobs.spare))
		omit_first(d, group, &group->jobs.spare);
	if (group->lost)
		group->omitted_us = MAX(group->omitted_us, group->forget_us - PARKED_US);
	group->lost = 0;
	delivery_ticket_free(group->hello);
	group->hello = NULL;
	if (group->members_sub)
		delivery_unsubscribe(d, group->members_sub, d->now_us);
	group->members_sub = NULL;
	group->forget_us = group->asked_us = group->ready_us = group->settled_us = NEVER;
}

void queue_group_free(struct delivery *d, struct queue_group *group)
{
	if (!group)
		return;
	group->members_sub = NULL;
	queue_group_clear(d, group);
	deactivate(group);
	free(group);
}

void queue_group_set_known(struct delivery *d, struct queue_group *group, bool known)
{
	group->known = known;
	group->forget_us = known ? NEVER : d->now_us + PARKED_US;
	activate(d, group);
}

bool queue_group_is_wanted(const struct queue_group *group)
{
	return group->workers.since_us != NEVER;
}

static bool is_deserted(const struct delivery *d, const struct queue_group *group)
{
	return !group->workers.n && d->now_us >= group->settled_us;
}

static bool may_drop_spare(const struct delivery *d, const struct queue_group *group)
{
	return !TAILQ_EMPTY(&group->jobs.spare) && d->now_us >= group->settled_us;
}

bool queue_group_has_room(const struct delivery *d, struct queue_group *group)
{
	if (jobs_have_room(d, &group->jobs) || is_deserted(d, group) || may_drop_spare(d, group))
		return true;
	group->awaited = true;
	return false;
}

static void make_room(struct delivery *d, struct queue_group *group)
{
	struct jobs *jobs = &group->jobs;
	bool has_spare = !TAILQ_EMPTY(&jobs->spare);

	while (!jobs_have_room(d, jobs) && !TAILQ_EMPTY(&jobs->spare))
		omit_first(d, group, &jobs->spare);
	while (!has_spare && !jobs_have_room(d, jobs) && !TAILQ_EMPTY(&jobs->waiting)) {
		jobs_drop_first(d, jobs, &jobs->waiting);
		group->lost += group->lost != LOST_UNKNOWN;
	}
}

void queue_group_add(struct delivery *d, struct queue_group *group, const struct events *event,
		     bool from_history)
{
	make_room(d, group);
	jobs_add(d, &group->jobs, event, from_history, group->workers.since_us);
	activate(d, group);
}

void queue_group_omit(struct delivery *d, struct queue_group *group, u64 until_us)
{
	group->omitted_us = MAX(group->omitted_us, until_us);
	activate(d, group);
}

void queue_group_add_to_ticket(const struct queue_group *group, struct delivery_ticket *ticket)
{
	ticket_add_queue(ticket, group->id, group->jobs.last_number);
}

bool queue_group_confirmed(const struct delivery *d, struct queue_group *group, u64 mark)
{
	const struct job *oldest = TAILQ_FIRST(&group->jobs.owed);
	bool doubtful = !TAILQ_EMPTY(&group->jobs.spare) && d->now_us < group->settled_us;

	if (!doubtful && (!oldest || oldest->number > mark || is_deserted(d, group)))
		return true;
	group->awaited = true;
	return false;
}

bool queue_groups_confirmed(const struct delivery *d)
{
	struct queue_group *group;

	LIST_FOREACH(group, &d->direct.active, link) {
		if (!queue_group_confirmed(d, group, NEVER))
			return false;
	}
	return true;
}

void queue_groups_on_status(struct delivery *d, const struct direct *status, u64 sent_us)
{
	struct queue_group *group = queue_group_find(d, status->group);

	if (!group || !group->members_sub)
		return;
	workers_on_status(d, &group->workers, &group->jobs, status, sent_us);
	tell_progress(d, group);
	activate(d, group);
}

void queue_groups_ask_all(struct delivery *d)
{
	const struct template *template;

	map_for_each(&d->templates.by_id, template) {
		if (template->queue && template->queue->members_sub) {
			template->queue->asked_us = NEVER;
			activate(d, template->queue);
		}
	}
}

static void ask(struct delivery *d, struct queue_group *group, u64 lost)
{
	struct direct hello = { DIRECT_HELLO, .group = group->id, .lost = lost };

	inbox_broadcast(d, INTERNAL_HELLOS, &hello, &group->hello);
	group->asked_us = d->now_us;
	group->ready_us = earlier(group->ready_us, d->now_us + ANSWERS_MAX_US);
	group->settled_us = d->now_us + SETTLE_US;
}

/* The warning is a hello, which has a stream of its own and so does not wait behind the jobs. */
bool queue_groups_give_up(struct delivery *d)
{
	struct queue_group *group;
	bool all_know = true;

	LIST_FOREACH(group, &d->direct.active, link) {
		if (!d->direct.gave_up && (group->lost || !TAILQ_EMPTY(&group->jobs.waiting) ||
					   workers_lack_jobs(&group->workers)))
			ask(d, group, LOST_UNKNOWN);
		all_know &= !group->hello;
	}
	d->direct.gave_up = true;
	return all_know;
}

static void find_members(struct delivery *d, struct queue_group *group)
{
	u64 answers_us = 0;

	if (!group->members_sub)
		group->members_sub = subscribe_internal(d, INTERNAL_MEMBERS, group->id, NULL);
	if (inbox_open(d) && subscription_is_routed(group->members_sub) && group->asked_us == NEVER)
		ask(d, group, 0);
	if (!group->hello || group->asked_us == NEVER || !ticket_check(d, group->hello))
		return;
	if (group->hello->wanted)
		answers_us = ANSWERS_MIN_US + d->now_us - group->asked_us;
	else
		group->settled_us = d->now_us + ANSWERS_MIN_US;
	group->ready_us = earlier(group->ready_us, d->now_us + answers_us);
	delivery_ticket_free(group->hello);
	group->hello = NULL;
}

static void settle(struct delivery *d, struct queue_group *group)
{
	group->settled_us = 0;
	tell_progress(d, group);
}

static u64 dispatch(struct delivery *d, struct queue_group *group)
{
	struct workers *workers = &group->workers;
	struct jobs *jobs = &group->jobs;
	u64 due_us = NEVER;
	struct worker *worker;

	if (!group->hello && group->settled_us)
		settle(d, group);
	if (group->omitted_us && group->omitted_us >= workers->since_us) {
		group->lost = LOST_UNKNOWN;
		group->omitted_us = 0;
	}
	if (group->lost && (worker = workers_next(d, workers, &due_us))) {
		worker_ping(d, worker, group->lost);
		group->lost = 0;
	}
	while (!TAILQ_EMPTY(&jobs->waiting) && (worker = workers_next(d, workers, &due_us)))
		worker_send(d, worker, jobs, TAILQ_FIRST(&jobs->waiting));
	history_trim(&d->history, d->now_us);
	return due_us;
}

static u64 expire_spare(struct delivery *d, struct queue_group *group)
{
	const struct job *job;

	while ((job = TAILQ_FIRST(&group->jobs.spare))) {
		if (d->now_us < job->event.published_us + PARKED_US)
			return job->event.published_us + PARKED_US;
		omit_first(d, group, &group->jobs.spare);
	}
	return NEVER;
}

/* Returns when to be called next. */
static u64 run_group(struct delivery *d, struct queue_group *group)
{
	u64 due_us = NEVER;

	if (d->now_us >= group->forget_us)
		queue_group_clear(d, group);
	if (group->members_sub || group->jobs.bytes || (group->known && group->omitted_us))
		find_members(d, group);
	if (workers_tend(d, &group->workers, &group->jobs))
		tell_progress(d, group);
	if (d->now_us < group->ready_us)
		due_us = group->ready_us;
	else if (group->workers.n)
		due_us = dispatch(d, group);
	if (d->now_us < group->settled_us)
		due_us = earlier(due_us, group->settled_us);
	else if (group->settled_us)
		settle(d, group);
	due_us = earlier(due_us, expire_spare(d, group));
	return earlier(due_us, earlier(workers_due_us(&group->workers), group->forget_us));
}

u64 queue_groups_run(struct delivery *d)
{
	struct queue_group *group, *next;
	u64 next_us = NEVER;

	for (group = LIST_FIRST(&d->direct.active); group; group = next) {
		u64 due_us = run_group(d, group);

		next = LIST_NEXT(group, link);
		if (due_us == NEVER && !group->hello &&
		    (!group->members_sub || group->asked_us != NEVER))
			deactivate(group);
		next_us = earlier(next_us, due_us);
	}
	return next_us;
}
