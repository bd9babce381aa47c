// SPDX-License-Identifier: BSD-2-Clause
/* Reads graphs and subscriptions, which are both lists of pairs. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/parse.h"
#include "base/utf8.h"
#include "sim/input/labels.h"
#include "sim/input/layout.h"

#define DIGITS "0123456789"
#define MAX_LABEL_BYTES 1024
#define RIGHT_PREFIX "right:"

/* Names among numbers are suspect when there is only one, or one in this many. */
#define STRAY_RATIO 10

struct pairs_reader {
	struct rows rows;
	struct layout layout;
	enum pair_kind kind;
	struct label_index nodes, topics;
	struct pair *pairs;
	size_t n_pairs;
	size_t n_rows;
	u32 width; /* that rows must have, once known */
	bool has_extra_columns, has_odd_bytes;
	struct {
		size_t count;
		unsigned int first_line;
	} names[2]; /* the ids in each column that are not whole numbers */
};

static bool has_blank(const struct rows *rows)
{
	return strchr(rows->cells[0], ' ') || strchr(rows->cells[1], ' ');
}

/* Rows of varying width are adjacency lists or hold unquoted separators: neither is a pair. */
static int check_width(struct pairs_reader *reader)
{
	const struct rows *rows = &reader->rows;
	bool blanks = rows->separator == ROWS_BLANKS;

	if (!reader->width)
		reader->width = reader->layout.width ? reader->layout.width : rows->width;
	if (!reader->n_rows && !blanks && !reader->layout.names[0] && has_blank(rows))
		rows_note(rows, "split this line at %s, not at its spaces",
			  rows_separator_name(rows));
	if (rows->n_cells > 2 && !reader->has_extra_columns && rows->n_cells <= reader->width) {
		reader->has_extra_columns = true;
		rows_note(rows, "of %u columns, only %u and %u are used", rows->n_cells,
			  reader->layout.columns[0] + 1, reader->layout.columns[1] + 1);
	}
	if (blanks ? rows->width == reader->width : rows->n_cells <= reader->width)
		return 0;
	return rows_error(rows,
			  "%u columns, where the lines above have %u; "
			  "write one pair a line, and quote names that hold %s",
			  rows->n_cells, reader->width, rows_separator_name(rows));
}

static bool is_arrow(const char *cell)
{
	return !cell[strspn(cell, "-=<>:,;|")];
}

static int check_cell(const struct pairs_reader *reader, int half)
{
	const struct layout *layout = &reader->layout;
	const struct rows *rows = &reader->rows;
	u32 column = layout->columns[half];
	const char *cell = rows_cell(rows, column);
	u64 id;

	if (rows->n_cells == 1)
		return rows_error(rows,
				  "\"%.40s\" is no pair separated by %s; "
				  "complete the line or start it with #",
				  rows->cells[0], rows_separator_name(rows));
	if (!*cell)
		return rows_error(rows, "column %u is empty", column + 1);
	if (cell_is_spreadsheet_error(cell))
		return rows_error(rows, "\"%.40s\" is a spreadsheet's error value, not a name",
				  cell);
	if (strlen(cell) > MAX_LABEL_BYTES)
		return rows_error(rows, "\"%.40s...\" is longer than %d bytes", cell,
				  MAX_LABEL_BYTES);
	if (half && rows->n_cells > 2 && is_arrow(cell))
		return rows_error(rows,
				  "\"%.40s\" is no name; put only %s between the two of a pair",
				  cell, rows_separator_name(rows));
	if (layout->matrix && !parse_uint(cell, 1, layout->max_ids[half], &id))
		return rows_error(rows, "\"%.40s\" is outside the size line's 1 to %" PRIu64, cell,
				  layout->max_ids[half]);
	return 0;
}

/* Cuts "7.0", which is how a data frame may write node 7, and says if a whole number is left. */
static bool cut_to_whole_number(char *cell)
{
	char *end = cell + strspn(cell, DIGITS);

	if (end > cell && !strcmp(end, ".0"))
		*end = '\0';
	return !*end;
}

/* Such names still tell nodes apart, unless the file mixes encodings. */
static void warn_of_odd_bytes(struct pairs_reader *reader, const char *cell, u32 column)
{
	if (reader->has_odd_bytes || utf8_valid(cell, strlen(cell)))
		return;
	reader->has_odd_bytes = true;
	rows_warn(&reader->rows,
		  "column %u is not UTF-8, so names are compared byte by byte; "
		  "save the file as UTF-8",
		  column + 1);
}

