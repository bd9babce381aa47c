// SPDX-License-Identifier: BSD-2-Clause
/*
 * Samples a graph as section IV of the Vitis paper samples Twitter: draw nodes at random, add all
 * that they follow, and keep every edge among them. The paper draws from the whole graph. Here a
 * draw is from the sample and its neighbours, so that a small sample is still connected.
 */
#include <stdlib.h>

#include "base/log.h"
#include "base/rng.h"
#include "sim/inputs.h"

struct vertex {
	struct sample_link *links;
	u32 n_links;
	u32 number; /* in the sample */
	bool reached, offered, kept;
};

struct sample_link {
	u32 node;
	bool followed;
};

/* Where a sample may start. */
struct start {
	u32 node;
	u32 component_size;
	u64 lot;
};

struct sampler {
	struct vertex *vertices;
	struct sample_link *links;
	u32 *pool; /* the nodes that may be drawn next */
	u32 n_pool;
	u32 n_wanted; /* still */
	struct rng rng;
};

static void add_link(struct vertex *vertex, u32 node, bool followed)
{
	vertex->links[vertex->n_links++] = (struct sample_link){ node, followed };
}

static void link_vertices(struct sampler *sampler, const struct graph *graph)
{
	struct vertex *vertices = sampler->vertices;
	struct sample_link *next = sampler->links;

	for (size_t i = 0; i < graph->n_edges; i++) {
		vertices[graph->edges[i].a].n_links++;
		vertices[graph->edges[i].b].n_links++;
	}
	for (u32 i = 0; i < graph->nodes.count; i++) {
		vertices[i].links = next;
		next += vertices[i].n_links;
		vertices[i].n_links = 0;
	}
	for (size_t i = 0; i < graph->n_edges; i++) {
		struct pair edge = graph->edges[i];

		add_link(&vertices[edge.a], edge.b, true);
		add_link(&vertices[edge.b], edge.a, !graph->directed);
	}
}

/* Returns a random node of the component that first is in. The pool serves as the queue. */
static struct start explore(struct sampler *sampler, u32 first)
{
	u32 *queue = sampler->pool, size = 1;

	queue[0] = first;
	sampler->vertices[first].reached = true;
	for (u32 head = 0; head < size; head++) {
		const struct vertex *vertex = &sampler->vertices[queue[head]];

		for (u32 i = 0; i < vertex->n_links; i++) {
			u32 node = vertex->links[i].node;

			if (!sampler->vertices[node].reached)
				queue[size++] = node;
			sampler->vertices[node].reached = true;
		}
	}
	first = queue[rng_below(&sampler->rng, size)];
	return (struct start){ first, size, rng_next(&sampler->rng) };
}

static int largest_first(const void *left, const void *right)
{
	const struct start *x = left, *y = right;

	if (x->component_size != y->component_size)
		return x->component_size > y->component_size ? -1 : 1;
	return (x->lot > y->lot) - (x->lot < y->lot);
}

static void offer(struct sampler *sampler, u32 node)
{
	if (!sampler->vertices[node].offered)
		sampler->pool[sampler->n_pool++] = node;
	sampler->vertices[node].offered = true;
}

static void keep(struct sampler *sampler, struct vertex *vertex)
{
	if (vertex->kept || !sampler->n_wanted)
		return;
	vertex->kept = true;
	sampler->n_wanted--;
	for (u32 i = 0; i < vertex->n_links; i++)
		offer(sampler, vertex->links[i].node);
}

static void grow_from(struct sampler *sampler, u32 node)
{
	offer(sampler, node);
	while (sampler->n_pool && sampler->n_wanted) {
		u32 *drawn = &sampler->pool[rng_below(&sampler->rng, sampler->n_pool)];
		struct vertex *vertex = &sampler->vertices[*drawn];

		*drawn = sampler->pool[--sampler->n_pool];
		keep(sampler, vertex);
		for (u32 i = 0; i < vertex->n_links; i++) {
			if (vertex->links[i].followed)
				keep(sampler, &sampler->vertices[vertex->links[i].node]);
		}
	}
}

static void choose_nodes(struct sampler *sampler, u32 n_nodes)
{
	struct start *starts = xcalloc(n_nodes, sizeof(*starts));
	u32 n_starts = 0;

	for (u32 i = 0; i < n_nodes; i++) {
		if (!sampler->vertices[i].reached)
			starts[n_starts++] = explore(sampler, i);
	}
	qsort(starts, n_starts, sizeof(*starts), largest_first);
	if (starts[0].component_size < sampler->n_wanted)
		log_warn("the graph's largest connected part has %u nodes, so a sample of %u "
			 "is not connected",
			 starts[0].component_size, sampler->n_wanted);
	for (u32 i = 0; i < n_starts && sampler->n_wanted; i++)
		grow_from(sampler, starts[i].node);
	free(starts);
}

static void cut_graph(struct graph *graph, struct vertex *vertices)
{
	size_t n_edges = 0;
	u32 n_nodes = 0;

	for (u32 i = 0; i < graph->nodes.count; i++) {
		vertices[i].number = n_nodes;
		if (vertices[i].kept)
			graph->nodes.texts[n_nodes++] = graph->nodes.texts[i];
		else
			free(graph->nodes.texts[i]);
	}
	for (size_t i = 0; i < graph->n_edges; i++) {
		const struct vertex *a = &vertices[graph->edges[i].a];
		const struct vertex *b = &vertices[graph->edges[i].b];

		if (a->kept && b->kept)
			graph->edges[n_edges++] = (struct pair){ a->number, b->number };
	}
	graph->nodes.count = n_nodes;
	graph->n_edges = n_edges;
}

void graph_sample(struct graph *graph, u32 n, u64 seed)
{
	struct sampler sampler = { .n_wanted = n, .rng = { seed } };
	u32 n_nodes = graph->nodes.count;

	if (n > n_nodes)
		log_warn("the graph has only %u nodes, so a sample of %u is all of it", n_nodes, n);
	if (n >= n_nodes)
		return;
	sampler.vertices = xcalloc(n_nodes, sizeof(*sampler.vertices));
	sampler.links = xcalloc(2 * graph->n_edges + 1, sizeof(*sampler.links));
	sampler.pool = xcalloc(n_nodes, sizeof(*sampler.pool));
	link_vertices(&sampler, graph);
	choose_nodes(&sampler, n_nodes);
	cut_graph(graph, sampler.vertices);
	log_info("the sample has %u nodes and %zu edges", graph->nodes.count, graph->n_edges);
	free(sampler.vertices);
	free(sampler.links);
	free(sampler.pool);
}
