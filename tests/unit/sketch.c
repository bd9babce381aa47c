// SPDX-License-Identifier: BSD-2-Clause
#include "sketch.h"

#include <stdio.h>

#define PICK(rng, array) ((array)[rng_below(rng, ARRAY_SIZE(array))])
#define LONG "a-start-that-is-long-enough-to-fill-most-of-a-key-"

/* Two of them do not fit a shape together. */
static const char *const names[SKETCH_NAMES] = { "a", "a b", LONG LONG "1", LONG LONG "2" };

void palette_init(struct palette *palette, u64 seed)
{
	static const int exponents[] = { 0, 0, -1, -3, -20, -62, 58, -330, 290, 400 };
	static const int shifts[] = { 0, 0, 4, 53, 64, 120 };
	struct rng *rng = &palette->rng;
	sketch_int base;

	rng->state = mix64(seed);
	palette->exponent = PICK(rng, exponents);
	base = (sketch_int)1 << PICK(rng, shifts) % (8 * sizeof(base) - 2);
	for (size_t i = 0; i < ARRAY_SIZE(palette->numbers); i++) {
		sketch_int n = base * rng_below(rng, 2) + rng_below(rng, 1 << rng_below(rng, 12));

		palette->numbers[i] = rng_below(rng, 3) ? n : -n;
	}
}

static void spell_number(struct palette *palette, struct sketch_value *value)
{
	struct rng *rng = &palette->rng;
	sketch_int n = value->number < 0 ? -value->number : value->number;
	int zeroes = (int)rng_below(rng, 3), point = (int)rng_below(rng, 5);
	int exponent = palette->exponent + point - zeroes;
	char digits[48] = "", *first = &digits[sizeof(digits) - 1];
	const char *sign = rng_below(rng, 4) ? "" : value->number ? "+" : "-";
	int len;

	for (int i = 0; n || i < point || i <= zeroes; i++) {
		if (i == point && (point || rng_below(rng, 2)))
			*--first = '.';
		*--first = (char)('0' + (i < zeroes ? 0 : n % 10));
		n /= i < zeroes ? 1 : 10;
		if (!n && i + 1 == point && i >= zeroes)
			*--first = '.';
	}
	len = sprintf(value->text, "%s%s", value->number < 0 ? "-" : sign, first);
	if (exponent)
		sprintf(value->text + len, "%c%d", "eE"[rng_below(rng, 2)], exponent);
}

static void pick_value(struct palette *palette, struct sketch_value *value)
{
	static const char *const words[] = { "",       "x",    "xy",	 "y,\"\\",
					     "\u00e9", "0x10", LONG "x", LONG "y" };

	*value = (struct sketch_value){ .is_number = rng_below(&palette->rng, 3) };
	if (value->is_number) {
		value->number = PICK(&palette->rng, palette->numbers);
		spell_number(palette, value);
	} else {
		snprintf(value->text, sizeof(value->text), "%s", PICK(&palette->rng, words));
	}
}

static void pick_path(struct rng *rng, struct sketch_path *path, bool wild)
{
	static const char *const levels[] = { "a", "a", "a", "a", "ab", "", "$a", "@a", LONG };
	char *end = path->text;

	path->n = 1 + rng_below(rng, SKETCH_LEVELS);
	for (size_t i = 0; i < path->n; i++) {
		const char *level = PICK(rng, levels);

		wild &= !i || *path->text != '@';
		if (wild && rng_below(rng, 2))
			level = i + 1 == path->n && rng_below(rng, 3) ? "#" : "+";
		path->levels[i] = path->n == 1 && !*level ? "a" : level;
		end += sprintf(end, "%s%s", i ? "/" : "", path->levels[i]);
	}
}

void sketch_event(struct palette *palette, struct sketch_event *event)
{
	struct encoder e = ENCODER(event->attrs, sizeof(event->attrs));

	pick_path(&palette->rng, &event->topic, false);
	for (size_t i = SKETCH_NAMES; i--;) {
		event->has[i] = rng_below(&palette->rng, 8);
		if (!event->has[i])
			continue;
		pick_value(palette, &event->values[i]);
		put_bytes(&e, names[i], strlen(names[i]) + 1);
		put_bytes(&e, event->values[i].text, strlen(event->values[i].text) + 1);
	}
	event->attrs_len = e.len;
}

static char *write_predicate(char *end, const struct sketch_predicate *p, const char *space)
{
	static const char *const operators[] = { "=", "!=", "<", "<=", ">", ">=", "^=", "~=" };

	end += sprintf(end, "%s%s%s%s%s", space, names[p->name], space, operators[p->op], space);
	if (p->value.is_number)
		return end + sprintf(end, "%s%s", p->value.text, space);
	*end++ = '"';
	for (const char *c = p->value.text; *c; c++)
		end += sprintf(end, "%s%c", *c == '"' || *c == '\\' ? "\\" : "", *c);
	return end + sprintf(end, "\"%s", space);
}

void sketch_filter(struct palette *palette, struct sketch_filter *filter)
{
	struct rng *rng = &palette->rng;
	char *end = filter->text;

	pick_path(rng, &filter->pattern, true);
	filter->n = rng_below(rng, SKETCH_PREDICATES + 1);
	for (size_t i = 0; i < filter->n; i++) {
		struct sketch_predicate *p = &filter->predicates[i];

		p->name = i && rng_below(rng, 2) ? p[-1].name : rng_below(rng, SKETCH_NAMES);
		p->op = rng_below(rng, FILTER_CONTAINS + 1);
		pick_value(palette, &p->value);
		if (!rng_below(rng, 8))
			p->value.is_number = false;
		if (i)
			*end++ = ',';
		end = write_predicate(end, p, rng_below(rng, 4) ? "" : " ");
	}
}

static bool path_matches(const struct sketch_path *pattern, const struct sketch_path *topic)
{
	for (size_t i = 0; i < pattern->n; i++) {
		const char *level = pattern->levels[i];
		bool wild = *level == '+' || *level == '#';

		if (wild && !i && (*topic->text == '$' || *topic->text == '@'))
			return false;
		if (*level == '#')
			return true;
		if (i == topic->n || (!wild && strcmp(level, topic->levels[i]) != 0))
			return false;
	}
	return pattern->n == topic->n;
}

static bool holds(const struct sketch_predicate *p, const struct sketch_value *have)
{
	const struct sketch_value *want = &p->value;
	int order = strcmp(have->text, want->text);

	if (p->op == FILTER_STARTS_WITH)
		return strstr(have->text, want->text) == have->text;
	if (p->op == FILTER_CONTAINS)
		return strstr(have->text, want->text);
	if (want->is_number && !have->is_number)
		return false;
	if (want->is_number)
		order = (have->number > want->number) - (have->number < want->number);
	if (!order)
		return p->op == FILTER_EQUAL || p->op == FILTER_AT_MOST || p->op == FILTER_AT_LEAST;
	if (order < 0)
		return p->op == FILTER_NOT_EQUAL || p->op == FILTER_LESS || p->op == FILTER_AT_MOST;
	return p->op == FILTER_NOT_EQUAL || p->op == FILTER_GREATER || p->op == FILTER_AT_LEAST;
}

bool sketch_matches(const struct sketch_filter *filter, const struct sketch_event *event)
{
	for (size_t i = 0; i < filter->n; i++) {
		const struct sketch_predicate *p = &filter->predicates[i];

		if (!event->has[p->name] || !holds(p, &event->values[p->name]))
			return false;
	}
	return path_matches(&filter->pattern, &event->topic);
}
