// SPDX-License-Identifier: BSD-2-Clause
#include "base/filter.h"

#include <stdlib.h>

#include "base/decimal.h"
#include "base/topic.h"
#include "base/utf8.h"

#define SPACES " \t\r\n"
#define ENDS_NAME "=!<>^~,\""
#define ENDS_VALUE ",\""

struct filter_parser {
	const char *next;
	char *strings; /* where the next name or value goes */
	const char *problem;
};

/* The first match wins, so <= must come before <, and >= before >. */
static const struct {
	const char *text;
	enum filter_op op;
} operators[] = {
	{ "!=", FILTER_NOT_EQUAL },   { "<=", FILTER_AT_MOST },	 { ">=", FILTER_AT_LEAST },
	{ "^=", FILTER_STARTS_WITH }, { "~=", FILTER_CONTAINS }, { "=", FILTER_EQUAL },
	{ "<", FILTER_LESS },	      { ">", FILTER_GREATER },
};

static bool refuse(struct filter_parser *p, const char *at, const char *problem)
{
	p->next = at;
	p->problem = problem;
	return false;
}

static void skip_spaces(struct filter_parser *p)
{
	p->next += strspn(p->next, SPACES);
}

static bool copy_quoted(struct filter_parser *p)
{
	const char *c;

	for (c = p->next + 1; *c != '"'; c++) {
		if (!*c)
			return refuse(p, p->next, "the filter has a quote that is never closed");
		if (*c == '\\' && c[1]) {
			if (c[1] != '"' && c[1] != '\\')
				return refuse(
					p, c,
					"in a filter's quotes, \\ comes only before \" or \\");
			c++;
		}
		*p->strings++ = *c;
	}
	p->next = c + 1;
	return true;
}

static bool copy_bare(struct filter_parser *p, const char *ends, const char *if_empty)
{
	size_t len = strcspn(p->next, ends);

	while (len && strchr(SPACES, p->next[len - 1]))
		len--;
	if (!len)
		return refuse(p, p->next, if_empty);
	p->strings = mempcpy(p->strings, p->next, len);
	p->next += len;
	return true;
}

static bool parse_word(struct filter_parser *p, const char **word, const char *ends,
		       const char *if_empty)
{
	*word = p->strings;
	if (!(*p->next == '"' ? copy_quoted(p) : copy_bare(p, ends, if_empty)))
		return false;
	*p->strings++ = '\0';
	skip_spaces(p);
	return true;
}

static bool parse_operator(struct filter_parser *p, enum filter_op *op)
{
	for (size_t i = 0; i < ARRAY_SIZE(operators); i++) {
		size_t len = strlen(operators[i].text);

		if (strncmp(p->next, operators[i].text, len))
			continue;
		*op = operators[i].op;
		p->next += len;
		skip_spaces(p);
		/* Taking ==, => or <> for the start of a value would match nothing, silently. */
		if (*p->next && strchr("=<>", *p->next))
			return refuse(
				p, p->next,
				"the filter has a second operator: drop it, or quote the value");
		return true;
	}
	return refuse(p, p->next, "the filter needs one of = != < <= > >= ^= ~= after a name");
}

static bool parse_predicate(struct filter_parser *p, struct predicate *predicate)
{
	struct decimal number;
	bool quoted;

	skip_spaces(p);
	if (!parse_word(p, &predicate->name, ENDS_NAME, "the filter lacks an attribute's name") ||
	    !parse_operator(p, &predicate->op))
		return false;
	quoted = *p->next == '"';
	if (!parse_word(p, &predicate->value, ENDS_VALUE,
			"the filter lacks a value: an empty one is written \"\""))
		return false;
	if (*p->next && *p->next != ',')
		return refuse(p, p->next,
			      quoted ? "the filter needs a comma after a quoted value"
				     : "the filter has a quote inside a value: quote all of it");
	predicate->numeric = !quoted && predicate->op != FILTER_STARTS_WITH &&
			     predicate->op != FILTER_CONTAINS &&
			     decimal_parse(predicate->value, &number);
	return true;
}

static bool check_text(struct filter_parser *p, size_t len)
{
	u32 code_point;

	if (len > FILTER_MAX_TEXT)
		return refuse(
			p, p->next + FILTER_MAX_TEXT,
			"the filter is over the limit of " LIMIT_TEXT(FILTER_MAX_TEXT) " bytes");
	for (size_t at = 0, n; at < len; at += n) {
		n = utf8_decode(p->next + at, len - at, &code_point);
		if (!n)
			return refuse(p, p->next + at, "the filter is not UTF-8");
	}
	return true;
}

