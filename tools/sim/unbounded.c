// SPDX-License-Identifier: BSD-2-Clause
#include "sim/unbounded.h"

#include <stdlib.h>

#include "base/map.h"
#include "sim/report.h"

/* As in SpiderCast, a node wants this many neighbours in each of its topics. */
#define COVERAGE 3

struct unbounded_model {
	const struct workload *w;
	struct map *links; /* of each node, to the other's entry in this array */
	u32 *gain;	   /* by node: the short topics that it shares with the one that chooses */
	u32 *short_by;	   /* by topic */
};

static bool are_linked(const struct unbounded_model *m, u32 a, u32 b)
{
	return a == b || map_get(&m->links[a], b);
}

static void change_gains(struct unbounded_model *m, u32 topic, int change)
{
	for (u32 i = 0; i < lists_count(&m->w->subscribers_of, topic); i++)
		m->gain[lists_of(&m->w->subscribers_of, topic)[i]] += change;
}

static void cover(struct unbounded_model *m, u32 neighbour)
{
	for (u32 i = 0; i < lists_count(&m->w->topics_of, neighbour); i++) {
		u32 topic = lists_of(&m->w->topics_of, neighbour)[i];

		if (m->short_by[topic] && !--m->short_by[topic])
			change_gains(m, topic, -1);
	}
}

/* The stranger with the greatest gain among the subscribers of short topics, or the node. */
static u32 best_stranger(const struct unbounded_model *m, u32 node)
{
	const struct workload *w = m->w;
	u32 best = node, most = 0;

	for (u32 i = 0; i < lists_count(&w->topics_of, node); i++) {
		u32 topic = lists_of(&w->topics_of, node)[i];

		for (u32 k = 0; m->short_by[topic] && k < lists_count(&w->subscribers_of, topic);
		     k++) {
			u32 other = lists_of(&w->subscribers_of, topic)[k];

			if (m->gain[other] > most && !are_linked(m, node, other)) {
				best = other;
				most = m->gain[other];
			}
		}
	}
	return best;
}

static void choose_links(struct unbounded_model *m, u32 node)
{
	const struct workload *w = m->w;
	const struct map *link;

	for (u32 i = 0; i < lists_count(&w->topics_of, node); i++) {
		u32 topic = lists_of(&w->topics_of, node)[i];

		m->short_by[topic] = MIN(COVERAGE, lists_count(&w->subscribers_of, topic) - 1);
		change_gains(m, topic, m->short_by[topic] > 0);
	}
	map_for_each(&m->links[node], link)
		cover(m, (u32)(link - m->links));
	for (u32 other; (other = best_stranger(m, node)) != node;) {
		map_put(&m->links[node], other, &m->links[other]);
		map_put(&m->links[other], node, &m->links[node]);
		cover(m, other);
	}
}

/* How many subscribers an event from the topic's first one reaches through subscribers. */
static u32 reach(const struct unbounded_model *m, u32 topic, u32 *queue, bool *waiting)
{
	const u32 *subscribers = lists_of(&m->w->subscribers_of, topic);
	u32 count = lists_count(&m->w->subscribers_of, topic), n = 1;
	const struct map *link;

	queue[0] = subscribers[0];
	for (u32 i = 1; i < count; i++)
		waiting[subscribers[i]] = true;
	for (u32 i = 0; i < n; i++) {
		map_for_each(&m->links[queue[i]], link) {
			if (waiting[link - m->links])
				queue[n++] = (u32)(link - m->links);
			waiting[link - m->links] = false;
		}
	}
	for (u32 i = 1; i < count; i++)
		waiting[subscribers[i]] = false;
	return n - 1;
}

static json_t *measure_hits(const struct unbounded_model *m)
{
	u32 *queue = xcalloc(m->w->n_nodes, sizeof(*queue));
	bool *waiting = xcalloc(m->w->n_nodes, sizeof(*waiting));
	struct hits hits = { 0 };

	for (u32 topic = 0; topic < m->w->n_topics; topic++) {
		if (lists_count(&m->w->subscribers_of, topic)) {
			hits.due += lists_count(&m->w->subscribers_of, topic) - 1;
			hits.reached += reach(m, topic, queue, waiting);
		}
	}
	free(queue);
	free(waiting);
	return hit_ratio(hits);
}

json_t *unbounded_report(const struct workload *w)
{
	struct unbounded_model m = { w, xcalloc(w->n_nodes, sizeof(*m.links)),
				     xcalloc(w->n_nodes, sizeof(u32)),
				     xcalloc(w->n_topics, sizeof(u32)) };
	json_t *degrees = json_array();
	json_t *hits;

	for (u32 node = 0; node < w->n_nodes; node++)
		choose_links(&m, node);
	hits = measure_hits(&m);
	for (u32 node = 0; node < w->n_nodes; node++) {
		report_count_in(degrees, m.links[node].count);
		map_clear(&m.links[node]);
	}
	free(m.links);
	free(m.gain);
	free(m.short_by);
	return json_pack("{ss si sI so si so}", "overlay", "opt-unbounded", "nodes",
			 (int)w->n_nodes, "edges", (json_int_t)w->n_edges, "hit_ratio", hits,
			 "max_degree", (int)json_array_size(degrees) - 1, "nodes_by_degree",
			 degrees);
}
