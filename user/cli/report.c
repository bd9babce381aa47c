// SPDX-License-Identifier: BSD-2-Clause
#include "cli/report.h"

#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "base/topic.h"
#include "base/utf8.h"

#define QUERY_TIMEOUT_MS 30000

/* A longer cell pushes the rest of its own row along, instead of widening every row. */
#define MAX_COLUMN_WIDTH 64

const struct option report_options[] = {
	CLI_OPTION_JSON,
	CLI_COMMON_OPTIONS,
};

json_t *report_query(struct cli *cli, const char *what, const char *topic)
{
	json_error_t error;
	json_t *answer;
	char *text;

	if (vine_query(cli->vine, what, topic, &text, QUERY_TIMEOUT_MS)) {
		cli_failed(cli);
		return NULL;
	}
	answer = json_loads(text, 0, &error);
	if (!answer)
		log_error("the daemon's answer is not JSON: %s", error.text);
	free(text);
	return answer;
}

void report_print_json(const json_t *value)
{
	json_dumpf(value, stdout, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(9));
	putchar('\n');
}

double report_number(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

const char *report_string(const json_t *object, const char *key)
{
	return json_string_value(json_object_get(object, key)) ?: "";
}

bool report_bool(const json_t *object, const char *key)
{
	return json_is_true(json_object_get(object, key));
}

bool report_any_has(const json_t *objects, const char *key)
{
	for (size_t i = 0; i < json_array_size(objects); i++) {
		if (json_is_string(json_object_get(json_array_get(objects, i), key)))
			return true;
	}
	return false;
}

int report_run(struct cli *cli, int max_operands, void (*render)(const json_t *answer))
{
	const char *topic;
	json_t *answer;

	cli_option(cli);
	if (cli_at_most(cli, max_operands))
		return CLI_USAGE;
	topic = cli->argc ? cli->argv[0] : NULL;
	if (topic && cli_check_topic(cli, topic, topic_check_exact))
		return CLI_USAGE;
	answer = cli_connect(cli, CLI_PATIENCE_MS) ? NULL
						   : report_query(cli, cli->command->name, topic);
	if (!answer)
		return CLI_FAILED;
	(cli->json ? report_print_json : render)(answer);
	json_decref(answer);
	return cli_close_stdout();
}

static char *scalar_text(const json_t *value)
{
	double number = json_number_value(value);
	char text[32];

	if (json_is_string(value))
		return utf8_make_plain(xstrdup(json_string_value(value)));
	if (json_is_boolean(value))
		return xstrdup(json_is_true(value) ? "yes" : "no");
	if (!json_is_number(value))
		return xstrdup("-");
	snprintf(text, sizeof(text), "%.*f",
		 number < 1e9 && number > 0 && number != (u32)number ? 2 : 0, number);
	return xstrdup(text);
}

char *report_text(const json_t *value)
{
	char *joined = NULL;
	size_t len = 0, i;
	json_t *item;

	json_array_foreach(value, i, item) {
		char *text = scalar_text(item);

		joined = xreallocarray(joined, len + strlen(text) + 2, 1);
		len += (size_t)sprintf(joined + len, "%s%s", i ? "," : "", text);
		free(text);
	}
	return joined ? joined : scalar_text(value);
}

void report_print_member(const char *before, const json_t *object, const char *key)
{
	char *text = report_text(json_object_get(object, key));

	printf("%s%s", before, text);
	free(text);
}

char *report_duration(const json_t *seconds)
{
	unsigned long s = (unsigned long)CLAMP(json_number_value(seconds), 0, UINT32_MAX);
	char text[32];

	if (!json_is_number(seconds))
		return xstrdup("-");
	if (s >= 86400)
		snprintf(text, sizeof(text), "%lud%02luh", s / 86400, s / 3600 % 24);
	else if (s >= 3600)
		snprintf(text, sizeof(text), "%luh%02lum", s / 3600, s / 60 % 60);
	else if (s >= 60)
		snprintf(text, sizeof(text), "%lum%02lus", s / 60, s % 60);
	else
		snprintf(text, sizeof(text), "%lus", s);
	return xstrdup(text);
}

static int characters(const char *text)
{
	int n = 0;

	for (; *text; text++)
		n += (*text & 0xc0) != 0x80;
	return n;
}

/* Row 0 holds the titles. */
static char *cell(const json_t *rows, size_t row, const struct column *column)
{
	if (!row)
		return xstrdup(column->title);
	return column->text(json_object_get(json_array_get(rows, row - 1), column->key));
}

static int column_width(const json_t *rows, const struct column *column)
{
	int width = 0;

	for (size_t row = 0; row <= json_array_size(rows); row++) {
		char *text = cell(rows, row, column);
		int len = characters(text);

		if (len > width && len <= MAX_COLUMN_WIDTH)
			width = len;
		free(text);
	}
	return width;
}

void report_table(const json_t *rows, const struct column *columns, size_t n, const char *things)
{
	int *widths;

	if (!json_array_size(rows)) {
		log_info("no %s", things);
		return;
	}
	widths = xcalloc(n, sizeof(*widths));
	for (size_t i = 0; i + 1 < n; i++)
		widths[i] = column_width(rows, &columns[i]);
	for (size_t row = 0; row <= json_array_size(rows); row++) {
		for (size_t i = 0; i < n; i++) {
			char *text = cell(rows, row, &columns[i]);
			int padding = widths[i] - characters(text);

			printf("%s%*s%s", text, MAX(padding, 0), "", i + 1 < n ? "  " : "\n");
			free(text);
		}
	}
	free(widths);
}
