// SPDX-License-Identifier: BSD-2-Clause
/* Reads availability traces: on each line an id, a count of periods, and their starts and ends. */
#include <stdlib.h>

#include "base/log.h"
#include "base/parse.h"
#include "sim/input/labels.h"
#include "sim/input/rows.h"

#define FIRST_TIME_COLUMN 2

/* Far beyond any Unix time, and still within 64 bits as microseconds. */
#define MAX_TIME_S 1e11

struct trace_reader {
	struct rows rows;
	struct label_index ids;
	struct trace *trace;
	size_t n_joined, n_empty;
};

static int compare_periods(const void *left, const void *right)
{
	const struct period *x = left, *y = right;

	if (x->start_s != y->start_s)
		return x->start_s < y->start_s ? -1 : 1;
	return (x->node > y->node) - (x->node < y->node);
}

static int read_time(const struct rows *rows, u32 column, double *time_s)
{
	const char *cell = rows_cell(rows, column);

	if (cell_number(cell, time_s) && *time_s >= 0 && *time_s <= MAX_TIME_S)
		return 0;
	return rows_error(rows,
			  "\"%.40s\" in column %u is no time; write seconds from 0, like 1250.5",
			  cell, column + 1);
}

static int add_period(struct trace_reader *reader, u32 node, u32 column)
{
	const struct rows *rows = &reader->rows;
	struct trace *trace = reader->trace;
	struct period period = { .node = node };

	if (read_time(rows, column, &period.start_s) || read_time(rows, column + 1, &period.end_s))
		return -EINVAL;
	if (period.end_s < period.start_s)
		return rows_error(rows, "the period from %.40s to %.40s ends before it starts",
				  rows->cells[column], rows->cells[column + 1]);
	if (period.end_s == period.start_s) {
		reader->n_empty++;
		return 0;
	}
	trace->periods = array_grow(trace->periods, trace->n_periods, sizeof(period));
	trace->periods[trace->n_periods++] = period;
	return 0;
}

/* Joins those that overlap or touch among the periods from first on, which are one node's. */
static void join_periods(struct trace_reader *reader, size_t first)
{
	struct trace *trace = reader->trace;
	struct period *periods = trace->periods;
	size_t last = first;

	if (first == trace->n_periods)
		return;
	qsort(periods + first, trace->n_periods - first, sizeof(*periods), compare_periods);
	for (size_t i = first + 1; i < trace->n_periods; i++) {
		if (periods[i].start_s > periods[last].end_s) {
			periods[++last] = periods[i];
			continue;
		}
		periods[last].end_s = MAX(periods[last].end_s, periods[i].end_s);
		if (!reader->n_joined++)
			rows_warn(&reader->rows,
				  "joined periods that overlap or touch, first here");
	}
	trace->n_periods = last + 1;
}

static int add_node(struct trace_reader *reader)
{
	const struct rows *rows = &reader->rows;
	size_t first = reader->trace->n_periods;
	u32 node = reader->trace->n_nodes;
	u64 count;

	if (!*rows->cells[0] || !parse_uint(rows_cell(rows, 1), 0, UINT32_MAX, &count))
		return rows_error(rows,
				  "expected an id and a count of periods separated by %s, "
				  "not \"%.40s\" and \"%.40s\"",
				  rows_separator_name(rows), rows->cells[0], rows_cell(rows, 1));
	if (rows->n_cells - FIRST_TIME_COLUMN != 2 * count)
		return rows_error(rows,
				  "the count is %.40s, but %u times follow; each period has two",
				  rows->cells[1], rows->n_cells - FIRST_TIME_COLUMN);
	if (label_index_add(&reader->ids, rows->cells[0]) != node)
		return rows_error(rows, "\"%.40s\" has a line already; put its periods on one",
				  rows->cells[0]);
	for (u32 column = FIRST_TIME_COLUMN; column < rows->n_cells; column += 2) {
		int err = add_period(reader, node, column);

		if (err)
			return err;
	}
	join_periods(reader, first);
	reader->trace->n_nodes++;
	return 0;
}

static bool is_header(const struct rows *rows)
{
	double value;

	for (u32 i = 0; i < rows->n_cells; i++) {
		if (cell_number(rows->cells[i], &value))
			return false;
	}
	return rows->n_cells > 1;
}

static int read_nodes(struct trace_reader *reader)
{
	struct rows *rows = &reader->rows;
	int found = rows_next(rows);

	if (found > 0 && is_header(rows)) {
		rows_note(rows, "took this line as a header");
		found = rows_next(rows);
	}
	for (; found > 0; found = rows_next(rows)) {
		int err = add_node(reader);

		if (err)
			return err;
	}
	return found;
}

static int finish_trace(const struct trace_reader *reader)
{
	const char *name = reader->rows.text.name;
	struct trace *trace = reader->trace;

	if (!trace->n_periods) {
		log_error("%s holds no period in which a node is online", name);
		return -ENODATA;
	}
	qsort(trace->periods, trace->n_periods, sizeof(*trace->periods), compare_periods);
	log_info("%s: %u nodes and %zu periods (empty ones left out: %zu, joined: %zu)", name,
		 trace->n_nodes, trace->n_periods, reader->n_empty, reader->n_joined);
	return 0;
}

int trace_read(struct trace *trace, const char *path)
{
	struct labels ids = { 0 };
	struct trace_reader reader = { .ids.labels = &ids, .trace = trace };
	int err = rows_open(&reader.rows, path, ROWS_LIST);

	*trace = (struct trace){ 0 };
	if (err)
		return err;
	/* Published traces have tabs around the count, and spaces between the times. */
	if (reader.rows.separator == '\t')
		reader.rows.separator = ROWS_BLANKS;
	err = read_nodes(&reader);
	if (!err)
		err = finish_trace(&reader);
	label_index_free(&reader.ids);
	labels_free(&ids);
	rows_close(&reader.rows);
	if (err)
		trace_free(trace);
	return err;
}

void trace_free(struct trace *trace)
{
	free(trace->periods);
	*trace = (struct trace){ 0 };
}
