// SPDX-License-Identifier: BSD-2-Clause
#include "config/file.h"

#include <ini.h>
#include <limits.h>
#include <stdio.h>

#include "base/log.h"
#include "base/utf8.h"
#include "config/settings.h"

/* Past this many faults the file is probably something else, and the rest is not read. */
#define MAX_FAULTS 10

struct config_parser {
	struct config *config;
	struct text *text;
	char where[PATH_MAX + 16]; /* "FILE:LINE: " */
	const char *unclaimed;	   /* the line given to inih, until inih finds a setting in it */
	unsigned int set_on[MAX_SETTINGS]; /* the line that gave each setting, or 0 */
	unsigned int faults;
};

#define fault(parser, fmt, ...) \
	(log_error("%s" fmt, (parser)->where, __VA_ARGS__), (parser)->faults++)

/*
 * Checks a line in which inih found no setting, which must then be the heading [vined]. inih itself
 * reports no headings, and only the first bad line.
 */
static void check_unclaimed(struct config_parser *parser)
{
	const char *line = parser->unclaimed;
	char section[8], end = '\0';

	parser->unclaimed = NULL;
	if (!line)
		return;
	if (*line != '[')
		fault(parser, "expected 'name = value', not '%.40s'", line);
	else if (sscanf(line, "[ %7[^] ] %c", section, &end) != 2 || end != ']' ||
		 !text_same_word(section, "vined"))
		fault(parser, "unknown section '%.40s'; write [vined] or none", line);
}

/*
 * Gives inih the next line. It is trimmed, as inih would take an indented line for a continuation.
 */
static char *next_line(char *buf, int size, void *ctx)
{
	struct config_parser *parser = ctx;
	const char *line;

	check_unclaimed(parser);
	if (parser->faults >= MAX_FAULTS || !(line = text_line(parser->text)))
		return NULL;
	snprintf(parser->where, sizeof(parser->where), "%s:%u: ", parser->text->name,
		 parser->text->line);
	if (snprintf(buf, size, "%s\n", line) < size) {
		parser->unclaimed = line;
	} else {
		fault(parser, "longer than %d bytes; a list may take several lines", size - 2);
		*buf = '\0';
	}
	return buf;
}

static void unknown_setting(struct config_parser *parser, const char *name)
{
	const char *names[MAX_SETTINGS];

	for (size_t i = 0; i < n_settings; i++)
		names[i] = settings[i].name;
	fault(parser, "unknown setting '%s'; did you mean '%s'?", name,
	      text_nearest(name, names, n_settings));
}

/* A relative path starts at the file's directory, wherever the daemon was started. */
static void apply(struct config_parser *parser, const struct setting *setting, const char *value)
{
	const char *file = parser->text->name, *slash = strrchr(file, '/');
	char path[2 * PATH_MAX];

	if (setting->type == SETTING_PATH && slash && *value && *value != '/') {
		snprintf(path, sizeof(path), "%.*s/%s", (int)(slash - file), file, value);
		value = path;
	}
	parser->set_on[setting - settings] = parser->text->line;
	if (!setting_apply(setting, parser->config, value, parser->where))
		parser->faults++;
}

static int take_setting(void *ctx, const char *section, const char *name, const char *raw)
{
	char name_buf[INI_MAX_LINE], value_buf[INI_MAX_LINE];
	struct config_parser *parser = ctx;
	const struct setting *setting;
	const char *value;

	(void)section;
	parser->unclaimed = NULL;
	snprintf(name_buf, sizeof(name_buf), "%s", name + strspn(name, "-"));
	snprintf(value_buf, sizeof(value_buf), "%s", raw);
	setting = setting_find(text_trim(name_buf));
	value = text_value(value_buf);
	if (!setting)
		unknown_setting(parser, text_trim(name_buf));
	else if (!value)
		fault(parser, "%s %s: put one pair of quotes around the whole value", name, raw);
	else if (!utf8_valid(value, strlen(value)))
		fault(parser, "the value of %s is in an unknown code page; save the file as UTF-8",
		      name);
	else if (parser->set_on[setting - settings] && !setting_is_list(setting))
		fault(parser, "%s is already set on line %u; keep one", name,
		      parser->set_on[setting - settings]);
	else
		apply(parser, setting, value);
	return true;
}

bool config_apply_text(struct config *config, struct text *text)
{
	struct config_parser parser = { .config = config, .text = text };

	ini_parse_stream(next_line, &parser, take_setting, &parser);
	if (config->key_file && config->insecure) {
		log_error("%s:%u: insecure contradicts the key-file on line %u; keep one",
			  text->name, parser.set_on[setting_find("insecure") - settings],
			  parser.set_on[setting_find("key-file") - settings]);
		return false;
	}
	return !parser.faults;
}
