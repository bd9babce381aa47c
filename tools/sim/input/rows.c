// SPDX-License-Identifier: BSD-2-Clause
#include "sim/input/rows.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "sim/input/source.h"

#define VOTING_LINES 100
#define DIGITS "0123456789"

/* The likelier one is to occur inside a cell, the later it comes. */
static const struct {
	char mark;
	const char *name;
} separators[] = { { '\t', "tabs" }, { ';', "semicolons" }, { ',', "commas" }, { '|', "bars" } };

/* These also serve as apostrophes, so they quote only where they enclose a whole cell. */
static const struct {
	const char *open, *close;
} weak_quotes[] = { { "'", "'" }, { "\u201c", "\u201d" }, { "\u2018", "\u2019" } };

void rows_log(const struct rows *rows, const char *prefix, const char *fmt, ...)
{
	char message[512];
	va_list args;

	va_start(args, fmt);
	vsnprintf(message, sizeof(message), fmt, args);
	va_end(args);
	log_line(prefix, "%s:%u: %s", rows->text.name, rows->line, message);
}

static size_t prefix_len(const char *s, const char *prefix)
{
	return *s == *prefix && !strncmp(s, prefix, strlen(prefix)) ? strlen(prefix) : 0;
}

/* Web pages leave no-break spaces, cat leaves byte-order marks, and DOS a Ctrl-Z. */
static size_t blank_len(const char *s)
{
	if (*s == ' ' || *s == '\t' || *s == '\f' || *s == '\x1a')
		return 1;
	return prefix_len(s, "\u00a0") + prefix_len(s, "\ufeff");
}

static const char *skip_blanks(const char *s, char separator)
{
	while (blank_len(s) && !(*s == '\t' && separator == '\t'))
		s += blank_len(s);
	return s;
}

static bool ends_line(const char *s)
{
	return !*s || *s == '\n' || *s == '\r';
}

static bool ends_cell(const char *s, char separator)
{
	return ends_line(s) || (separator == ROWS_BLANKS ? blank_len(s) > 0 : *s == separator);
}

static const char *line_end(const char *s)
{
	return s + strcspn(s, "\r\n");
}

static void skip_line(struct rows_place *place)
{
	const char *end = line_end(place->at);

	place->at = end + (prefix_len(end, "\r\n") ? 2 : *end != '\0');
	place->line++;
}

bool cell_is_spreadsheet_error(const char *cell)
{
	static const char *const errors[] = { "#N/A",	"#REF!", "#VALUE!", "#DIV/0!",
					      "#NAME?", "#NUM!", "#NULL!" };

	for (size_t i = 0; *cell == '#' && i < ARRAY_SIZE(errors); i++) {
		if (prefix_len(cell, errors[i]) && !isalnum((u8)cell[strlen(errors[i])]))
			return true;
	}
	return false;
}

/* A spreadsheet saves a comment as a row of one cell, which it may quote. */
static bool is_quoted_comment(const char *s)
{
	if (!prefix_len(s, "\"# ") && !prefix_len(s, "\"% ") && !prefix_len(s, "\"%%"))
		return false;
	s += 1 + strcspn(s + 1, "\"\r\n");
	return *s == '"' && ends_line(s + strspn(s, "\",; \t"));
}

static bool is_comment(const char *s)
{
	return *s == '%' || (*s == '#' && !cell_is_spreadsheet_error(s)) || is_quoted_comment(s);
}

/* Returns where the text goes on after the closing quote, or NULL if there is none. */
static const char *copy_quoted(struct rows *rows, const char *s, char **out)
{
	for (s++; *s != '"' || s[1] == '"'; s++) {
		if (!*s || (ends_line(s) && rows->style == ROWS_LIST))
			return NULL;
		if (*s == '"' || prefix_len(s, "\r\n"))
			s++;
		rows->next.line += ends_line(s);
		*(*out)++ = *s;
	}
	return s + 1;
}

static const char *copy_weakly_quoted(const char *s, char separator, char **out)
{
	for (size_t i = 0; i < ARRAY_SIZE(weak_quotes); i++) {
		const char *start = s + prefix_len(s, weak_quotes[i].open), *end = start, *rest;

		if (start == s)
			continue;
		while (!ends_line(end) && !prefix_len(end, weak_quotes[i].close) &&
		       !prefix_len(end, weak_quotes[i].open))
			end++;
		rest = end + prefix_len(end, weak_quotes[i].close);
		if (rest == end || !(ends_cell(rest, separator) || blank_len(rest)))
			return NULL;
		*out = mempcpy(*out, start, end - start);
		return rest;
	}
	return NULL;
}

