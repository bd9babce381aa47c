/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Splits a file into rows of cells. It finds the separator, undoes quoting, and passes over
 * comments and empty rows. What the cells mean, and how many a row has, is the caller's business.
 */
#ifndef SIM_INPUT_ROWS_H
#define SIM_INPUT_ROWS_H

#include <errno.h>

#include "base/text.h"

/* As a separator, any run of spaces and tabs. */
#define ROWS_BLANKS ' '

enum rows_style {
	ROWS_LIST,    /* written by hand or by script: comments go anywhere */
	ROWS_RECORDS, /* free text in cells: comments go only above the first row */
};

/* Copying it out of the reader and back again rewinds. */
struct rows_place {
	const char *at;
	unsigned int line;
};

struct rows {
	/* The current row. Its cells are trimmed, and the caller's to change until the next. */
	char **cells;
	u32 n_cells;	   /* without the empty ones at the end */
	u32 width;	   /* with them */
	unsigned int line; /* where it starts */

	char separator;
	char *preamble; /* the comments above the first row, a line each */
	struct rows_place next;
	u32 topic_column; /* whose cells may start with '#': the second, unless the caller knows
			     better */

	struct text text;
	enum rows_style style;
	char *buffer; /* holds the cells */
	u32 max_cells;
	bool warned_of_comment, warned_of_spaces;
};

/* On success the caller ends with rows_close(). The path must last until then. */
int rows_open(struct rows *rows, const char *path, enum rows_style style);
void rows_close(struct rows *rows);

/* Returns 1 for a row, 0 at the end, or a negative errno after logging the cause. */
int rows_next(struct rows *rows);

/* "" beyond the row's last cell. */
const char *rows_cell(const struct rows *rows, u32 column);

/* "commas", "tabs" and so on. */
const char *rows_separator_name(const struct rows *rows);

/* Whether the cell is a finite decimal number, such as -1.5e3. */
bool cell_number(const char *cell, double *value);

/* Whether it starts with #N/A, #REF! or the like. */
bool cell_is_spreadsheet_error(const char *cell);

/* Logs with the file's name and the current row's line. */
void rows_log(const struct rows *rows, const char *prefix, const char *fmt, ...) PRINTF_LIKE(3, 4);

#define rows_error(rows, ...) (rows_log(rows, "error: ", __VA_ARGS__), -EINVAL)
#define rows_warn(rows, ...) rows_log(rows, "warning: ", __VA_ARGS__)
#define rows_note(rows, ...) rows_log(rows, "", __VA_ARGS__)

#endif
