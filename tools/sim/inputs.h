/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Reads the files that describe a workload, as people really have them. Each reader returns 0, or
 * a negative errno after logging the cause with the file's name and line.
 */
#ifndef SIM_INPUTS_H
#define SIM_INPUTS_H

#include "base/base.h"

/* Labels are numbered from 0 in the order in which they first appear. */
struct labels {
	char **texts;
	u32 count;
};

struct pair {
	u32 a;
	u32 b;
};

/* Every label in the file is a node, also one that has only a self-loop. */
struct graph {
	struct labels nodes;
	struct pair *edges; /* a follows b: distinct, and without self-loops */
	size_t n_edges;	    /* an undirected edge counts, and is listed, once */
	bool directed;
};

/* Says on stderr whether it took the file as directed, and warns if the file says otherwise. */
int graph_read(struct graph *graph, const char *path, bool directed);
void graph_free(struct graph *graph);

/* Keeps a connected neighbourhood of n nodes, in the way that the Vitis paper samples Twitter. */
void graph_sample(struct graph *graph, u32 n, u64 seed);

struct subscription_list {
	struct labels nodes;
	struct labels topics;
	struct pair *pairs; /* node a subscribes to topic b: distinct */
	size_t n_pairs;
};

int subscription_list_read(struct subscription_list *list, const char *path);
void subscription_list_free(struct subscription_list *list);

struct period {
	u32 node;
	double start_s;
	double end_s;
};

/* An availability trace (.avt). One node's periods do not overlap. */
struct trace {
	u32 n_nodes;
	struct period *periods; /* by start */
	size_t n_periods;
};

int trace_read(struct trace *trace, const char *path);
void trace_free(struct trace *trace);

#endif