/* A '#' may start a topic or lie within one, so it takes a blank on each side to start a remark. */
static bool at_remark(const struct rows *rows, const char *s)
{
	if (*s != '#' || rows->style != ROWS_LIST || !rows->width || !isblank((u8)s[-1]))
		return false;
	return rows->width > MAX(rows->topic_column, 1) ||
	       (isblank((u8)s[1]) && !ends_line(skip_blanks(s + 1, 0)));
}

static const char *copy_plain(const struct rows *rows, const char *s, char separator, char **out)
{
	/* NetworkX ends a line with the edge's attributes, as in {'weight': 2}. */
	bool to_line_end = *s == '{' && separator == ROWS_BLANKS && rows->width > 1;

	while (!(to_line_end ? ends_line(s) : ends_cell(s, separator)) && !at_remark(rows, s))
		*(*out)++ = *s++;
	return s;
}

static void add_cell(struct rows *rows, char *cell, char *end)
{
	*end = '\0';
	/* Trimming is slow, and few cells need it. */
	if (cell < end && !(isgraph((u8)*cell) && isgraph((u8)end[-1])))
		cell = text_trim(cell);
	if (rows->width == rows->max_cells) {
		rows->max_cells = 2 * rows->max_cells + 8;
		rows->cells = xreallocarray(rows->cells, rows->max_cells, sizeof(*rows->cells));
	}
	rows->cells[rows->width++] = cell;
	if (*cell)
		rows->n_cells = rows->width;
}

/* Reads the cell at next.at into *out, and moves both past it. */
static int read_cell(struct rows *rows, char separator, char **out)
{
	const char *start = rows->next.at, *end;
	char *cell = *out;

	if (*start == '"') {
		end = copy_quoted(rows, start, out);
		if (!end)
			return rows_error(rows, "the quote in column %u is not closed",
					  rows->width + 1);
	} else {
		end = rows->style == ROWS_LIST ? copy_weakly_quoted(start, separator, out) : NULL;
		if (!end)
			end = copy_plain(rows, start, separator, out);
	}
	add_cell(rows, cell, (*out)++);
	rows->next.at = skip_blanks(end, separator);
	if (ends_cell(end, separator) || ends_cell(rows->next.at, separator) ||
	    at_remark(rows, rows->next.at))
		return 0;
	return rows_error(rows,
			  "text follows the closing quote in column %u; "
			  "write a quote within quotes as \"\"",
			  rows->width);
}

static int split_line(struct rows *rows, char separator)
{
	char *out = rows->buffer;

	for (;;) {
		int err;

		rows->next.at = skip_blanks(rows->next.at, separator);
		err = read_cell(rows, separator, &out);
		if (err || ends_line(rows->next.at) || at_remark(rows, rows->next.at))
			return err;
		rows->next.at += separator != ROWS_BLANKS;
	}
}

/* People who type a list do not tell tabs from spaces. */
static char line_separator(struct rows *rows, const char *s)
{
	size_t len = line_end(s) - s;

	if (rows->separator != '\t' || rows->style != ROWS_LIST || memchr(s, '\t', len) ||
	    !memchr(s, ' ', len))
		return rows->separator;
	if (!rows->warned_of_spaces)
		rows_warn(rows, "this line has no tab, so it and its like are split at spaces");
	rows->warned_of_spaces = true;
	return ROWS_BLANKS;
}

static bool takes_as_comment(const struct rows *rows, const char *s)
{
	if (!rows->topic_column && *s == '#' && !isblank((u8)s[1]) && !ends_line(s + 1))
		return false;
	return rows->style == ROWS_LIST && is_comment(s);
}

static void pass_comment(struct rows *rows, const char *s)
{
	if (rows->warned_of_comment || !isalnum((u8)s[1]))
		return;
	rows_warn(rows, "took this line and its like as comments; quote a name that starts with %c",
		  *s);
	rows->warned_of_comment = true;
}

