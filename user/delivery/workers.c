// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/workers.h"

#include <stdlib.h>

#include "delivery/inbox.h"

/* Further members of a group get no jobs from this node. */
#define MAX_WORKERS 4096

/* The most that a worker may have been sent and not yet have handed to its client. */
#define WINDOW_JOBS 256
#define WINDOW_BYTES MIB

/* A worker with this much unsent gets no more: jobs queued for a slow link can go to no other. */
#define BACKLOG_BYTES (64 * KIB)

/* Jobs wait for the turn of a worker whose window is full, until its oldest job is this old. */
#define LAG_US (250 * MSEC)

/*
 * A busy worker that is silent is first pinged, then passed over, and then given up. Pings are
 * counted as well as time, so that a pause of this node is not held against the worker. Jobs and
 * answers may be slow on their way, so a worker is not given up while its host acknowledges chunks.
 */
#define PING_US (500 * MSEC)
#define SILENT_US SEC
#define PATIENCE_US (3 * SEC)
#define PATIENCE_PINGS 4

/* A worker's patience_us grows up to this while its jobs arrive after their leases have ended. */
#define MAX_PATIENCE_US (30 * SEC)

/* A lease ends this long before we give up, to leave time for the ack of a last-moment job. */
#define LEASE_MARGIN_US SEC

struct worker {
	struct direct_address host;
	u64 group;
	u64 member;
	char site[VINE_MAX_SITE + 1];
	u64 joined_us;
	u64 clock_ahead_us; /* its clock minus ours, modulo 2^64; too low by the transit time */
	u64 rtt_us;	    /* the least from a job to its acknowledgement, or 0 */
	bool leaving;

	/* The present term. It is over when no jobs are left. */
	u64 term;
	u64 sent, accepted, handed;
	struct job_list jobs;
	size_t bytes;
	bool closed;
	u64 heard_us, pinged_us, give_up_us, patience_us;
	u64 acked; /* see inbox_acked() */
	unsigned int pings;
};

void workers_init(struct workers *workers, u64 group)
{
	*workers = (struct workers){ group, .lapsed_since_us = NEVER, .since_us = NEVER };
}

static bool is_busy(const struct worker *worker)
{
	return worker->sent > worker->handed;
}

/* Puts the worker's jobs from that number on back at the front of the waiting list. */
static void take_back(struct worker *worker, struct jobs *jobs, u64 from)
{
	for (; worker->sent > MAX(from, worker->handed); worker->sent--) {
		struct job *job = TAILQ_LAST(&worker->jobs, job_list);

		TAILQ_REMOVE(&worker->jobs, job, link);
		TAILQ_INSERT_HEAD(&jobs->waiting, job, link);
		worker->bytes -= job->bytes;
	}
}

static void worker_remove(struct workers *workers, struct jobs *jobs, size_t at)
{
	take_back(workers->all[at], jobs, 0);
	free(workers->all[at]);
	workers->all[at] = workers->all[--workers->n];
	workers->since_us = workers->lapsed_since_us;
	for (size_t i = 0; i < workers->n; i++)
		workers->since_us = MIN(workers->since_us, workers->all[i]->joined_us);
}

void workers_clear(struct workers *workers, struct jobs *jobs)
{
	while (workers->n)
		worker_remove(workers, jobs, workers->n - 1);
	free(workers->all);
	workers_init(workers, workers->group);
}

/* The turn starts anywhere, or publishers of one event each would all choose the same member. */
static void worker_add(struct delivery *d, struct workers *workers, struct jobs *jobs,
		       const struct direct *status, u64 sent_us)
{
	struct worker *worker = xmalloc(sizeof(*worker));

	*worker = (struct worker){ status->from, status->group, status->member,
				   .joined_us = sent_us - MIN(sent_us, status->age_us) };
	memcpy(worker->site, status->site, sizeof(worker->site));
	TAILQ_INIT(&worker->jobs);
	workers->all = xreallocarray(workers->all, workers->n + 1, sizeof(struct worker *));
	workers->all[workers->n++] = worker;
	workers->turn = rng_below(&d->rng, workers->n);
	if (worker->joined_us < workers->since_us) {
		workers->since_us = worker->joined_us;
		jobs_owe_since(jobs, workers->since_us);
	}
}

