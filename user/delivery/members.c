// SPDX-License-Identifier: BSD-2-Clause
#include "delivery/members.h"

#include <stdlib.h>

#include "delivery/inbox.h"
#include "delivery/jobs.h"
#include "delivery/subscribe.h"
#include "delivery/ticket.h"
#include "overlay/gosskip/gosskip.h"

/* An ack waits this long, or until this many jobs have been handed, so that it covers many. */
#define ACK_DELAY_US MSEC
#define ACK_JOBS 64

/* A member goes live after this long even if some publisher has not confirmed its announcement. */
#define ANNOUNCE_US SEC

/* A term that has been quiet for this long is forgotten. Its publisher gave it up long before. */
#define TERM_LIFE_US (60 * SEC)

/* At these bounds a member refuses jobs, which go to others. */
#define MAX_UNHANDED 262144
#define MAX_TERMS 65536

/* The jobs that one publisher has sent to one member in their present term: see direct.h. */
struct member_term {
	struct direct_address publisher;
	u64 number;
	u64 received, accepted, handed, acknowledged;
	struct job_list late; /* received when the lease had run out, and not yet accepted */
	u64 used_us;
	size_t n_runs;
	bool closed;
};

/* Consecutive jobs of one term that wait to be handed. A member's runs are in order of delivery. */
struct member_run {
	TAILQ_ENTRY(member_run) link;
	struct member_term *term;
	u64 number; /* of the term, which a later one may have replaced */
	size_t n;
};

struct delivery_member {
	u64 id;
	u64 group;
	u64 joined_us;
	void *cookie;
	struct delivery_sub *sub; /* to the hellos */
	struct timer timer;

	/* These are used until the member is live. */
	LIST_ENTRY(delivery_member) in_joining;
	struct delivery_ticket *announcement;
	u64 announced_us;
	bool live;

	struct map terms; /* by the publisher's epoch */
	TAILQ_HEAD(member_runs, member_run) runs;
	size_t unhanded;
	char pattern[];
};

static struct direct status_of(const struct delivery *d, const struct delivery_member *member)
{
	struct direct status = { DIRECT_STATUS, .group = member->group, .member = member->id,
				 .clock_us = d->now_us, .age_us = d->now_us - member->joined_us };

	memcpy(status.site, d->direct.site, sizeof(status.site));
	return status;
}

static void acknowledge(struct delivery *d, const struct delivery_member *member,
			struct member_term *term, u8 flags)
{
	struct direct status = status_of(d, member);

	status.term = term->number;
	status.seq = term->accepted;
	status.handed = term->acknowledged = term->handed;
	status.flags = flags | (term->closed ? STATUS_CLOSED : 0) |
		       (TAILQ_EMPTY(&term->late) ? 0 : STATUS_LATE);
	inbox_send(d, term->publisher, &status, NULL);
}

static void announce(struct delivery *d, const struct delivery_member *member, u8 flags,
		     struct delivery_ticket **ticket)
{
	struct direct status = status_of(d, member);

	status.flags = flags;
	inbox_broadcast(d, INTERNAL_MEMBERS, &status, ticket);
}

static bool is_announced(const struct delivery_member *member)
{
	return member->announced_us != NEVER;
}

struct delivery_member *delivery_join(struct delivery *d, const char *pattern, const char *queue,
				      void *cookie, u64 now_us)
{
	size_t size = strlen(pattern) + 1;
	struct delivery_member *member;
	struct filter_template form;
	u64 group;

	d->now_us = now_us;
	order_queue_template(&form, pattern, queue);
	if (!gosskip_admits_queue(d->gosskip, &form, &group))
		return NULL;
	member = xmalloc(sizeof(*member) + size);
	*member = (struct delivery_member){ .id = ++d->direct.last_member,
					    .group = group,
					    .joined_us = now_us,
					    .cookie = cookie,
					    .announced_us = NEVER };
	memcpy(member->pattern, pattern, size);
	TAILQ_INIT(&member->runs);
	map_put(&d->direct.members, member->id, member);
	LIST_INSERT_HEAD(&d->direct.joining, member, in_joining);
	member->sub = subscribe_internal(d, INTERNAL_HELLOS, group, &form);
	inbox_open(d);
	return member;
}

static void drop_late(struct member_term *term)
{
	for (struct job *job = TAILQ_FIRST(&term->late), *next; job; job = next) {
		next = TAILQ_NEXT(job, link);
		free(job);
	}
	TAILQ_INIT(&term->late);
}

