// SPDX-License-Identifier: BSD-2-Clause
#include "workshop.h"

#include <stdlib.h>

#include "unit.h"

#define STEP_US (10 * MSEC)
#define MAX_SIZE (2 * MIB)

struct workshop workshop;

static u32 job_in(const struct record *record)
{
	u32 job;

	assert_true(record->payload_len >= sizeof(job));
	memcpy(&job, record->payload, sizeof(job));
	assert_true(job < workshop.n_jobs);
	for (size_t i = sizeof(job); i < record->payload_len; i++)
		assert_int_equal(record->payload[i], (u8)job);
	return job;
}

static void on_live(struct sim_host *host, void *cookie)
{
	struct workshop_member *member = cookie;

	(void)host;
	if (member)
		member->live = true;
}

static void on_job(struct sim_host *host, void *cookie, const struct events *event)
{
	struct workshop_member *member = cookie;
	struct workshop_arrival *arrival;
	struct record body;

	if (!member)
		return;
	assert_ptr_equal(member->host, host);
	assert_non_null(member->handle);
	assert_int_equal(event->n, 1);
	member->waiting = xreallocarray(member->waiting, ++member->n_waiting, sizeof(*arrival));
	arrival = &member->waiting[member->n_waiting - 1];
	body = record_unwrap(event->records, &arrival->header);
	arrival->job = job_in(&body);
	assert_int_equal(arrival->header.is_request, workshop.jobs[arrival->job].is_request);
}

static void on_gap(struct sim_host *host, void *cookie, const struct source *source, u64 lost)
{
	struct workshop_member *member = cookie;

	(void)host, (void)source;
	if (member && __builtin_add_overflow(member->lost, lost, &member->lost))
		member->lost = LOST_UNKNOWN;
}

static void on_reply(struct sim_host *host, const struct return_address *to,
		     const struct events *event)
{
	struct workshop_job *job = &workshop.jobs[to->request];

	assert_ptr_equal(job->publisher, host);
	if (event)
		assert_int_equal(job_in(event->records), to->request);
	(*(event ? &job->replies : &job->no_responders))++;
}

static void on_filtered(struct sim_host *host, const struct events *event)
{
	(void)host, (void)event;
	fail_msg("no event has attributes");
}

void workshop_begin(u64 seed)
{
	memset(&workshop, 0, sizeof(workshop));
	network_init(&workshop.network, seed);
	workshop.network.config.table_size = 4;
	carrier_init(&workshop.carrier, &workshop.network);
	workshop.carrier.on_live = on_live;
	workshop.carrier.on_events = on_job;
	workshop.carrier.on_gap = on_gap;
	workshop.carrier.on_reply = on_reply;
	workshop.carrier.on_filtered = on_filtered;
}

void workshop_end(void)
{
	assert_int_equal(workshop.network.malformed, 0);
	for (size_t i = 0; i < workshop.n_members; i++) {
		assert_int_equal(delivery_stats(workshop.members[i].host->delivery).bad_payload, 0);
		free(workshop.members[i].waiting);
	}
	carrier_free(&workshop.carrier);
	network_free(&workshop.network);
}

struct sim_host *workshop_start(const struct sim_start *how)
{
	return carrier_host(&workshop.carrier, network_start(&workshop.network, how));
}

struct workshop_member *workshop_join(struct sim_host *host, const char *pattern,
				      unsigned int group, unsigned int pace)
{
	struct workshop_member *member = &workshop.members[workshop.n_members++];
	const char name[] = { (char)('0' + group), 0 };

	assert_true(workshop.n_members <= WORKSHOP_MEMBERS);
	*member = (struct workshop_member){ host, .group = group, .pace = pace };
	member->handle = delivery_join(host->delivery, pattern, name, member, sim_host_enter(host));
	assert_non_null(member->handle);
	return member;
}

void workshop_leave(struct workshop_member *member)
{
	delivery_leave(member->host->delivery, member->handle, sim_host_enter(member->host));
	member->handle = NULL;
}

struct workshop_job *workshop_publish(struct sim_host *host, const char *topic, size_t size,
				      bool is_request, struct delivery_ticket **ticket)
{
	static u8 payload[MAX_SIZE], wrapped[MAX_SIZE + RECORD_MAX_HEADER];
	struct record record = { .payload = payload, .payload_len = MAX(size, sizeof(u32)) };
	struct event_header header = { true, { .request = workshop.n_jobs }, NULL, 0 };
	struct workshop_job *job = &workshop.jobs[workshop.n_jobs];
	u64 now_us = sim_host_enter(host);
	bool taken;

	assert_true(workshop.n_jobs < WORKSHOP_JOBS);
	memset(payload, (u8)workshop.n_jobs, size);
	memcpy(payload, &workshop.n_jobs, sizeof(u32));
	*job = (struct workshop_job){ host, .is_request = is_request };
	if (is_request) {
		taken = delivery_own_address(host->delivery, &header.reply_to, now_us);
		record = record_wrap(wrapped, &header, &record);
		taken = taken && delivery_request(host->delivery, topic, &record, &header.reply_to,
						  ticket, now_us);
	} else {
		taken = delivery_publish(host->delivery, topic, &record, 1, false, ticket, now_us);
	}
	workshop.n_jobs += taken;
	return taken ? job : NULL;
}

static void work(struct workshop_member *member)
{
	struct sim_host *host = member->host;
	size_t n = 0;

	for (; n < MIN(member->pace, member->n_waiting); n++) {
		const struct workshop_arrival *arrival = &member->waiting[n];
		struct record reply = { .payload = (const u8 *)&arrival->job,
					.payload_len = sizeof(arrival->job) };
		struct workshop_job *job = &workshop.jobs[arrival->job];

		if (job->is_request && !delivery_reply(host->delivery, &arrival->header.reply_to,
						       &reply, NULL, sim_host_enter(host)))
			break;
		if (!job->handed[member->group]++)
			job->first_host[member->group] = host;
	}
	if (!n)
		return;
	delivery_handed(host->delivery, member->handle, n, sim_host_enter(host));
	member->handed += n;
	member->n_waiting -= n;
	memmove(member->waiting, member->waiting + n, member->n_waiting * sizeof(*member->waiting));
}

void workshop_run(u64 duration_us)
{
	for (u64 end_us = workshop.network.now_us + duration_us;
	     workshop.network.now_us < end_us;) {
		carrier_run(&workshop.carrier, STEP_US);
		for (size_t i = 0; i < workshop.n_members; i++) {
			struct workshop_member *member = &workshop.members[i];
			const struct sim_node *node = member->host->node;

			if (member->handle && node->overlay &&
			    node->paused_until_us <= workshop.network.now_us)
				work(member);
		}
	}
}