static void renew(const struct delivery *d, struct worker *worker)
{
	worker->pings = 0;
	worker->give_up_us = MAX(worker->give_up_us, d->now_us + worker->patience_us);
}

static void take_ack(struct delivery *d, struct worker *worker, struct jobs *jobs,
		     const struct direct *status)
{
	for (; worker->handed < MIN(status->handed, worker->sent); worker->handed++) {
		const struct job *job = TAILQ_FIRST(&worker->jobs);

		worker->rtt_us = MIN(worker->rtt_us ?: NEVER, 1 + d->now_us - job->sent_us);
		worker->bytes -= job->bytes;
		jobs_drop_first(d, jobs, &worker->jobs);
	}
	if (status->flags & STATUS_CLOSED) {
		worker->closed = true;
		take_back(worker, jobs, status->seq);
	}
	if (status->flags & STATUS_LATE)
		worker->patience_us = MIN(worker->patience_us + PING_US, MAX_PATIENCE_US);
	worker->accepted = status->seq;
	worker->heard_us = worker->pinged_us = d->now_us;
	renew(d, worker);
}

/* A restarted daemon reports its earlier run's member as 0, so that is matched by the term. */
static bool is_about(const struct direct *status, const struct worker *worker)
{
	if (!status->member)
		return status->term && status->term == worker->term;
	return status->from.epoch == worker->host.epoch && status->member == worker->member;
}

void workers_on_status(struct delivery *d, struct workers *workers, struct jobs *jobs,
		       const struct direct *status, u64 sent_us)
{
	bool gone = status->flags & STATUS_GONE;
	struct worker *worker;
	size_t at = 0;

	while (at < workers->n && !is_about(status, workers->all[at]))
		at++;
	if (at == workers->n && (gone || at == MAX_WORKERS))
		return;
	if (at == workers->n)
		worker_add(d, workers, jobs, status, sent_us);
	worker = workers->all[at];
	worker->clock_ahead_us = status->clock_us - sent_us;
	if (status->term && status->term == worker->term)
		take_ack(d, worker, jobs, status);

	/* A member's broadcast that it is gone may overtake its last ack, so wait for that. */
	worker->leaving |= gone;
	if (worker->leaving && ((gone && status->to) || !is_busy(worker)))
		worker_remove(workers, jobs, at);
}

static struct direct message_for(const struct worker *worker, enum direct_kind kind)
{
	return (struct direct){ kind,
				.group = worker->group,
				.member = worker->member,
				.term = worker->term,
				.seq = worker->sent,
				.clock_us = worker->give_up_us - LEASE_MARGIN_US +
					    worker->clock_ahead_us };
}

void worker_ping(struct delivery *d, struct worker *worker, u64 lost)
{
	struct direct ping = message_for(worker, DIRECT_PING);

	ping.lost = lost;
	inbox_send(d, worker->host, &ping, NULL);
	worker->pinged_us = d->now_us;
	worker->pings++;
}

/*
 * Extends a silent worker's time if its host has acknowledged more chunks since the last ping. The
 * first check after a status does not count, as those acks may be older than the status.
 */
static void watch_host(struct delivery *d, struct worker *worker)
{
	u64 acked = inbox_acked(d, worker->host.node);

	if (acked > worker->acked && worker->pinged_us > worker->heard_us) {
		renew(d, worker);
		if (worker->accepted < worker->sent)
			d->direct.job_left_us = d->now_us;
	}
	worker->acked = acked ?: worker->acked;
}

bool workers_tend(struct delivery *d, struct workers *workers, struct jobs *jobs)
{
	size_t before = workers->n;

	for (size_t i = workers->n; i--;) {
		struct worker *worker = workers->all[i];

		if (!is_busy(worker) || d->now_us < worker->pinged_us + PING_US)
			continue;
		watch_host(d, worker);
		if (worker->pings < PATIENCE_PINGS || d->now_us < worker->give_up_us) {
			worker_ping(d, worker, 0);
			continue;
		}
		/* If the member is alive, its answers to the pings will add it again. */
		workers->lapsed_since_us = MIN(workers->lapsed_since_us, worker->joined_us);
		worker_remove(workers, jobs, i);
	}
	return workers->n < before;
}

