// SPDX-License-Identifier: BSD-2-Clause
#include "sim/social/baseline.h"

#include <stdlib.h>

#include "sim/report.h"
#include "sim/social/census.h"
#include "sim/social/dht.h"
#include "sim/social/meshes.h"
#include "sim/social/race.h"

struct baseline_model {
	const struct workload *w;
	struct dht dht; /* either this has nodes, or the meshes have members */
	struct meshes meshes;
	struct rng rng;
	struct census_tree tree;
	u32 post;     /* marks the links of its routes */
	u32 *reached; /* by node: the last post that spread to it */
	u64 copies;
	u64 route_hops;
};

/* Bayeux's posts go to the topic's root first. */
static void climb(struct baseline_model *m, u32 topic)
{
	struct census_tree *tree = &m->tree;
	const struct dht_link *link;

	while ((link = dht_next(&m->dht, tree->visits[tree->count - 1].node,
				m->w->topic_ids[topic]))) {
		tree->visits[tree->count] = (struct visit){ link->node, tree->count - 1, false };
		tree->count++;
		m->copies++;
	}
}

static void mark_routes(struct baseline_model *m, u32 topic, u32 root)
{
	for (u32 i = 0; i < lists_count(&m->w->subscribers_of, topic); i++) {
		u32 follower = lists_of(&m->w->subscribers_of, topic)[i];
		struct dht_link *link;

		if (follower == m->tree.visits[0].node)
			continue;
		m->route_hops += m->tree.count - 1;
		for (u32 node = root; (link = dht_next(&m->dht, node, m->w->node_ids[follower]));
		     node = link->node) {
			link->mark = m->post;
			m->route_hops++;
		}
	}
}

static void pass_on(struct baseline_model *m, struct timers *race, u64 now_us)
{
	u32 at = m->tree.visits[m->tree.count - 1].node;
	const struct dht_node *node = &m->dht.nodes[at];

	m->reached[at] = m->post;
	for (u32 i = 0; i < node->n_links; i++) {
		if (node->links[i].mark != m->post)
			continue;
		m->copies++;
		race_send(race, &m->tree, now_us, node->links[i].node, 0);
	}
}

/* As in a flood, the first copy counts, though it may be on its way to another follower. */
static void spread(struct baseline_model *m)
{
	struct timers race = { 0 };
	struct race_copy copy;
	u64 now_us = 0;

	pass_on(m, &race, now_us);
	while (race_next(&race, &copy, &now_us)) {
		if (m->reached[copy.visit.node] == m->post)
			continue;
		m->tree.visits[m->tree.count++] = copy.visit;
		pass_on(m, &race, now_us);
	}
}

static void route(struct baseline_model *m, u32 topic, u32 publisher)
{
	m->post++;
	m->tree.visits[0].node = publisher;
	m->tree.count = 1;
	if (m->dht.base)
		climb(m, topic);
	mark_routes(m, topic, m->tree.visits[m->tree.count - 1].node);
	spread(m);
}

static void post(struct baseline_model *m, struct census *census, u32 topic, u32 publisher)
{
	if (m->dht.nodes)
		route(m, topic, publisher);
	else
		m->copies += meshes_flood(&m->meshes, topic, publisher, &m->tree);
	census_add(census, topic, &m->tree);
}

static void add_events(json_t *report, struct baseline_model *m, const struct options *options)
{
	const struct lists *subscribers = &m->w->subscribers_of;
	struct census c;
	u32 topic;

	census_init(&c, m->w, options);
	while (c.posts < options->events && workload_draw(m->w, &m->rng, &topic)) {
		u64 choice = rng_below(&m->rng, lists_count(subscribers, topic));

		post(m, &c, topic, m->w->is_graph ? topic : lists_of(subscribers, topic)[choice]);
	}
	json_object_update_new(
		report,
		json_pack("{sI so sf sf sf sf sf sf sf}", "events", (json_int_t)c.posts,
			  "hit_ratio", hit_ratio(c.hits), "overhead",
			  per((double)c.relays, c.relays + c.hits.reached), "relays_per_event",
			  per((double)c.relays, c.posts), "mean_hops",
			  per((double)c.hops, c.hits.reached), "copies_per_node",
			  per((double)m->copies, c.relays + c.hits.reached), "copies_per_event",
			  per((double)m->copies, c.posts), "datagrams_per_event",
			  per((double)m->copies, c.posts), "control_bytes_per_node_s", 0.0));
	census_free(&c);
}

static void add_degrees(json_t *report, const struct baseline_model *m)
{
	json_t *histogram = json_array();
	u64 total = 0;

	for (u32 i = 0; i < m->w->n_nodes; i++) {
		u32 degree = m->dht.nodes ? m->dht.nodes[i].n_links : m->meshes.degrees[i];

		report_count_in(histogram, degree);
		total += degree;
	}
	json_object_update_new(report, json_pack("{si sf so}", "max_degree",
						 (int)json_array_size(histogram) - 1, "mean_degree",
						 per((double)total, m->w->n_nodes),
						 "nodes_by_degree", histogram));
}

static void add_feeds(json_t *report, struct baseline_model *m, const struct options *options)
{
	struct census census;

	census_init(&census, m->w, options);
	m->route_hops = 0;
	for (u32 feed = 0; feed < m->w->n_topics; feed++) {
		if (lists_count(&m->w->subscribers_of, feed))
			post(m, &census, feed, feed);
	}
	census_report(report, &census);
	if (m->dht.nodes)
		json_object_set_new(report, "feed_route_hops",
				    json_real(per((double)m->route_hops, census.hits.due)));
	census_report_positions(report, m->w, m->w->node_ids);
	census_free(&census);
}

json_t *baseline_report(const struct workload *w, const struct options *options)
{
	struct baseline_model m = { .w = w,
				    .rng = { ~options->seed },
				    .tree.visits =
					    xcalloc(2 * (size_t)w->n_nodes, sizeof(struct visit)),
				    .reached = xcalloc(w->n_nodes, sizeof(u32)) };
	json_t *report =
		json_pack("{ss si sI si sI sb si}", "overlay", options->overlay->name, "nodes",
			  (int)w->n_nodes, "edges", (json_int_t)w->n_edges, "topics",
			  (int)w->n_topics, "subscriptions", (json_int_t)w->n_subscriptions,
			  "converged", true, "rounds_to_converge", 0);

	if (options->overlay->baseline == BASELINE_BAYEUX)
		dht_make_bayeux(&m.dht, w, &m.rng);
	else if (options->overlay->baseline == BASELINE_OMEN)
		meshes_make_omen(&m.meshes, w);
	else if (options->overlay->baseline == BASELINE_GOSSIPSUB)
		meshes_make_gossipsub(&m.meshes, w, &m.rng);
	else
		dht_make_symphony(&m.dht, w, (u32)options->links, &m.rng);
	add_events(report, &m, options);
	add_degrees(report, &m);
	if (w->is_graph)
		add_feeds(report, &m, options);
	dht_free(&m.dht);
	meshes_free(&m.meshes);
	free(m.tree.visits);
	free(m.reached);
	return report;
}
