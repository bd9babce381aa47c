// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/census.h"

#include <stdlib.h>

#include "sim/social/draws.h"

/* The paper's average image, 1.2 MB. */
#define POST_MBIT 9.6

#define POSITION_BITS 6
#define MAX_LISTED_DEGREE 64

struct census_node {
	u64 follows; /* the last post that was due here */
	u64 got;     /* the last that came */
	u64 sent;
	u32 mbit;
};

struct arrival {
	u32 children;
	u32 hops;
	double at_s;
};

void census_init(struct census *census, const struct workload *w, const struct options *options)
{
	*census = (struct census){ .workload = w };
	census->nodes = xcalloc(w->n_nodes, sizeof(*census->nodes));
	census->arrivals = xcalloc(2 * (size_t)w->n_nodes, sizeof(*census->arrivals));
	for (u32 i = 0; i < w->n_nodes; i++)
		census->nodes[i].mbit = draw_bandwidth_mbit(i, options->bandwidth_mbit);
}

void census_free(struct census *census)
{
	free(census->nodes);
	free(census->arrivals);
}

/* A node takes in the whole post, then sends it to all its children at once over one uplink. */
static void time_arrivals(struct census *census, const struct census_tree *tree)
{
	memset(census->arrivals, 0, tree->count * sizeof(*census->arrivals));
	for (u32 i = 1; i < tree->count; i++)
		census->arrivals[tree->visits[i].parent].children++;
	for (u32 i = 1; i < tree->count; i++) {
		const struct visit *visit = &tree->visits[i];
		const struct arrival *before = &census->arrivals[visit->parent];
		struct census_node *sender = &census->nodes[tree->visits[visit->parent].node];
		double share_mbit = (double)sender->mbit / before->children;

		census->arrivals[i].hops = before->hops + 1;
		census->arrivals[i].at_s =
			before->at_s + POST_MBIT / MIN(share_mbit, census->nodes[visit->node].mbit);
		sender->sent++;
	}
}

void census_add(struct census *census, u32 topic, const struct census_tree *tree)
{
	const struct lists *followers = &census->workload->subscribers_of;
	struct census_node *publisher = &census->nodes[tree->visits[0].node];
	u64 post = ++census->posts;
	double last_s = 0;

	for (u32 i = 0; i < lists_count(followers, topic); i++)
		census->nodes[lists_of(followers, topic)[i]].follows = post;
	census->hits.due += lists_count(followers, topic) - (publisher->follows == post);
	publisher->got = post;
	time_arrivals(census, tree);
	for (u32 i = 1; i < tree->count; i++) {
		struct census_node *node = &census->nodes[tree->visits[i].node];

		if (node->got == post)
			continue;
		node->got = post;
		if (node->follows != post || tree->visits[i].passes_by) {
			census->relays++;
			continue;
		}
		census->hits.reached++;
		census->hops += census->arrivals[i].hops;
		census->latency_s += census->arrivals[i].at_s;
		last_s = MAX(last_s, census->arrivals[i].at_s);
	}
	census->last_latency_s += last_s;
}

/* With d links a node, at most d followers are one hop away, d(d - 1) two hops, and so on. */
static json_t *hops_bound(const struct workload *w, u64 degree)
{
	u64 total = 0;

	for (u32 feed = 0; feed < w->n_topics; feed++) {
		u64 left = lists_count(&w->subscribers_of, feed);

		for (u64 room = degree; left; room *= degree - 1) {
			if (!room)
				return json_null();
			total += left;
			left -= MIN(left, room);
		}
	}
	return json_real(per((double)total, w->n_subscriptions));
}

static void add_bounds(json_t *report, const struct workload *w)
{
	u64 max_degree = (u64)json_integer_value(json_object_get(report, "max_degree"));
	json_t *bounds = json_array();

	for (u64 degree = 0; degree <= MAX_LISTED_DEGREE; degree++)
		json_array_append_new(bounds, hops_bound(w, degree));
	json_object_set_new(report, "hops_bound", hops_bound(w, max_degree));
	json_object_set_new(report, "hops_bound_by_degree", bounds);
}

/* The classes are nodes with 0, 1, 2 to 3, 4 to 7 followers, and so on. */
static void add_load(json_t *report, const struct census *census)
{
	const struct workload *w = census->workload;
	u64 nodes[33] = { 0 }, sent[33] = { 0 }, total = 0, most = 0;
	json_t *classes = json_array();

	for (u32 i = 0; i < w->n_nodes; i++) {
		u32 followers = lists_count(&w->subscribers_of, i);
		int bits = followers ? 32 - __builtin_clz(followers) : 0;

		nodes[bits]++;
		sent[bits] += census->nodes[i].sent;
		total += census->nodes[i].sent;
		most = MAX(most, census->nodes[i].sent);
	}
	for (size_t bits = 0; bits < ARRAY_SIZE(nodes); bits++) {
		if (nodes[bits])
			json_array_append_new(classes,
					      json_pack("{sI sI sf sf}", "followers",
							(json_int_t)(1ULL << bits) / 2, "nodes",
							(json_int_t)nodes[bits], "share",
							per((double)sent[bits], total),
							"copies_per_node",
							per((double)sent[bits], nodes[bits])));
	}
	json_object_set_new(report, "max_load_share", json_real(per((double)most, total)));
	json_object_set_new(report, "load_by_followers", classes);
}

void census_report(json_t *report, const struct census *census)
{
	json_object_update_new(
		report, json_pack("{so sf sf sf sf}", "feed_hit_ratio", hit_ratio(census->hits),
				  "feed_relays", per((double)census->relays, census->posts),
				  "feed_hops", per((double)census->hops, census->hits.reached),
				  "latency_s", per(census->latency_s, census->hits.reached),
				  "last_latency_s", per(census->last_latency_s, census->posts)));
	add_bounds(report, census->workload);
	add_load(report, census);
}

void census_report_positions(json_t *report, const struct workload *w, const u64 *positions)
{
	u32 counts[1 << POSITION_BITS] = { 0 };
	json_t *histogram = json_array();
	double turns = 0;

	for (u32 node = 0; node < w->n_nodes; node++) {
		counts[positions[node] >> (64 - POSITION_BITS)]++;
		for (u32 i = 0; i < lists_count(&w->topics_of, node); i++) {
			u64 arc = positions[node] - positions[lists_of(&w->topics_of, node)[i]];

			turns += (double)MIN(arc, -arc) * 0x1p-64;
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		json_array_append_new(histogram, json_integer(counts[i]));
	json_object_set_new(report, "follow_distance", json_real(per(turns, w->n_subscriptions)));
	json_object_set_new(report, "nodes_by_position", histogram);
}
