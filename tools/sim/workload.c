// SPDX-License-Identifier: BSD-2-Clause
#include "sim/workload.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/log.h"
#include "sim/inputs.h"

/* Section IV-A of the Vitis paper: a node takes its topics from so many of the buckets. */
#define BUCKETS 100
#define LOW_BUCKETS 5
#define HIGH_BUCKETS 2

static void lists_fill(struct lists *lists, u32 n_keys, const struct pair *pairs, size_t n,
		       bool by_b)
{
	size_t *ends;

	lists->starts = xcalloc((size_t)n_keys + 2, sizeof(*lists->starts));
	lists->items = xreallocarray(NULL, n, sizeof(*lists->items));
	ends = lists->starts + 1;
	for (size_t i = 0; i < n; i++)
		ends[1 + (by_b ? pairs[i].b : pairs[i].a)]++;
	for (u32 key = 0; key < n_keys; key++)
		ends[key + 1] += ends[key];
	for (size_t i = 0; i < n; i++)
		lists->items[ends[by_b ? pairs[i].b : pairs[i].a]++] =
			by_b ? pairs[i].a : pairs[i].b;
}

static int take_pairs(struct workload *w, const struct pair *pairs, size_t n,
		      const struct labels *nodes)
{
	w->n_subscriptions = n;
	lists_fill(&w->topics_of, w->n_nodes, pairs, n, false);
	lists_fill(&w->subscribers_of, w->n_topics, pairs, n, true);
	for (u32 node = 0; nodes && node < w->n_nodes; node++) {
		if (lists_count(&w->topics_of, node) > VINE_MAX_SUBSCRIPTIONS) {
			log_error("node '%s' has %u subscriptions, and a daemon takes %d",
				  nodes->texts[node], lists_count(&w->topics_of, node),
				  VINE_MAX_SUBSCRIPTIONS);
			return -E2BIG;
		}
	}
	return 0;
}

/* Moves n of the items, chosen at random, to the front. */
static void choose(struct rng *rng, u32 *items, u32 count, u32 n)
{
	for (u32 i = 0; i < n; i++) {
		u32 other = i + (u32)rng_below(rng, count - i), item = items[other];

		items[other] = items[i];
		items[i] = item;
	}
}

static u32 *numbers(u32 count)
{
	u32 *items = xreallocarray(NULL, count, sizeof(*items));

	for (u32 i = 0; i < count; i++)
		items[i] = i;
	return items;
}

/* With few topics there are fewer buckets, so that a node's share of one still fits into it. */
static int make_synthetic(struct workload *w, const struct options *options, struct rng *rng)
{
	static const u32 buckets_of[] = { 1, LOW_BUCKETS, HIGH_BUCKETS };
	u32 per_node = (u32)options->per_node, used = MIN(buckets_of[options->workload], per_node);
	u32 n_buckets = MIN(BUCKETS, w->n_topics / ((per_node + used - 1) / used));
	u32 *topics = numbers(w->n_topics), *buckets = numbers(BUCKETS);
	struct pair *pairs = xreallocarray(NULL, (size_t)w->n_nodes * per_node, sizeof(*pairs));
	size_t n = 0;

	if (used == 1 || n_buckets < used)
		used = n_buckets = 1;
	for (u32 node = 0; node < w->n_nodes; node++) {
		choose(rng, buckets, n_buckets, used);
		for (u32 i = 0; i < used; i++) {
			u32 first = (u32)((u64)buckets[i] * w->n_topics / n_buckets);
			u32 end = (u32)((u64)(buckets[i] + 1) * w->n_topics / n_buckets);
			u32 share = (per_node + i) / used;

			choose(rng, topics + first, end - first, share);
			for (u32 k = 0; k < share; k++)
				pairs[n++] = (struct pair){ node, topics[first + k] };
		}
	}
	take_pairs(w, pairs, n, NULL);
	free(pairs);
	free(buckets);
	free(topics);
	return 0;
}

static int read_graph(struct workload *w, const struct options *options)
{
	struct graph graph;
	int err = graph_read(&graph, options->graph, options->directed);
	struct pair *pairs;
	size_t n = 0;

	if (err)
		return err;
	if (options->sample)
		graph_sample(&graph, (u32)options->sample, options->seed);
	w->is_graph = true;
	w->has_feeds = options->overlay->feeds;
	w->n_nodes = w->n_topics = graph.nodes.count;
	w->n_edges = graph.n_edges;
	pairs = xreallocarray(NULL, 2 * graph.n_edges, sizeof(*pairs));
	for (size_t i = 0; i < graph.n_edges; i++) {
		pairs[n++] = graph.edges[i];
		if (!graph.directed)
			pairs[n++] = (struct pair){ graph.edges[i].b, graph.edges[i].a };
	}
	err = take_pairs(w, pairs, n, &graph.nodes);
	free(pairs);
	graph_free(&graph);
	return err;
}