static u32 add_label(struct pairs_reader *reader, int half)
{
	char *cell = reader->rows.cells[reader->layout.columns[half]];
	char right[sizeof(RIGHT_PREFIX) + MAX_LABEL_BYTES];

	warn_of_odd_bytes(reader, cell, reader->layout.columns[half]);
	if (half && reader->kind == PAIRS_SUBSCRIPTIONS)
		return label_index_add(&reader->topics, cell);
	if (!cut_to_whole_number(cell) && !reader->names[half].count++)
		reader->names[half].first_line = reader->rows.line;
	if (!half || !reader->layout.bipartite)
		return label_index_add(&reader->nodes, cell);
	snprintf(right, sizeof(right), RIGHT_PREFIX "%s", cell);
	return label_index_add(&reader->nodes, right);
}

/* As in files that were joined with cat. */
static bool repeats_header(const struct layout *layout, const struct rows *rows)
{
	return layout->names[0] && !strcmp(layout->names[0], rows_cell(rows, layout->columns[0])) &&
	       !strcmp(layout->names[1], rows_cell(rows, layout->columns[1]));
}

static int add_row(struct pairs_reader *reader)
{
	struct pair pair;
	int err;

	if (repeats_header(&reader->layout, &reader->rows)) {
		rows_note(&reader->rows, "skipped this repeat of the header");
		return 0;
	}
	err = check_cell(reader, 0);
	if (!err)
		err = check_cell(reader, 1);
	if (!err)
		err = check_width(reader);
	if (err)
		return err;
	pair.a = add_label(reader, 0);
	pair.b = add_label(reader, 1);
	reader->pairs = array_grow(reader->pairs, reader->n_pairs, sizeof(pair));
	reader->pairs[reader->n_pairs++] = pair;
	reader->n_rows++;
	return 0;
}

static int check_count(const struct pairs_reader *reader)
{
	const struct layout *layout = &reader->layout;
	const char *name = reader->rows.text.name;
	u64 stated = layout->n_stated, found = reader->n_rows;

	if (!found) {
		log_error("%s holds no pairs", name);
		return -ENODATA;
	}
	if (layout->matrix && stated != found) {
		log_error("%s: the size line gives %" PRIu64 " entries, but %" PRIu64
			  " follow; is the file whole?",
			  name, stated, found);
		return -EINVAL;
	}
	/* Some files count an edge once and list it both ways, and others the reverse. */
	if (stated && stated != found && stated != 2 * found && 2 * stated != found)
		log_warn("%s: its header gives %" PRIu64 " edges, but %" PRIu64
			 " follow; is the file whole?",
			 name, stated, found);
	return 0;
}

static void warn_of_strays(const struct pairs_reader *reader)
{
	for (int half = 0; half < 2; half++) {
		size_t count = reader->names[half].count;

		if (!count || count == reader->n_rows ||
		    count > MAX(reader->n_rows / STRAY_RATIO, 1))
			continue;
		log_warn("%s:%u: column %u holds whole numbers except here (%zu in all); "
			 "took such cells as names of nodes",
			 reader->rows.text.name, reader->names[half].first_line,
			 reader->layout.columns[half] + 1, count);
	}
}

static int read_pairs(struct pairs_reader *reader)
{
	int err = layout_read(&reader->layout, &reader->rows, reader->kind);

	while (!err && (err = rows_next(&reader->rows)) > 0)
		err = add_row(reader);
	if (!err)
		err = check_count(reader);
	if (!err)
		warn_of_strays(reader);
	return err;
}

static void close_reader(struct pairs_reader *reader)
{
	label_index_free(&reader->nodes);
	label_index_free(&reader->topics);
	layout_free(&reader->layout);
	rows_close(&reader->rows);
}

static int compare_pairs(const void *left, const void *right)
{
	const struct pair *x = left, *y = right;

	if (x->a != y->a)
		return x->a < y->a ? -1 : 1;
	return (x->b > y->b) - (x->b < y->b);
}