static bool parse_predicates(struct filter_parser *p, struct filter *filter)
{
	for (filter->n_predicates = 0; filter->n_predicates < FILTER_MAX_PREDICATES; p->next++) {
		if (!parse_predicate(p, &filter->predicates[filter->n_predicates++]))
			return false;
		if (!*p->next)
			return true;
	}
	return refuse(p, p->next,
		      "a filter has at most " LIMIT_TEXT(FILTER_MAX_PREDICATES) " predicates");
}

struct filter *filter_parse(const char *text, struct filter_error *error)
{
	size_t len = strnlen(text, FILTER_MAX_TEXT + 1), most = 1;
	struct filter_parser p = { .next = text, .problem = "there is no memory for the filter" };
	struct filter *filter;

	for (size_t i = 0; i < len && most < FILTER_MAX_PREDICATES; i++)
		most += text[i] == ',';
	/* len + 1 bytes hold all strings, as an operator, a comma or the end follows each one. */
	filter = malloc(sizeof(*filter) + most * sizeof(struct predicate) + len + 1);
	if (filter) {
		p.strings = (char *)&filter->predicates[most];
		if (check_text(&p, len) && parse_predicates(&p, filter))
			return filter;
	}
	free(filter);
	*error = (struct filter_error){ .reason = p.problem, .position = p.next - text };
	return NULL;
}

const char *attrs_find(const u8 *attrs, size_t len, const char *name)
{
	const char *text = (const char *)attrs, *found = NULL;

	if (!len || attrs[len - 1])
		return NULL;
	for (size_t at = 0; at < len;) {
		size_t value_at = at + strlen(text + at) + 1;

		if (value_at == len)
			return NULL;
		if (!found && !strcmp(text + at, name))
			found = text + value_at;
		at = value_at + strlen(text + value_at) + 1;
	}
	return found;
}

static bool predicate_holds(const struct predicate *predicate, const char *value)
{
	struct decimal have, want;
	int order;

	if (!predicate->numeric)
		order = strcmp(value, predicate->value);
	else if (decimal_parse(value, &have) && decimal_parse(predicate->value, &want))
		order = decimal_compare(&have, &want);
	else
		return false;

	switch (predicate->op) {
	case FILTER_EQUAL:
		return order == 0;
	case FILTER_NOT_EQUAL:
		return order != 0;
	case FILTER_LESS:
		return order < 0;
	case FILTER_AT_MOST:
		return order <= 0;
	case FILTER_GREATER:
		return order > 0;
	case FILTER_AT_LEAST:
		return order >= 0;
	case FILTER_STARTS_WITH:
		return !strncmp(value, predicate->value, strlen(predicate->value));
	case FILTER_CONTAINS:
		return strstr(value, predicate->value);
	}
	return false;
}

bool filter_matches(const struct filter *filter, const u8 *attrs, size_t len)
{
	for (size_t i = 0; i < filter->n_predicates; i++) {
		const char *value = attrs_find(attrs, len, filter->predicates[i].name);

		if (!value || !predicate_holds(&filter->predicates[i], value))
			return false;
	}
	return true;
}

bool pattern_has_wildcards(const char *pattern)
{
	return strpbrk(pattern, "+#");
}

bool pattern_matches(const char *pattern, const char *topic)
{
	if (*topic == '@')
		return !strcmp(pattern, topic);
	if (*topic == '$' && *pattern != '$')
		return false;
	for (; *pattern != '#'; pattern++) {
		if (*pattern == '+')
			topic += strcspn(topic, "/");
		else if (!*topic)
			return !*pattern || !strcmp(pattern, "/#");
		else if (*pattern != *topic++)
			return false;
	}
	return true;
}

bool patterns_overlap(const char *a, const char *b)
{
	while (*a != '#' && *b != '#') {
		size_t a_len = strcspn(a, "/"), b_len = strcspn(b, "/");

		if (*a != '+' && *b != '+' && (a_len != b_len || memcmp(a, b, a_len) != 0))
			return false;
		a += a_len;
		b += b_len;
		if (!*a || !*b)
			return !strcmp(*a ? a : b, "/#") || *a == *b;
		a++;
		b++;
	}
	return true;
}
