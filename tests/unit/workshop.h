/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Simulated clients for queue groups and requests: members that take jobs at a pace of their own
 * and answer those that are requests, and a book of what became of each job.
 */
#ifndef TESTS_WORKSHOP_H
#define TESTS_WORKSHOP_H

#include "sim/carrier.h"

#define WORKSHOP_JOBS 8192
#define WORKSHOP_MEMBERS 256
#define WORKSHOP_GROUPS 2

struct workshop_member {
	struct sim_host *host;
	struct delivery_member *handle; /* NULL once it has left */
	unsigned int group;
	unsigned int pace; /* jobs in each step */
	bool live;
	u64 lost; /* as it was told */
	size_t handed;
	size_t n_waiting;
	struct workshop_arrival {
		u32 job;
		struct event_header header;
	} * waiting;
};

struct workshop_job {
	struct sim_host *publisher;
	u8 handed[WORKSHOP_GROUPS];
	struct sim_host *first_host[WORKSHOP_GROUPS]; /* that handed it */
	bool is_request;
	u8 replies;
	u8 no_responders;
};

extern struct workshop {
	struct network network;
	struct carrier carrier;
	struct workshop_member members[WORKSHOP_MEMBERS];
	size_t n_members;
	struct workshop_job jobs[WORKSHOP_JOBS];
	u32 n_jobs;
} workshop;

void workshop_begin(u64 seed);
void workshop_end(void);

struct sim_host *workshop_start(const struct sim_start *how);

/* The groups are named by their numbers. */
struct workshop_member *workshop_join(struct sim_host *host, const char *pattern,
				      unsigned int group, unsigned int pace);
void workshop_leave(struct workshop_member *member);

/* Returns NULL if the publisher has to wait. */
struct workshop_job *workshop_publish(struct sim_host *host, const char *topic, size_t size,
				      bool is_request, struct delivery_ticket **ticket);

/* In steps of 10 ms. */
void workshop_run(u64 duration_us);

#endif
