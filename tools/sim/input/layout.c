// SPDX-License-Identifier: BSD-2-Clause
#include "sim/input/layout.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/parse.h"

#define LOOKAHEAD_ROWS 20
#define MAX_TITLE_ROWS 3
#define MAX_HEADER_COLUMNS 64

/* Column names as normalise() leaves them, for each half of a pair. */
static const char *const column_names[][2] = {
	[PAIRS_EDGES] = { " source src from follower sender node1 user1 id1 vertex1 name1 "
			  "nodea usera ",
			  " target dst dest destination to followee followed following follows "
			  "friend receiver recipient node2 user2 id2 vertex2 name2 nodeb userb " },
	[PAIRS_SUBSCRIPTIONS] = { " node subscriber user client host peer member consumer service name source ",
				  " topic subject channel subscription feed group tag target " },
};

static bool has_word(const char *text, const char *word)
{
	for (const char *s = text; (s = strcasestr(s, word)); s++) {
		if ((s == text || !isalnum((u8)s[-1])) && !isalnum((u8)s[strlen(word)]))
			return true;
	}
	return false;
}

static enum direction stated_direction(const char *line)
{
	if (has_word(line, "undirected") || has_word(line, "not directed") ||
	    has_word(line, "sym") || has_word(line, "symmetric") || has_word(line, "hermitian"))
		return DIRECTION_UNDIRECTED;
	if (has_word(line, "directed") || has_word(line, "asym"))
		return DIRECTION_DIRECTED;
	return DIRECTION_UNSTATED;
}

static int read_comment(struct layout *layout, const struct rows *rows, const char *line)
{
	const char *words = line + strspn(line, "#% \t"), *edges = strstr(line, "Edges:");

	if (!layout->direction)
		layout->direction = stated_direction(line);
	if (edges)
		layout->n_stated = strtoull(edges + strlen("Edges:"), NULL, 10);
	if (*line != '%')
		return 0;
	if (!strncmp(words, "bip", 3) && !isalpha((u8)words[3]))
		layout->bipartite = true;
	/* KONECT follows its format with the numbers of edges and of nodes. */
	if ((layout->direction || layout->bipartite) && !words[strspn(words, "0123456789 \t")] &&
	    !layout->n_stated)
		layout->n_stated = strtoull(words, NULL, 10);
	if (strncasecmp(words, "MatrixMarket", strlen("MatrixMarket")) != 0)
		return 0;
	layout->matrix = true;
	if (has_word(line, "general"))
		layout->direction = DIRECTION_DIRECTED;
	if (has_word(line, "coordinate"))
		return 0;
	log_error("%s: \"%.80s\" is no list of entries; save the matrix in coordinate format",
		  rows->text.name, line);
	return -EINVAL;
}

static int read_comments(struct layout *layout, const struct rows *rows)
{
	char *copy = xstrdup(rows->preamble), *rest = copy;
	int err = 0;

	while (rest && !err)
		err = read_comment(layout, rows, strsep(&rest, "\n"));
	free(copy);
	return err;
}

static int read_size_line(struct layout *layout, struct rows *rows)
{
	int found = rows_next(rows);

	if (found <= 0)
		return found;
	if (rows->n_cells != 3 || !parse_uint(rows->cells[0], 0, UINT32_MAX, &layout->max_ids[0]) ||
	    !parse_uint(rows->cells[1], 0, UINT32_MAX, &layout->max_ids[1]) ||
	    !parse_uint(rows->cells[2], 0, UINT64_MAX, &layout->n_stated))
		return rows_error(rows,
				  "expected Matrix Market's size line: rows, columns, entries");
	layout->bipartite = layout->max_ids[0] != layout->max_ids[1];
	if (layout->bipartite)
		layout->direction = DIRECTION_UNSTATED;
	return 0;
}

static bool is_listed(const char *list, const char *word, size_t len)
{
	for (const char *s = list; len && (s = strchr(s, ' ')); s++) {
		if (!strncmp(s + 1, word, len) && s[len + 1] == ' ')
			return true;
	}
	return false;
}

/* Keeps letters, in lower case, and digits. False if the cell is too long for a known name. */
static bool normalise(char *word, size_t size, const char *cell)
{
	size_t len = 0;

	for (; *cell && len < size - 1; cell++) {
		if (isalnum((u8)*cell) || !isascii(*cell))
			word[len++] = tolower((u8)*cell);
	}
	word[len] = '\0';
	return !*cell;
}

/* "FromNodeId", "from_id" and "From" all name the same column. */
static bool names_column(const char *cell, const char *list)
{
	static const char *const endings[] = { "", "s", "id", "name", "node", "nodeid", "user" };
	char word[32];

	if (!normalise(word, sizeof(word), cell))
		return false;
	for (size_t i = 0; i < ARRAY_SIZE(endings); i++) {
		size_t len = strlen(word), ending = strlen(endings[i]);

		if (len > ending && !strcmp(word + len - ending, endings[i]) &&
		    is_listed(list, word, len - ending))
			return true;
	}
	return false;
}

static bool find_named_columns(struct layout *layout, const struct rows *rows, enum pair_kind kind)
{
	u32 columns[2] = { 0, 0 };

	for (int half = 0; half < 2; half++) {
		while (!names_column(rows_cell(rows, columns[half]), column_names[kind][half])) {
			if (++columns[half] >= rows->n_cells)
				return false;
		}
	}
	memcpy(layout->columns, columns, sizeof(columns));
	return true;
}