/* Sorts the pairs, and returns how many it dropped. */
static size_t drop_repeats(struct pairs_reader *reader)
{
	struct pair *pairs = reader->pairs;
	size_t before = reader->n_pairs, n = 0;

	qsort(pairs, before, sizeof(*pairs), compare_pairs);
	for (size_t i = 0; i < before; i++) {
		if (!n || compare_pairs(&pairs[n - 1], &pairs[i]) != 0)
			pairs[n++] = pairs[i];
	}
	reader->n_pairs = n;
	return before - n;
}

/* Drops self-loops, and turns undirected edges one way so that repeats are equal. */
static void tidy_edges(struct pairs_reader *reader, bool directed)
{
	size_t n = 0;

	for (size_t i = 0; i < reader->n_pairs; i++) {
		struct pair edge = reader->pairs[i];

		if (edge.a > edge.b && !directed)
			edge = (struct pair){ edge.b, edge.a };
		if (edge.a != edge.b)
			reader->pairs[n++] = edge;
	}
	reader->n_pairs = n;
}

static void finish_graph(struct pairs_reader *reader, u32 n_nodes, bool directed)
{
	const struct layout *layout = &reader->layout;
	const char *name = reader->rows.text.name;
	u64 n_stated = layout->max_ids[0] + (layout->bipartite ? layout->max_ids[1] : 0);
	size_t n_loops, n_repeats;

	tidy_edges(reader, directed);
	n_loops = reader->n_rows - reader->n_pairs;
	n_repeats = drop_repeats(reader);
	log_info("%s: %u nodes and %zu edges, taken as %s (self-loops left out: %zu, repeats: %zu)",
		 name, n_nodes, reader->n_pairs, directed ? "directed" : "undirected", n_loops,
		 n_repeats);
	if (layout->direction == (directed ? DIRECTION_UNDIRECTED : DIRECTION_DIRECTED))
		log_warn("%s: its header says %s; %s --directed to take it so", name,
			 directed ? "undirected" : "directed", directed ? "leave out" : "add");
	if (layout->bipartite)
		log_info("%s is bipartite, so node N of the second column is " RIGHT_PREFIX "N",
			 name);
	if (n_stated > n_nodes)
		log_info("%s: %" PRIu64 " of the size line's nodes are in no entry, and left out",
			 name, n_stated - n_nodes);
}

int graph_read(struct graph *graph, const char *path, bool directed)
{
	struct pairs_reader reader = { .kind = PAIRS_EDGES, .nodes.labels = &graph->nodes };
	int err = rows_open(&reader.rows, path, ROWS_LIST);

	*graph = (struct graph){ .directed = directed };
	if (err)
		return err;
	err = read_pairs(&reader);
	if (!err)
		finish_graph(&reader, graph->nodes.count, directed);
	graph->edges = reader.pairs;
	graph->n_edges = reader.n_pairs;
	close_reader(&reader);
	if (err)
		graph_free(graph);
	return err;
}

void graph_free(struct graph *graph)
{
	labels_free(&graph->nodes);
	free(graph->edges);
	*graph = (struct graph){ 0 };
}

static void finish_subscriptions(struct pairs_reader *reader, const struct subscription_list *list)
{
	const char *name = reader->rows.text.name;
	size_t n_repeats = drop_repeats(reader);

	log_info("%s: %u nodes, %u topics and %zu subscriptions (repeats left out: %zu)", name,
		 list->nodes.count, list->topics.count, reader->n_pairs, n_repeats);
	if (reader->layout.direction == DIRECTION_UNDIRECTED)
		log_warn("%s: its header says undirected, but each pair is taken one way; "
			 "--graph takes both",
			 name);
}

int subscription_list_read(struct subscription_list *list, const char *path)
{
	struct pairs_reader reader = {
		.kind = PAIRS_SUBSCRIPTIONS,
		.nodes.labels = &list->nodes,
		.topics.labels = &list->topics,
	};
	int err = rows_open(&reader.rows, path, ROWS_LIST);

	*list = (struct subscription_list){ 0 };
	if (err)
		return err;
	err = read_pairs(&reader);
	if (!err)
		finish_subscriptions(&reader, list);
	list->pairs = reader.pairs;
	list->n_pairs = reader.n_pairs;
	close_reader(&reader);
	if (err)
		subscription_list_free(list);
	return err;
}

void subscription_list_free(struct subscription_list *list)
{
	labels_free(&list->nodes);
	labels_free(&list->topics);
	free(list->pairs);
	*list = (struct subscription_list){ 0 };
}
