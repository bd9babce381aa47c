// SPDX-License-Identifier: BSD-2-Clause
#include "sim/filters/records.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/decimal.h"
#include "base/log.h"
#include "sim/input/rows.h"

#define TYPES 20
#define MAX_SIZE 1000000
#define MAX_THINGS 10000000
#define MAX_NAMED_ROWS 5

/* What the names of the three attributes leave. */
#define MAX_THING_BYTES (VINE_MAX_ATTR_BYTES - 12)

struct records_column {
	char *title;
	u32 numbers, nans;
	double least, most;
};

static void add(struct things *things, const char *name, const char *type, const char *size)
{
	if (!(things->count & (things->count + 1)))
		things->all = xreallocarray(things->all, 2 * (size_t)things->count + 1,
					    sizeof(*things->all));
	things->all[things->count++] =
		(struct thing){ xstrdup(name), xstrdup(type), xstrdup(size) };
}

void things_make(struct things *things, u32 count, struct rng *rng)
{
	char name[32], type[16], size[16];

	*things = (struct things){ 0 };
	while (things->count < count) {
		snprintf(name, sizeof(name), "%016" PRIx64, rng_next(rng));
		snprintf(type, sizeof(type), "type%u", (unsigned int)rng_below(rng, TYPES));
		snprintf(size, sizeof(size), "%u", (unsigned int)rng_below(rng, MAX_SIZE));
		add(things, name, type, size);
	}
}

static bool is_number(const char *cell, double *value)
{
	struct decimal number;

	return decimal_parse(cell, &number) && cell_number(cell, value);
}

/* Returns the number of rows, or a negative errno. */
static int survey(struct rows *rows, struct records_column *columns, u32 width)
{
	int n = 0, status = 0;
	double value;

	for (; n < MAX_THINGS && (status = rows_next(rows)) > 0; n++) {
		for (u32 i = 0; i < width; i++) {
			struct records_column *column = &columns[i];

			column->nans += text_same_word(rows_cell(rows, i), "NaN");
			if (!is_number(rows_cell(rows, i), &value))
				continue;
			column->least = column->numbers ? fmin(column->least, value) : value;
			column->most = column->numbers++ ? fmax(column->most, value) : value;
		}
	}
	return status < 0 ? status : n;
}

/* 0 if no column after the first two is mostly numbers. */
static u32 size_column(const struct records_column *columns, u32 width, u32 n_rows)
{
	u32 best = 0;

	for (u32 i = 2; i < width; i++) {
		if (2 * columns[i].numbers > n_rows &&
		    (!best ||
		     columns[i].most - columns[i].least > columns[best].most - columns[best].least))
			best = i;
	}
	return best;
}

/* NULL for a row that will do. */
static const char *fault_of(const struct rows *rows, u32 width, u32 size)
{
	double value;

	if (rows->width < width || rows->n_cells > width)
		return "it has not the header's number of cells";
	if (!is_number(rows_cell(rows, size), &value))
		return "its size is not a number";
	if (strlen(rows_cell(rows, 0)) + strlen(rows_cell(rows, 1)) +
		    strlen(rows_cell(rows, size)) >
	    MAX_THING_BYTES)
		return "it is too long for an event's attributes";
	return NULL;
}

static void collect(struct things *things, struct rows *rows, u32 width, u32 size)
{
	u32 skipped = 0;

	while (things->count < MAX_THINGS && rows_next(rows) > 0) {
		const char *fault = fault_of(rows, width, size);

		if (!fault)
			add(things, rows_cell(rows, 0), rows_cell(rows, 1), rows_cell(rows, size));
		else if (skipped++ < MAX_NAMED_ROWS)
			rows_warn(rows, "skipped '%.60s' with size '%.20s': %s", rows_cell(rows, 0),
				  rows_cell(rows, size), fault);
	}
	if (skipped > MAX_NAMED_ROWS)
		log_warn("skipped %u rows in all", skipped);
}

static int read_body(struct things *things, struct rows *rows, struct records_column *columns,
		     u32 width, const char *path)
{
	struct rows_place start = rows->next;
	int n_rows = survey(rows, columns, width);
	u32 size = size_column(columns, width, MAX(n_rows, 0));

	if (n_rows < 0)
		return n_rows;
	if (!size) {
		log_error(
			"%s: expected a header, then rows with a name, a type and a column of numbers",
			path);
		return -EINVAL;
	}
	log_info("%s: the name is '%s', the type '%s' and the size '%s'", path, columns[0].title,
		 columns[1].title, columns[size].title);
	for (u32 i = 0; i < width; i++) {
		if (columns[i].nans)
			log_info("%s: '%s' is NaN in %u of %d rows, %s", path, columns[i].title,
				 columns[i].nans, n_rows,
				 i < 2	     ? "which is taken as text"
				 : i == size ? "which are skipped"
					     : "and is not used");
	}
	rows->next = start;
	collect(things, rows, width, size);
	return 0;
}

static int compare(const void *a, const void *b)
{
	const struct thing *x = a, *y = b;
	int order = strcmp(x->name, y->name);

	order = order ? order : strcmp(x->type, y->type);
	return order ? order : strcmp(x->size, y->size);
}

static void thing_free(struct thing *thing)
{
	free(thing->name);
	free(thing->type);
	free(thing->size);
}

static void shuffle_distinct(struct things *things, const char *path, struct rng *rng)
{
	u32 kept = 0;

	qsort(things->all, things->count, sizeof(*things->all), compare);
	for (u32 i = 0; i < things->count; i++) {
		if (kept && !compare(&things->all[kept - 1], &things->all[i]))
			thing_free(&things->all[i]);
		else
			things->all[kept++] = things->all[i];
	}
	log_info("%s: %u records, and %u more that repeat one", path, kept, things->count - kept);
	things->count = kept;
	for (u32 i = 1; i < kept; i++) {
		struct thing *other = &things->all[rng_below(rng, i + 1)], thing = *other;

		*other = things->all[i];
		things->all[i] = thing;
	}
}

int things_read(struct things *things, const char *path, struct rng *rng)
{
	struct records_column *columns;
	struct rows rows;
	int status;
	u32 width;

	*things = (struct things){ 0 };
	status = rows_open(&rows, path, ROWS_RECORDS);
	if (status)
		return status;
	status = rows_next(&rows);
	width = status > 0 ? rows.n_cells : 0;
	columns = xcalloc(width + 1, sizeof(*columns));
	for (u32 i = 0; i < width; i++)
		columns[i].title = xstrdup(rows_cell(&rows, i));
	if (status >= 0)
		status = read_body(things, &rows, columns, width, path);
	if (things->count)
		shuffle_distinct(things, path, rng);
	for (u32 i = 0; i < width; i++)
		free(columns[i].title);
	free(columns);
	rows_close(&rows);
	return status;
}

void things_free(struct things *things)
{
	for (u32 i = 0; i < things->count; i++)
		thing_free(&things->all[i]);
	free(things->all);
}
