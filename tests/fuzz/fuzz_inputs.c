// SPDX-License-Identifier: BSD-2-Clause
/* The simulator's input files: graphs, subscriptions, traces and records. */
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zlib.h>

#include "fuzz.h"
#include "sim/input/rows.h"
#include "sim/inputs.h"

/* Each is followed by the file. */
enum action {
	UNDIRECTED,
	DIRECTED,
	SUBSCRIPTIONS,
	TRACE,
	RECORDS,
	ACTIONS
};

static char path[32];
static int fd;

void target_begin(void)
{
	fd = memfd_create("input", 0);
	fuzz_check(fd >= 0);
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
}

void target_end(void)
{
	close(fd);
}

static void check_pairs(const struct pair *pairs, size_t n, const struct labels *a,
			const struct labels *b)
{
	for (size_t i = 0; i < n; i++) {
		const struct pair *p = &pairs[i];

		fuzz_check(p->a < a->count && p->b < b->count);
		fuzz_check(*a->texts[p->a] && *b->texts[p->b]);
		fuzz_check(!i || p[-1].a < p->a || (p[-1].a == p->a && p[-1].b < p->b));
	}
}

static void check_graph(const struct graph *graph)
{
	check_pairs(graph->edges, graph->n_edges, &graph->nodes, &graph->nodes);
	for (size_t i = 0; i < graph->n_edges; i++) {
		struct pair edge = graph->edges[i];

		fuzz_check(graph->directed ? edge.a != edge.b : edge.a < edge.b);
	}
}

static void read_graph(bool directed, u32 seed)
{
	struct graph graph;
	u32 n;

	if (graph_read(&graph, path, directed))
		return;
	check_graph(&graph);
	n = 1 + seed % graph.nodes.count;
	graph_sample(&graph, n, seed);
	fuzz_check(graph.nodes.count == n);
	check_graph(&graph);
	graph_free(&graph);
	fuzz_accepted();
}

static void read_subscriptions(void)
{
	struct subscription_list list;

	if (subscription_list_read(&list, path))
		return;
	check_pairs(list.pairs, list.n_pairs, &list.nodes, &list.topics);
	subscription_list_free(&list);
	fuzz_accepted();
}

static void read_trace(void)
{
	struct trace trace;
	double *ends_s;

	if (trace_read(&trace, path))
		return;
	ends_s = xcalloc(trace.n_nodes, sizeof(*ends_s));
	for (size_t i = 0; i < trace.n_periods; i++) {
		const struct period *p = &trace.periods[i];

		fuzz_check(p->node < trace.n_nodes && p->start_s < p->end_s);
		fuzz_check(p->start_s >= ends_s[p->node] && (!i || p[-1].start_s <= p->start_s));
		ends_s[p->node] = p->end_s;
	}
	free(ends_s);
	trace_free(&trace);
	fuzz_accepted();
}

static void read_records(void)
{
	struct rows rows;

	if (rows_open(&rows, path, ROWS_RECORDS))
		return;
	for (unsigned int line = 0; rows_next(&rows) > 0; line = rows.line) {
		fuzz_check(rows.line > line && rows.n_cells <= rows.width);
		for (u32 i = 0; i < rows.width; i++)
			fuzz_touch(rows.cells[i], strlen(rows.cells[i]));
		fuzz_accepted();
	}
	rows_close(&rows);
}

void target_step(u8 action, struct decoder *d)
{
	fuzz_check(!ftruncate(fd, 0) && pwrite(fd, d->next, d->left, 0) >= 0);
	action %= ACTIONS;
	if (action == UNDIRECTED || action == DIRECTED)
		read_graph(action == DIRECTED, d->left);
	else if (action == SUBSCRIPTIONS)
		read_subscriptions();
	else if (action == TRACE)
		read_trace();
	else
		read_records();
}

static void put_gzip(struct encoder *e, const char *text)
{
	u8 packed[128];
	z_stream z = { .next_in = (u8 *)text, .avail_in = strlen(text) };

	z.next_out = packed;
	z.avail_out = sizeof(packed);
	fuzz_check(deflateInit2(&z, 1, Z_DEFLATED, 16 + MAX_WBITS, 8, Z_DEFAULT_STRATEGY) == Z_OK);
	fuzz_check(deflate(&z, Z_FINISH) == Z_STREAM_END);
	put_bytes(e, packed, z.total_out);
	deflateEnd(&z);
}

void target_write_seeds(void)
{
	static const struct {
		const char *name;
		enum action action;
		const char *text;
	} seeds[] = {
		{ "snap", DIRECTED, "# Directed\r\n# Edges: 3\r\n0\t1\r\n1\t1\r\n2 0 # x\r\n" },
		{ "konect", UNDIRECTED, "% bip positive\n% 2 2 2\n1 2 1 9\n2.0 1 1 {'w': 1}\n" },
		{ "matrix", UNDIRECTED, "%%MatrixMarket coordinate symmetric\n3 3 2\n2 1\n3 1\n" },
		{ "excel", DIRECTED,
		  "sep=;\nT;\nid;Target;Source\n1;\"a;\"\"\";'b'\n;;\n2;b;c;\n" },
		{ "frame", DIRECTED, ",x,y\n0,1,2\n1,2,3\n\"# note\",,\n" },
		{ "topics", SUBSCRIPTIONS, "topic,node\n#a,b\nc/#,\u201cd e\u201d\ntopic,node\n" },
		{ "trace", TRACE, "id count\na\t3\t 5 9 0 6 7 7\nb\t1\t 1.5 1e3\nc 0\n" },
		{ "records", RECORDS, "App,Size\n\"a,\r\nb\",NaN\n#1,2,\n" },
	};

	for (size_t i = 0; i < ARRAY_SIZE(seeds); i++) {
		put_bytes(seed_step(seeds[i].action), seeds[i].text, strlen(seeds[i].text));
		seed_save(seeds[i].name);
	}
	put_bytes(seed_step(UNDIRECTED), u"\ufeffa b\nb c\n", 9 * sizeof(u16));
	seed_save("utf-16");

	put_gzip(seed_step(UNDIRECTED), "1 2\n2 3\n4 5\n");
	seed_save("gzip");
}