int rows_next(struct rows *rows)
{
	rows->n_cells = 0;
	while (!rows->n_cells && *rows->next.at) {
		const char *s = skip_blanks(rows->next.at, 0);
		int err = 0;

		rows->line = rows->next.line;
		rows->width = 0;
		if (takes_as_comment(rows, s))
			pass_comment(rows, s);
		else if (!ends_line(s))
			err = split_line(rows, line_separator(rows, s));
		if (err)
			return err;
		skip_line(&rows->next);
	}
	return rows->n_cells > 0;
}

/* Whether a line starts as "1 2 0,5" does, whose comma separates nothing. */
static bool starts_with_spaced_numbers(const char *s)
{
	const char *gap = s + strspn(s, DIGITS), *second = gap + strspn(gap, " ");
	const char *end = second + strspn(second, DIGITS);

	return gap > s && end > second && (isblank((u8)*end) || ends_line(end));
}

static char vote(const char *s)
{
	size_t best = ARRAY_SIZE(separators);
	bool quoted = false;

	if (starts_with_spaced_numbers(s))
		return ROWS_BLANKS;
	for (; !ends_line(s); s++) {
		const char *next = blank_len(s) ? skip_blanks(s, 0) : s;

		quoted ^= *s == '"';
		if (quoted)
			continue;
		if (next > s && (ends_line(next) || *next == '{' || prefix_len(next, "# ")))
			break;
		for (size_t i = 0; i < best; i++) {
			if (*s == separators[i].mark || memchr(s, separators[i].mark, next - s))
				best = i;
		}
		if (next > s)
			s = next - 1;
	}
	return best < ARRAY_SIZE(separators) ? separators[best].mark : ROWS_BLANKS;
}

static char elect_separator(struct rows_place place)
{
	u32 votes[UINT8_MAX + 1] = { 0 };
	char winner = ROWS_BLANKS;

	for (u32 n = 0; n < VOTING_LINES && *place.at; skip_line(&place)) {
		const char *s = skip_blanks(place.at, 0);

		if (!ends_line(s) && !is_comment(s)) {
			votes[(u8)vote(s)]++;
			n++;
		}
	}
	for (size_t i = ARRAY_SIZE(separators); i--;) {
		if (votes[(u8)separators[i].mark] >= MAX(votes[(u8)winner], 1))
			winner = separators[i].mark;
	}
	return winner;
}

/* Excel's "sep=;". */
static char declared_separator(const char *s)
{
	s += *s == '"';
	if (strncasecmp(s, "sep=", 4) != 0 || !(ispunct((u8)s[4]) || isblank((u8)s[4])))
		return 0;
	return s[4];
}

static void read_preamble(struct rows *rows)
{
	char *out = rows->buffer;

	for (; *rows->next.at; skip_line(&rows->next)) {
		const char *s = skip_blanks(rows->next.at, 0);

		if (declared_separator(s)) {
			rows->separator = declared_separator(s);
		} else if (is_comment(s)) {
			s += *s == '"';
			out = mempcpy(out, s, line_end(s) - s);
			*out++ = '\n';
		} else if (!ends_line(s)) {
			break;
		}
	}
	*out = '\0';
	rows->preamble = xstrdup(rows->buffer);
}

int rows_open(struct rows *rows, const char *path, enum rows_style style)
{
	int err;

	*rows = (struct rows){ .style = style, .topic_column = 1 };
	err = source_read(&rows->text, path);
	if (err)
		return err;
	/* Cells are no longer than their text, and only the pages that a row needs are touched. */
	rows->buffer = xmalloc(strlen(rows->text.data) + 2);
	rows->next = (struct rows_place){ rows->text.data, 1 };
	read_preamble(rows);
	if (!rows->separator)
		rows->separator = elect_separator(rows->next);
	return 0;
}

void rows_close(struct rows *rows)
{
	free(rows->cells);
	free(rows->buffer);
	free(rows->preamble);
	text_free(&rows->text);
}

const char *rows_cell(const struct rows *rows, u32 column)
{
	return column < rows->n_cells ? rows->cells[column] : "";
}

const char *rows_separator_name(const struct rows *rows)
{
	for (size_t i = 0; i < ARRAY_SIZE(separators); i++) {
		if (separators[i].mark == rows->separator)
			return separators[i].name;
	}
	return rows->separator == ROWS_BLANKS ? "blanks" : "the mark after sep=";
}

bool cell_number(const char *cell, double *value)
{
	char *end;

	if (!*cell || cell[strspn(cell, DIGITS "+-.eE")])
		return false;
	*value = strtod(cell, &end);
	return !*end && isfinite(*value);
}