/* Nodes and topics get the ids that daemons would give them, so a real cluster can be compared. */
static int read_subscriptions(struct workload *w, const char *path)
{
	struct subscription_list list;
	int err = subscription_list_read(&list, path);

	if (err)
		return err;
	w->n_nodes = list.nodes.count;
	w->n_topics = list.topics.count;
	w->node_ids = xcalloc(w->n_nodes, sizeof(u64));
	w->topic_names = xcalloc(w->n_topics, sizeof(char *));
	for (u32 i = 0; i < w->n_nodes; i++)
		w->node_ids[i] = node_id(list.nodes.texts[i]);
	for (u32 i = 0; i < w->n_topics; i++)
		w->topic_names[i] = xstrdup(list.topics.texts[i]);
	err = take_pairs(w, list.pairs, list.n_pairs, &list.nodes);
	subscription_list_free(&list);
	return err;
}

static u64 *random_ids(u32 count, struct rng *rng)
{
	u64 *ids = xreallocarray(NULL, count, sizeof(*ids));

	for (u32 i = 0; i < count; i++)
		ids[i] = rng_next(rng);
	return ids;
}

/* The hot topics are spread at random, not gathered in the first bucket. */
static void set_rates(struct workload *w, double skew, struct rng *rng)
{
	u32 *ranks = numbers(w->n_topics);
	double total = 0;

	choose(rng, ranks, w->n_topics, w->n_topics);
	w->skewed = skew > 0;
	w->cumulative = xcalloc(w->n_topics, sizeof(*w->cumulative));
	for (u32 topic = 0; topic < w->n_topics; topic++) {
		if (lists_count(&w->subscribers_of, topic) > !w->is_graph)
			total += pow(1 + ranks[topic], -skew);
		w->cumulative[topic] = total;
	}
	for (u32 topic = 0; total > 0 && topic < w->n_topics; topic++)
		w->cumulative[topic] /= total;
	free(ranks);
}

int workload_make(struct workload *w, const struct options *options, u32 synthetic_nodes)
{
	struct rng rng = { mix64(options->seed) };
	int err;

	*w = (struct workload){ .n_nodes = synthetic_nodes, .n_topics = (u32)options->topics };
	if (options->graph)
		err = read_graph(w, options);
	else if (options->subscriptions)
		err = read_subscriptions(w, options->subscriptions);
	else
		err = make_synthetic(w, options, &rng);
	if (err) {
		workload_free(w);
		return err;
	}
	if (!w->node_ids)
		w->node_ids = random_ids(w->n_nodes, &rng);
	w->topic_ids = xcalloc(w->n_topics, sizeof(u64));
	for (u32 topic = 0; topic < w->n_topics; topic++)
		w->topic_ids[topic] = topic_id(workload_topic_name(w, topic).s);
	if (w->has_feeds)
		memcpy(w->node_ids, w->topic_ids, w->n_nodes * sizeof(u64));
	set_rates(w, options->rate_skew, &rng);
	return 0;
}

void workload_free(struct workload *w)
{
	free(w->topics_of.starts);
	free(w->topics_of.items);
	free(w->subscribers_of.starts);
	free(w->subscribers_of.items);
	free(w->node_ids);
	free(w->topic_ids);
	for (u32 topic = 0; w->topic_names && topic < w->n_topics; topic++)
		free(w->topic_names[topic]);
	free(w->topic_names);
	free(w->cumulative);
}

struct topic_name workload_topic_name(const struct workload *w, u32 topic)
{
	struct topic_name name;

	if (w->topic_names)
		snprintf(name.s, sizeof(name.s), "%s", w->topic_names[topic]);
	else
		snprintf(name.s, sizeof(name.s), "%s%u", w->has_feeds ? "@" : "", topic);
	return name;
}

double workload_share(const struct workload *w, u32 topic)
{
	return w->cumulative[topic] - (topic ? w->cumulative[topic - 1] : 0);
}

bool workload_draw(const struct workload *w, struct rng *rng, u32 *topic)
{
	double point = rng_unit(rng);
	u32 low = 0, high = w->n_topics;

	while (low < high) {
		u32 middle = low + (high - low) / 2;

		if (w->cumulative[middle] <= point)
			low = middle + 1;
		else
			high = middle;
	}
	*topic = low;
	return low < w->n_topics;
}