static void term_free(struct delivery_member *member, struct member_term *term)
{
	drop_late(term);
	free(map_del(&member->terms, term->publisher.epoch));
}

static void member_free(struct delivery *d, struct delivery_member *member)
{
	struct member_run *run, *next;
	struct member_term *term;

	for (run = TAILQ_FIRST(&member->runs); run; run = next) {
		next = TAILQ_NEXT(run, link);
		free(run);
	}
	if (!member->live)
		LIST_REMOVE(member, in_joining);
	delivery_ticket_free(member->announcement);
	map_for_each(&member->terms, term)
		term_free(member, term);
	map_clear(&member->terms);
	timer_set(&d->direct.member_timers, &member->timer, NEVER);
	free(map_del(&d->direct.members, member->id));
}

void delivery_leave(struct delivery *d, struct delivery_member *member, u64 now_us)
{
	struct member_term *term;

	d->now_us = now_us;
	map_for_each(&member->terms, term)
		acknowledge(d, member, term, STATUS_GONE);
	if (is_announced(member))
		announce(d, member, STATUS_GONE, NULL);
	delivery_unsubscribe(d, member->sub, now_us);
	member_free(d, member);
}

void delivery_handed(struct delivery *d, struct delivery_member *member, size_t n, u64 now_us)
{
	struct member_run *run = TAILQ_FIRST(&member->runs), *next;

	d->now_us = now_us;
	for (; n && run; run = next) {
		struct member_term *term = run->term;
		size_t taken = MIN(n, run->n);

		n -= taken;
		run->n -= taken;
		member->unhanded -= taken;
		term->handed += run->number == term->number ? taken : 0;
		term->used_us = now_us;
		if (term->handed >= term->acknowledged + ACK_JOBS)
			acknowledge(d, member, term, 0);
		next = TAILQ_NEXT(run, link);
		if (!run->n) {
			term->n_runs--;
			TAILQ_REMOVE(&member->runs, run, link);
			free(run);
		}
	}
	timer_advance(&d->direct.member_timers, &member->timer, now_us + ACK_DELAY_US);
}

static void tell_loss(struct delivery *d, const struct delivery_member *member,
		      const struct direct *message, const struct events *event)
{
	struct source source = { member->pattern, event->source.origin, message->from.epoch };

	d->stats.lost += message->lost == LOST_UNKNOWN ? 0 : message->lost;
	d->ops->gap(d->ctx, member->cookie, &source, message->lost);
}

void members_on_hello(struct delivery *d, const struct direct *hello, const struct events *event)
{
	const struct delivery_member *member;

	map_for_each(&d->direct.members, member) {
		struct direct status;

		if (member->group != hello->group || !is_announced(member))
			continue;
		if (hello->lost)
			tell_loss(d, member, hello, event);
		status = status_of(d, member);
		inbox_send(d, hello->from, &status, NULL);
	}
}

/* A publisher's messages come in order, so any other term than its last is a new one. */
static struct member_term *term_of(struct delivery *d, struct delivery_member *member,
				   const struct direct *message)
{
	struct member_term *term = map_get(&member->terms, message->from.epoch);

	if (!term && member->terms.count == MAX_TERMS)
		return NULL;
	if (!term) {
		term = xcalloc(1, sizeof(*term));
		TAILQ_INIT(&term->late);
		map_put(&member->terms, message->from.epoch, term);
		timer_advance(&d->direct.member_timers, &member->timer, d->now_us + TERM_LIFE_US);
	}
	if (term->number != message->term) {
		drop_late(term);
		*term = (struct member_term){ .number = message->term, .n_runs = term->n_runs };
		TAILQ_INIT(&term->late);
	}
	term->publisher = message->from;
	term->used_us = d->now_us;
	return term;
}

static void accept_job(struct delivery *d, struct delivery_member *member, struct member_term *term,
		       const struct events *event)
{
	struct member_run *run = TAILQ_LAST(&member->runs, member_runs);

	if (!run || run->term != term || run->number != term->number) {
		run = xmalloc(sizeof(*run));
		*run = (struct member_run){ .term = term, .number = term->number };
		TAILQ_INSERT_TAIL(&member->runs, run, link);
		term->n_runs++;
	}
	run->n++;
	term->accepted++;
	member->unhanded++;
	d->stats.delivered++;
	d->ops->deliver(d->ctx, member->cookie, event);
}

static void accept_late(struct delivery *d, struct delivery_member *member,
			struct member_term *term, const char *origin)
{
	struct job *job;