/* A bit for each column. */
static u64 numeric_columns(const struct rows *rows)
{
	u64 columns = 0;
	double value;

	for (u32 i = 0; i < MIN(rows->n_cells, MAX_HEADER_COLUMNS); i++)
		columns |= (u64)cell_number(rows->cells[i], &value) << i;
	return columns;
}

/* The columns that hold numbers in each of the next rows. */
static int look_ahead(struct rows *rows, u64 *numeric)
{
	*numeric = 0;
	for (u32 n = 0; n < LOOKAHEAD_ROWS; n++) {
		int found = rows_next(rows);

		if (found <= 0)
			return found;
		*numeric = numeric_columns(rows) & (n ? *numeric : UINT64_MAX);
	}
	return 0;
}

/* Returns 1 if the current row, which starts at top, has words above a column of numbers. */
static int heads_numbers(struct rows *rows, struct rows_place top)
{
	u32 n_cells = MIN(rows->n_cells, MAX_HEADER_COLUMNS - 1);
	u64 numeric;
	int err;

	if (numeric_columns(rows) || n_cells < 2)
		return 0;
	err = look_ahead(rows, &numeric);
	if (err)
		return err;
	rows->next = top;
	return rows_next(rows) > 0 && (numeric & (((u64)1 << n_cells) - 1));
}

/* Equal, or numbered alike as node1 and node7 are. */
static bool resembles(const char *name, const char *cell)
{
	size_t stem = strcspn(name, "0123456789");

	if (!name[stem])
		return !strcmp(name, cell);
	return !strncmp(name, cell, stem) && isdigit((u8)cell[stem]);
}

/*
 * Returns 1 if the known names in the current row, which starts at top, are not also ids in the
 * next rows. "node1 node2" heads some files and is the first edge of others.
 */
static int names_stand_apart(const struct layout *layout, struct rows *rows, struct rows_place top)
{
	const u32 *columns = layout->columns;
	char *a = xstrdup(rows->cells[columns[0]]), *b = xstrdup(rows->cells[columns[1]]);
	bool apart = true;
	int found = 0;

	for (u32 n = 0; n < LOOKAHEAD_ROWS && apart && (found = rows_next(rows)) > 0; n++) {
		const char *x = rows_cell(rows, columns[0]), *y = rows_cell(rows, columns[1]);

		if (strcmp(a, x) != 0 || strcmp(b, y) != 0)
			apart = !resembles(a, x) && !resembles(b, x) && !resembles(b, y);
	}
	free(a);
	free(b);
	if (found < 0)
		return found;
	rows->next = top;
	return rows_next(rows) > 0 && apart;
}

/* Returns 1 if the current row, which starts at top, is a header, and sets the columns. */
static int is_header(struct layout *layout, struct rows *rows, enum pair_kind kind,
		     struct rows_place top)
{
	int found = 0;
	u32 first;

	if (find_named_columns(layout, rows, kind)) {
		if (kind == PAIRS_SUBSCRIPTIONS)
			rows->topic_column = layout->columns[1];
		found = names_stand_apart(layout, rows, top);
	}
	if (found)
		return found;
	found = heads_numbers(rows, top);
	/* pandas and R number the rows in a first column that has no name. */
	first = found > 0 && !*rows->cells[0] && rows->n_cells > 2;
	layout->columns[0] = first;
	layout->columns[1] = first + 1;
	rows->topic_column = first + 1;
	return found;
}

static void take_header(struct layout *layout, const struct rows *rows)
{
	/* Between blanks a name of two words counts twice, which is harmless after the pair. */
	if (rows->separator != ROWS_BLANKS || MAX(layout->columns[0], layout->columns[1]) > 1)
		layout->width = rows->width;
	for (int half = 0; half < 2; half++)
		layout->names[half] = xstrdup(rows_cell(rows, layout->columns[half]));
	rows_note(rows,
		  "took this line as a header, and the pairs from \"%.40s\" and \"%.40s\"; "
		  "if it is a pair, put a header above it",
		  layout->names[0], layout->names[1]);
}

static int read_header(struct layout *layout, struct rows *rows, enum pair_kind kind)
{
	struct rows_place top = rows->next;
	int found = rows_next(rows);

	if (found <= 0)
		return found;
	found = is_header(layout, rows, kind, top);
	if (found > 0)
		take_header(layout, rows);
	if (found)
		return MIN(found, 0);
	if (!(numeric_columns(rows) & 3) && rows->n_cells > 1)
		rows_note(rows,
			  "took \"%.40s\" and \"%.40s\" as a pair; "
			  "if this line is a header, start it with #",
			  rows->cells[0], rows->cells[1]);
	rows->next = top;
	return 0;
}

/* Rows of one cell are a title only if a header with known names follows them. */
static int skip_title(struct layout *layout, struct rows *rows, enum pair_kind kind)
{
	struct rows_place top = rows->next;

	for (u32 n = 0; n <= MAX_TITLE_ROWS; n++) {
		struct rows_place place = rows->next;
		int found = rows_next(rows);

		if (found < 0)
			return found;
		if (n && found && find_named_columns(layout, rows, kind)) {
			rows_note(rows, "took what is above this line as a title");
			top = place;
		}
		if (rows->n_cells != 1)
			break;
	}
	rows->next = top;
	return 0;
}

int layout_read(struct layout *layout, struct rows *rows, enum pair_kind kind)
{
	int err;

	*layout = (struct layout){ .columns = { 0, 1 } };
	err = read_comments(layout, rows);
	if (err)
		return err;
	if (layout->matrix)
		return read_size_line(layout, rows);
	err = skip_title(layout, rows, kind);
	return err ? err : read_header(layout, rows, kind);
}

void layout_free(struct layout *layout)
{
	free(layout->names[0]);
	free(layout->names[1]);
}