u64 workers_due_us(const struct workers *workers)
{
	u64 due_us = NEVER;

	for (size_t i = 0; i < workers->n; i++) {
		if (is_busy(workers->all[i]))
			due_us = earlier(due_us, workers->all[i]->pinged_us + PING_US);
	}
	return due_us;
}

bool workers_lack_jobs(const struct workers *workers)
{
	for (size_t i = 0; i < workers->n; i++) {
		const struct worker *worker = workers->all[i];

		if (is_busy(worker) && worker->accepted < worker->sent)
			return true;
	}
	return false;
}

static bool is_available(const struct delivery *d, const struct worker *worker)
{
	return !worker->leaving &&
	       (!is_busy(worker) || (!worker->closed && d->now_us < worker->heard_us + SILENT_US));
}

/* A daemon that is stopping ignores the window, so that all its jobs reach the members. */
static bool has_room(const struct delivery *d, const struct worker *worker)
{
	if (is_busy(worker) && inbox_backlog(d, worker->host.node) >= BACKLOG_BYTES)
		return false;
	return d->draining ||
	       (worker->sent - worker->handed < WINDOW_JOBS && worker->bytes < WINDOW_BYTES);
}

/*
 * This node's own site if it has an available worker, and otherwise the quickest worker's site. A
 * worker that has not been measured counts as quickest, so that each is tried once.
 */
static const char *nearest_site(const struct delivery *d, const struct workers *workers)
{
	const struct worker *best = NULL;

	for (size_t i = 0; i < workers->n; i++) {
		const struct worker *worker = workers->all[(workers->turn + i) % workers->n];

		if (!is_available(d, worker))
			continue;
		if (!strcmp(worker->site, d->direct.site))
			return worker->site;
		if (!best || worker->rtt_us < best->rtt_us)
			best = worker;
	}
	return best ? best->site : NULL;
}

/* The next worker in turn in that site, or in any if NULL. It may be full but worth waiting for. */
static struct worker *next_in(const struct delivery *d, struct workers *workers, const char *site)
{
	for (size_t i = 0; i < workers->n; i++) {
		size_t at = (workers->turn + i) % workers->n;
		struct worker *worker = workers->all[at];

		if (!is_available(d, worker) || (site && strcmp(worker->site, site) != 0))
			continue;
		if (has_room(d, worker)) {
			workers->turn = at + 1;
			return worker;
		}
		if (d->now_us < TAILQ_FIRST(&worker->jobs)->sent_us + LAG_US)
			return worker;
	}
	return NULL;
}

struct worker *workers_next(struct delivery *d, struct workers *workers, u64 *due_us)
{
	struct worker *worker =
		next_in(d, workers, nearest_site(d, workers)) ?: next_in(d, workers, NULL);

	if (!worker || has_room(d, worker))
		return worker;
	*due_us = earlier(*due_us, TAILQ_FIRST(&worker->jobs)->sent_us + LAG_US);
	return NULL;
}

static void begin_term(struct delivery *d, struct worker *worker)
{
	worker->term = ++d->direct.last_term;
	worker->sent = worker->accepted = worker->handed = worker->give_up_us = 0;
	worker->heard_us = worker->pinged_us = d->now_us;
	worker->patience_us = PATIENCE_US;
	worker->closed = false;
	renew(d, worker);
}

void worker_send(struct delivery *d, struct worker *worker, struct jobs *jobs, struct job *job)
{
	const struct events *event = &job->event;
	struct direct message;

	if (!is_busy(worker))
		begin_term(d, worker);
	TAILQ_REMOVE(&jobs->waiting, job, link);
	TAILQ_INSERT_TAIL(&worker->jobs, job, link);
	job->sent_us = d->direct.job_left_us = d->now_us;
	worker->bytes += job->bytes;

	message = message_for(worker, DIRECT_JOB);
	memcpy(message.topic, event->source.topic, strlen(event->source.topic) + 1);
	message.numbers[0] = event->source.epoch;
	message.numbers[1] = event->seq;
	message.record = job->record;
	inbox_send(d, worker->host, &message, NULL);
	worker->sent++;
}
