// SPDX-License-Identifier: BSD-2-Clause
#include "sim/report.h"

#include <stdio.h>

#define OVERHEAD_BINS 10
#define DIGITS 6

static void set_count(json_t *object, const char *key, u64 value)
{
	json_object_set_new(object, key, json_integer((json_int_t)value));
}

static void set_real(json_t *object, const char *key, double value)
{
	json_object_set_new(object, key, json_real(value));
}

void report_count_in(json_t *histogram, size_t bin)
{
	json_t *count;

	while (json_array_size(histogram) <= bin)
		json_array_append_new(histogram, json_integer(0));
	count = json_array_get(histogram, bin);
	json_integer_set(count, json_integer_value(count) + 1);
}

static void add_degrees(json_t *report, const struct cluster *cluster)
{
	json_t *histogram = json_array();
	u64 total = 0;

	for (u32 i = 0; i < cluster->n_online; i++) {
		const struct sim_node *node = cluster->members[cluster->online[i]].node;
		size_t degree = overlay_links(node->overlay, NULL, 0);

		report_count_in(histogram, degree);
		total += degree;
	}
	set_count(report, "max_degree", MAX(json_array_size(histogram), 1) - 1);
	set_real(report, "mean_degree", per(total, cluster->n_online));
	json_object_set_new(report, "nodes_by_degree", histogram);
}

/* Bin n has the nodes for which n tenths or more of what they received was only to be relayed. */
static void add_overheads(json_t *report, const struct tally *tally)
{
	json_t *histogram = json_array();

	for (int bin = 0; bin < OVERHEAD_BINS; bin++)
		json_array_append_new(histogram, json_integer(0));
	for (u32 i = 0; i < tally->n_nodes; i++) {
		u64 relayed = tally->by_node[i].relayed, all = relayed + tally->by_node[i].wanted;

		if (all)
			report_count_in(histogram,
					MIN(OVERHEAD_BINS * relayed / all, OVERHEAD_BINS - 1));
	}
	json_object_set_new(report, "nodes_by_overhead", histogram);
}

static void add_windows(json_t *report, const struct churn *churn)
{
	json_t *windows = json_array();
	double least = 1;

	for (size_t i = 0; i < churn->n_windows; i++) {
		const struct window_result *window = &churn->windows[i];

		least = MIN(least, window->hit_ratio);
		json_array_append_new(
			windows,
			json_pack("{sI si sf sf sf}", "start_s", (json_int_t)window->start_s,
				  "online", (int)window->online, "hit_ratio", window->hit_ratio,
				  "overhead", window->overhead, "mean_hops", window->mean_hops));
	}
	set_real(report, "min_window_hit_ratio", least);
	json_object_set_new(report, "windows", windows);
}

static void set_mean(json_t *object, const char *key, double amount, u64 count)
{
	json_object_set_new(object, key, count ? json_real(per(amount, count)) : json_null());
}

static void add_sites(json_t *report, const struct results *results, u64 sites)
{
	const struct steady *steady = &results->steady;
	const struct tally *tally = &results->tally;

	set_count(report, "sites", sites);
	set_mean(report, "mean_latency_ms", (double)tally->latency_us / MSEC, tally->subscribers);
	set_mean(report, "direct_latency_ms", (double)tally->direct_us / MSEC, tally->subscribers);
	set_mean(report, "crossings_per_site", (double)tally->crossings, tally->other_sites);
	set_mean(report, "home_crossings", (double)tally->home_crossings, tally->home_events);
	if (steady->first_copies)
		set_mean(report, "stream_crossings_per_site", (double)steady->crossings,
			 steady->other_sites);
}

static json_t *mean_hit_ratio(const struct results *results)
{
	const struct churn *churn = &results->churn;
	double sum = 0;

	for (size_t i = 0; i < churn->n_windows; i++)
		sum += churn->windows[i].hit_ratio;
	return churn->n_windows ? json_real(sum / (double)churn->n_windows)
				: hit_ratio(results->tally.all);
}

json_t *report_make(const struct results *results, const struct cluster *cluster,
		    const struct options *options)
{
	const struct workload *workload = cluster->workload;
	const struct steady *steady = &results->steady;
	const struct tally *tally = &results->tally;
	json_t *report = json_pack("{ss}", "overlay", options->overlay->name);
	u64 reached = tally->subscribers + tally->relays;

	set_count(report, "nodes", workload->n_nodes);
	set_count(report, "edges", workload->n_edges);
	set_count(report, "topics", workload->n_topics);
	set_count(report, "subscriptions", workload->n_subscriptions);
	set_count(report, "table_size", options->table_size);
	json_object_set_new(report, "converged", json_boolean(results->rounds_to_converge));
	json_object_set_new(report, "rounds_to_converge",
			    results->rounds_to_converge
				    ? json_integer((json_int_t)results->rounds_to_converge)
				    : json_null());
	if (options->invite)
		set_count(report, "invited", results->invited);
	set_count(report, "events", tally->events);
	json_object_set_new(report, "hit_ratio", mean_hit_ratio(results));
	set_real(report, "overhead", per(tally->relays, reached));
	set_real(report, "relays_per_event", per(tally->relays, tally->events));
	set_real(report, "mean_hops", per(tally->hops, tally->subscribers));
	set_real(report, "copies_per_node", per(tally->copies, reached));
	set_real(report, "copies_per_event", per(tally->copies, tally->events));
	if (steady->lone.datagrams_per_copy > 0)
		set_real(report, "datagrams_per_event",
			 steady->lone.datagrams_per_copy * per(tally->copies, tally->events));
	if (steady->lone.n_events)
		set_count(report, "datagram_sample", steady->lone.n_events);
	if (steady->first_copies) {
		set_real(report, "stream_copies_per_node",
			 per(steady->all_copies, steady->first_copies));
		set_real(report, "stream_mean_hops", steady->mean_hops);
		set_real(report, "stream_flood_hops", steady->flood_hops);
	}
	if (options->sites)
		add_sites(report, results, options->sites);
	set_real(report, "control_bytes_per_node_s", steady->control_bytes_per_node_s);
	add_degrees(report, cluster);
	add_overheads(report, tally);
	if (results->churn.repair)
		json_object_update(report, results->churn.repair);
	if (results->churn.n_windows)
		add_windows(report, &results->churn);
	return report;
}

/* Lists are for plots, and stay out of the table. */
static void print_row(const char *key, const json_t *value)
{
	if (json_is_array(value))
		return;
	printf("%-28s", key);
	if (json_is_string(value))
		puts(json_string_value(value));
	else if (json_is_integer(value))
		printf("%" JSON_INTEGER_FORMAT "\n", json_integer_value(value));
	else if (json_is_real(value))
		printf("%.*g\n", DIGITS, json_real_value(value));
	else
		puts(json_is_null(value) ? "-" : json_is_true(value) ? "yes" : "no");
}

bool report_print(const json_t *report, bool json)
{
	const char *key;
	json_t *value;

	if (json) {
		json_dumpf(report, stdout, JSON_REAL_PRECISION(DIGITS + 2));
		putchar('\n');
	} else {
		json_object_foreach((json_t *)report, key, value)
			print_row(key, value);
	}
	return !fflush(stdout) && !ferror(stdout);
}
