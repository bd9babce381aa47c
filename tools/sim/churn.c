// SPDX-License-Identifier: BSD-2-Clause
#include "sim/churn.h"

#include <stdlib.h>

#include "sim/progress.h"

#define WINDOW_US (60 * SEC)
#define STEP_US (100 * MSEC)
#define STEP_EVENTS 20

/* Each topic of the audit has an event a second. */
#define AUDIT_STEPS (SEC / STEP_US)

/* The cluster has healed when this many steps in a row miss nobody, however young. */
#define CLEAN_STEPS 10

struct change {
	u64 at_us;
	u32 node;
	bool up;
};

static struct hits hits_since(struct hits now, struct hits then)
{
	return (struct hits){ now.due - then.due, now.reached - then.reached };
}

static void close_window(struct churn *churn, const struct tally *tally,
			 const struct cluster *cluster)
{
	double subscribers = (double)(tally->subscribers - churn->at_start.subscribers);
	double relays = (double)(tally->relays - churn->at_start.relays);

	churn->elapsed_us = 0;
	if (!churn->due_us)
		return;
	churn->windows =
		xreallocarray(churn->windows, churn->n_windows + 1, sizeof(*churn->windows));
	churn->windows[churn->n_windows++] = (struct window_result){
		.start_s = (double)churn->start_us / SEC,
		.online = cluster->n_online,
		.hit_ratio = churn->reached_us / (double)churn->due_us,
		.overhead = relays / MAX(subscribers + relays, 1),
		.mean_hops = (double)(tally->hops - churn->at_start.hops) / MAX(subscribers, 1),
	};
	churn->due_us = 0;
	churn->reached_us = 0;
}

static void account(struct churn *churn, const struct tally *tally, const struct cluster *cluster,
		    u64 duration_us, struct hits hits)
{
	duration_us = MIN(duration_us, WINDOW_US - churn->elapsed_us);
	if (hits.due) {
		churn->due_us += duration_us;
		churn->reached_us += (double)hits.reached / (double)hits.due * (double)duration_us;
	}
	churn->elapsed_us += duration_us;
	if (churn->elapsed_us == WINDOW_US)
		close_window(churn, tally, cluster);
}

static void step_audit(struct churn *churn)
{
	audit_poll(&churn->audit);
	for (u32 i = (u32)(churn->steps++ % AUDIT_STEPS); i < churn->audit.n_topics;
	     i += AUDIT_STEPS)
		audit_publish(&churn->audit, i);
}

/* Returns the hits of everyone, the young included. */
static struct hits step(struct churn *churn, struct tally *tally, struct cluster *cluster,
			u64 duration_us)
{
	struct tally before = *tally;

	if (!churn->elapsed_us) {
		churn->at_start = before;
		churn->start_us = cluster_now_us(cluster);
	}
	tally_events(tally, cluster, STEP_EVENTS);
	carrier_run(&cluster->carrier, duration_us);
	churn->online_us += cluster->n_online * duration_us;
	account(churn, tally, cluster, duration_us, hits_since(tally->old, before.old));
	return hits_since(tally->all, before.all);
}

/*
 * Simulates a stretch without changes until the cluster has healed, or for a window. The rest is
 * skipped, and counts with the hit ratio of the last second.
 */
static void pass(struct churn *churn, struct tally *tally, struct cluster *cluster, u64 stretch_us,
		 u64 settle_us)
{
	struct hits recent[CLEAN_STEPS] = { 0 }, last = { 0 };
	u64 done_us = 0;

	for (size_t n = 0; done_us < MIN(stretch_us, MAX(settle_us, WINDOW_US)); n++) {
		u64 duration_us = MIN(STEP_US, stretch_us - done_us);
		struct hits *slot = &recent[n % CLEAN_STEPS];

		if (n >= CLEAN_STEPS && done_us >= settle_us && last.reached == last.due)
			break;
		last = hits_since(last, *slot);
		step_audit(churn);
		*slot = step(churn, tally, cluster, duration_us);
		last = (struct hits){ last.due + slot->due, last.reached + slot->reached };
		done_us += duration_us;
	}
	cluster->skipped_us += stretch_us - done_us;
	if (churn->elapsed_us)
		account(churn, tally, cluster, stretch_us - done_us, last);
}

