// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/social.h"

#include <stdlib.h>
#include <sys/resource.h>

#include "base/log.h"
#include "sim/flood.h"
#include "sim/progress.h"
#include "sim/social/away.h"
#include "sim/social/census.h"

/* What is known of a node of the network, by its index there. */
struct traced_node {
	u32 member;
	u32 visit; /* in the last flood that reached it */
};

static void trace_flood(struct census_tree *tree, struct traced_node *traced,
			const struct sim_node *publisher, u64 topic)
{
	tree->count = 0;
	for (const struct sim_node *node = publisher; node; node = node->flood_next) {
		const struct route *route = routes_match(&node->routes, topic, 0);

		traced[node->index].visit = tree->count;
		tree->visits[tree->count++] = (struct visit){
			.node = traced[node->index].member,
			.parent = node->flood_from ? traced[node->flood_from->index].visit : 0,
			.passes_by = !route || !route->local,
		};
	}
}

static void add_feeds(json_t *report, struct cluster *cluster, const struct options *options)
{
	const struct workload *w = cluster->workload;
	struct traced_node *traced = xcalloc(cluster->network.n_nodes, sizeof(*traced));
	struct census_tree tree = { .visits = xcalloc(w->n_nodes, sizeof(*tree.visits)) };
	struct census census;

	census_init(&census, w, options);
	for (u32 i = 0; i < w->n_nodes; i++)
		traced[cluster->members[i].node->index].member = i;
	for (u32 feed = 0; feed < w->n_nodes; feed++) {
		if (!lists_count(&w->subscribers_of, feed))
			continue;
		flood_tree(cluster->members[feed].node, w->topic_ids[feed]);
		trace_flood(&tree, traced, cluster->members[feed].node, w->topic_ids[feed]);
		census_add(&census, feed, &tree);
		progress("posting: %u of %u feeds", feed + 1, w->n_nodes);
	}
	census_report(report, &census);
	census_free(&census);
	free(tree.visits);
	free(traced);
}

static void add_positions(json_t *report, const struct cluster *cluster)
{
	const struct workload *w = cluster->workload;
	u64 *positions = xcalloc(w->n_nodes, sizeof(*positions));

	for (u32 i = 0; i < w->n_nodes; i++)
		positions[i] = overlay_social(cluster->members[i].node->overlay).position;
	census_report_positions(report, w, positions);
	free(positions);
}

/* Churn may cost more than all that went before. The report has no times, as it must repeat. */
static void log_cost(void)
{
	struct rusage usage = { 0 };

	getrusage(RUSAGE_SELF, &usage);
	progress_clear();
	log_info("measured at rest after %ld s of CPU and %ld MiB; now the churn",
		 (long)(usage.ru_utime.tv_sec + usage.ru_stime.tv_sec), usage.ru_maxrss / 1024);
}

void social_measure(json_t *report, struct cluster *cluster, const struct options *options)
{
	add_feeds(report, cluster, options);
	add_positions(report, cluster);
	if (options->away_percent > 0) {
		log_cost();
		away_play(report, cluster, options);
	}
	progress_clear();
}