	TAILQ_FOREACH(job, &term->late, link) {
		job->event.source.origin = origin;
		accept_job(d, member, term, &job->event);
	}
	drop_late(term);
}

/* A job whose lease has ended may have gone to another member, so it waits for a new lease. */
static void take_job(struct delivery *d, struct delivery_member *member, struct member_term *term,
		     const struct direct *message, struct events event)
{
	event.source.epoch = message->numbers[0];
	event.seq = message->numbers[1];
	term->received++;
	if (d->now_us <= message->clock_us) {
		accept_job(d, member, term, &event);
	} else {
		struct job *job = job_new(&event);

		TAILQ_INSERT_TAIL(&term->late, job, link);
	}
}

static bool is_acceptable(const struct delivery_member *member, const struct member_term *term,
			  const struct direct *message)
{
	return message->seq == term->received &&
	       (message->kind == DIRECT_PING ||
		member->unhanded + term->received - term->accepted < MAX_UNHANDED);
}

void members_deny(struct delivery *d, const struct direct *message)
{
	/*
	 * A member of an earlier run is named as 0, since its number may belong to a new member
	 * now.
	 */
	u64 member = message->to == d->self.epoch ? message->member : 0;
	struct direct status = { DIRECT_STATUS, .group = message->group, .member = member,
				 .term = message->term, .flags = STATUS_GONE };

	inbox_send(d, message->from, &status, NULL);
}

void members_receive(struct delivery *d, const struct direct *message, const struct events *event)
{
	struct delivery_member *member = map_get(&d->direct.members, message->member);
	struct member_term *term = member ? term_of(d, member, message) : NULL;
	bool closes = term && !term->closed && !is_acceptable(member, term, message);

	if (!term) {
		members_deny(d, message);
		return;
	}
	term->closed |= closes;
	if (closes)
		drop_late(term);
	if (message->lost)
		tell_loss(d, member, message, event);
	if (d->now_us <= message->clock_us)
		accept_late(d, member, term, event->source.origin);
	if (closes || message->kind == DIRECT_PING)
		acknowledge(d, member, term, 0);
	else if (!term->closed)
		take_job(d, member, term, message, *event);
}

void members_announce_all(struct delivery *d)
{
	const struct delivery_member *member;

	map_for_each(&d->direct.members, member) {
		if (is_announced(member))
			announce(d, member, 0, NULL);
	}
}

/*
 * A member subscribes to hellos before it announces itself, and a publisher subscribes to
 * announcements before it says hello. So at least one of the two hears the other.
 */
static u64 go_on_joining(struct delivery *d, struct delivery_member *member)
{
	if (!is_announced(member)) {
		if (!subscription_is_routed(member->sub) || !inbox_open(d))
			return NEVER;
		announce(d, member, 0, &member->announcement);
		member->announced_us = d->now_us;
	}
	if (!ticket_check(d, member->announcement) &&
	    d->now_us < member->announced_us + ANNOUNCE_US)
		return member->announced_us + ANNOUNCE_US;
	if (subscription_is_live(member->sub)) {
		LIST_REMOVE(member, in_joining);
		member->live = true;
		d->ops->live(d->ctx, member->cookie);
	}
	return NEVER;
}

static void tend_terms(struct delivery *d, struct delivery_member *member)
{
	struct member_term *term;

	map_for_each(&member->terms, term) {
		if (term->handed > term->acknowledged)
			acknowledge(d, member, term, 0);
		else if (!term->n_runs && d->now_us >= term->used_us + TERM_LIFE_US)
			term_free(member, term);
	}
	if (member->terms.count)
		timer_set(&d->direct.member_timers, &member->timer, d->now_us + TERM_LIFE_US);
}

u64 members_run(struct delivery *d)
{
	struct delivery_member *member, *next;
	u64 due_us = NEVER;
	struct timer *timer;

	for (member = LIST_FIRST(&d->direct.joining); member; member = next) {
		next = LIST_NEXT(member, in_joining);
		due_us = earlier(due_us, go_on_joining(d, member));
	}
	while ((timer = timers_pop(&d->direct.member_timers, d->now_us)))
		tend_terms(d, container_of(timer, struct delivery_member, timer));
	return earlier(due_us, timers_next_us(&d->direct.member_timers));
}

void members_free(struct delivery *d)
{
	struct delivery_member *member;

	map_for_each(&d->direct.members, member)
		member_free(d, member);
	map_clear(&d->direct.members);
	timers_clear(&d->direct.member_timers);
}
