// SPDX-License-Identifier: BSD-2-Clause
/* vine-sim: grows a cluster, lets it converge, and measures it at rest or under churn. */
#include <errno.h>
#include <malloc.h>
#include <sodium.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/log.h"
#include "sim/filters/trial.h"
#include "sim/progress.h"
#include "sim/report.h"
#include "sim/social/baseline.h"
#include "sim/social/draws.h"
#include "sim/social/invite.h"
#include "sim/social/social.h"
#include "sim/unbounded.h"

#define HEAP_BYTES_PER_NODE ((size_t)192 * 1024)

/*
 * Nodes are visited at random, so small pages cost a TLB miss at nearly every step. This stretches
 * the heap, which takes no memory until it is used, and asks for huge pages. It is only a hint.
 */
static void prefer_huge_pages(u32 n_nodes)
{
	size_t page = (size_t)sysconf(_SC_PAGESIZE), len = n_nodes * HEAP_BYTES_PER_NODE;
	u8 *heap;

	mallopt(M_MMAP_MAX, 0);
	mallopt(M_TRIM_THRESHOLD, -1);
	heap = malloc(len + page);
	if (heap)
		madvise(heap + page - (uintptr_t)heap % page, len, MADV_HUGEPAGE);
	free(heap);
}

/* Files list neighbours together, and the order of joining should not know of that. */
static u32 *shuffled_members(u32 n, struct rng *rng)
{
	u32 *members = xcalloc(n, sizeof(*members));

	draw_order(rng, members, n);
	return members;
}

static void simulate(struct results *results, struct cluster *cluster, const struct trace *trace,
		     const struct options *options)
{
	u32 n_nodes = cluster->workload->n_nodes, first_late = n_nodes - (u32)options->flash_crowd;
	u32 n = first_late;
	u32 *founders =
		options->churn ? churn_founders(trace, &n) : shuffled_members(n, &cluster->rng);
	struct churn *churn = &results->churn;
	u64 sent_bytes;

	if (options->invite)
		results->invited = invite_grow(cluster);
	else
		cluster_grow(cluster, founders, n);
	free(founders);
	results->rounds_to_converge = cluster_converge(cluster, options->rounds);
	if (!options->churn && !options->flash_crowd) {
		steady_measure(&results->steady, &results->tally, cluster, options);
		return;
	}
	sent_bytes = cluster_sent_bytes(cluster);
	if (options->churn)
		churn_play(churn, &results->tally, cluster, trace, options->settle_us);
	if (options->flash_crowd)
		churn_flash_crowd(churn, &results->tally, cluster, first_late, n_nodes);
	results->steady.control_bytes_per_node_s =
		(double)(cluster_sent_bytes(cluster) - sent_bytes) * SEC /
		(double)MAX(churn->online_us, 1);
}

static json_t *gossip_report(const struct workload *workload, const struct trace *trace,
			     const struct options *options)
{
	struct results results = { 0 };
	struct cluster cluster;
	json_t *report;

	prefer_huge_pages(workload->n_nodes);
	cluster_init(&cluster, workload, options);
	simulate(&results, &cluster, trace, options);
	progress_clear();
	if (!results.tally.events)
		log_warn("no events were published: no topic has a subscriber to hear them");
	else if (2 * results.tally.all.reached < results.tally.all.due)
		log_warn("most subscribers were not reached, so the other figures mean little");
	report = report_make(&results, &cluster, options);
	if (workload->is_graph && !options->churn && !options->flash_crowd)
		social_measure(report, &cluster, options);
	free(results.churn.windows);
	json_decref(results.churn.repair);
	tally_free(&results.tally);
	cluster_free(&cluster);
	return report;
}

static int print(json_t *report, const struct options *options)
{
	bool printed = report && report_print(report, options->json);

	if (report && !printed)
		log_error("cannot write the report: %s", strerror(errno));
	json_decref(report);
	return printed ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int run(const struct workload *workload, const struct trace *trace,
	       const struct options *options)
{
	json_t *report;

	if (workload->n_nodes < MAX(trace->n_nodes, 1) + options->flash_crowd) {
		log_error("the workload has %u nodes, too few for %s", workload->n_nodes,
			  options->churn ? "the trace" : "a cluster and that flash crowd");
		return EXIT_FAILURE;
	}
	if (workload->n_nodes < options->sites) {
		log_error("the workload has %u nodes, too few for --sites %u", workload->n_nodes,
			  (u32)options->sites);
		return EXIT_FAILURE;
	}
	if (options->overlay->baseline)
		report = baseline_report(workload, options);
	else
		report = options->overlay->unbounded ? unbounded_report(workload)
						     : gossip_report(workload, trace, options);
	return print(report, options);
}

int main(int argc, char **argv)
{
	int status = EXIT_FAILURE;
	struct trace trace = { 0 };
	struct workload workload;
	struct options options;

	options_parse(&options, argc, argv);
	if (sodium_init() < 0 || (options.churn && trace_read(&trace, options.churn)))
		return EXIT_FAILURE;
	if (options.overlay->filters)
		return print(trial_report(&options), &options);
	if (!workload_make(&workload, &options,
			   (u32)(MAX(options.nodes, trace.n_nodes) + options.flash_crowd))) {
		status = run(&workload, &trace, &options);
		workload_free(&workload);
	}
	trace_free(&trace);
	return status;
}