/* Newcomers join through those who were there before them, if any were. */
static void arrive(struct cluster *cluster, u32 member, u32 n_before)
{
	cluster_start(cluster, member, n_before ? n_before : MIN(cluster->n_online, 1));
	cluster_subscribe(cluster, member);
}

void churn_flash_crowd(struct churn *churn, struct tally *tally, struct cluster *cluster, u32 first,
		       u32 end)
{
	u32 n_before = cluster->n_online;

	close_window(churn, tally, cluster);
	for (u32 member = first; member < end; member++)
		arrive(cluster, member, n_before);
	for (u64 done_us = 0; done_us < WINDOW_US; done_us += STEP_US) {
		step(churn, tally, cluster, STEP_US);
		progress("flash crowd: %d%%", (int)(100 * done_us / WINDOW_US));
	}
}

u32 *churn_founders(const struct trace *trace, u32 *n)
{
	u32 *founders = xcalloc(trace->n_nodes, sizeof(*founders));

	*n = 0;
	for (const struct period *period = trace->periods;
	     period < trace->periods + trace->n_periods && *n < trace->n_nodes &&
	     period->start_s <= trace->periods[0].start_s;
	     period++) {
		if (period->end_s > period->start_s)
			founders[(*n)++] = period->node;
	}
	return founders;
}

/* Departures come first, so nobody joins through a node that dies in the same instant. */
static int compare_changes(const void *left, const void *right)
{
	const struct change *a = left, *b = right;

	if (a->at_us != b->at_us)
		return a->at_us < b->at_us ? -1 : 1;
	return a->up != b->up ? a->up - b->up : (a->node > b->node) - (a->node < b->node);
}

static struct change *list_changes(const struct trace *trace, size_t *n)
{
	struct change *changes = xcalloc(2 * trace->n_periods, sizeof(*changes));

	*n = 0;
	for (size_t i = 0; i < trace->n_periods; i++) {
		const struct period *period = &trace->periods[i];
		u64 start_us = (u64)((period->start_s - trace->periods[0].start_s) * SEC);
		u64 end_us = (u64)((period->end_s - trace->periods[0].start_s) * SEC);

		if (end_us > start_us) {
			changes[(*n)++] = (struct change){ start_us, period->node, true };
			changes[(*n)++] = (struct change){ end_us, period->node, false };
		}
	}
	qsort(changes, *n, sizeof(*changes), compare_changes);
	return changes;
}

void churn_play(struct churn *churn, struct tally *tally, struct cluster *cluster,
		const struct trace *trace, u64 settle_us)
{
	size_t n;
	struct change *changes = list_changes(trace, &n);
	u32 n_before = cluster->n_online;

	audit_init(&churn->audit, cluster);

	/* The last instant is where the trace stops watching, not a time when everyone left. */
	for (size_t i = 0; i < n && changes[i].at_us < changes[n - 1].at_us; i++) {
		const struct change *change = &changes[i];

		if (!change->up && cluster->members[change->node].node)
			cluster_kill(cluster, change->node);
		n_before = MIN(n_before, cluster->n_online);
		if (change->up && !cluster->members[change->node].node)
			arrive(cluster, change->node, n_before);
		if (change[1].at_us == change->at_us)
			continue;
		pass(churn, tally, cluster, change[1].at_us - change->at_us, settle_us);
		n_before = cluster->n_online;
		progress("churn: %zu%%, %u nodes online", 100 * i / n, cluster->n_online);
	}
	/* A window that the end cuts short counts only if there is no other. */
	if (!churn->n_windows)
		close_window(churn, tally, cluster);
	churn->elapsed_us = churn->due_us = 0;
	churn->reached_us = 0;
	free(changes);
	churn->repair = json_object();
	audit_finish(&churn->audit, churn->repair, "churn");
	audit_free(&churn->audit);
}
