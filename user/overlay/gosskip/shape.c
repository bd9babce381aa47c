// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/shape.h"

#include <math.h>
#include <stdlib.h>

#include "base/decimal.h"

/* Bare, tail and the count of levels; and a term's kind, size and terminator. */
#define SHAPE_HEAD_BYTES 4
#define TERM_EXTRA_BYTES 4

static size_t mask_bytes(const struct outline *outline)
{
	return (outline->n_levels + 7) / 8;
}

static void outline_pattern(struct outline *outline, const char *pattern)
{
	while (*pattern != '#' && outline->n_levels < TOPIC_MAX_LEVELS) {
		size_t level = outline->n_levels++;

		outline->literal[level / 8] |= (*pattern != '+') << level % 8;
		pattern += strcspn(pattern, "/");
		if (!*pattern++)
			return;
	}
	outline->tail = TAIL_HASH;
}

/* Leaves out a term for which the shape has no room. */
static void add_term(struct outline *outline, const struct term *term)
{
	size_t len = SHAPE_HEAD_BYTES + mask_bytes(outline) + TERM_EXTRA_BYTES + strlen(term->name);

	for (size_t i = 0; i < outline->n_terms; i++)
		len += TERM_EXTRA_BYTES + strlen(outline->terms[i].name);
	if (len <= TEMPLATE_MAX_BYTES)
		outline->terms[outline->n_terms++] = *term;
}

static bool has_term(const struct outline *outline, const char *name)
{
	for (size_t i = 0; i < outline->n_terms; i++) {
		if (!strcmp(outline->terms[i].name, name))
			return true;
	}
	return false;
}

/* By name, and for one name the most telling first. */
static int compare_equalities(const void *left, const void *right)
{
	const struct term *a = left, *b = right;
	int order = strcmp(a->name, b->name);

	if (order)
		return order;
	return a->kind != b->kind ? (int)a->kind - (int)b->kind : b->size - a->size;
}

static void add_equalities(struct outline *outline, const struct filter *where, bool coarse)
{
	struct term terms[FILTER_MAX_PREDICATES];
	size_t n = 0;

	for (size_t i = 0; i < where->n_predicates; i++) {
		const struct predicate *p = &where->predicates[i];

		if (p->op == FILTER_EQUAL)
			terms[n++] = (struct term){ p->name, p->numeric ? TERM_NUMBER : TERM_STRING,
						    0, p };
		else if (p->op == FILTER_STARTS_WITH && !coarse)
			terms[n++] = (struct term){ p->name, TERM_PREFIX, strlen(p->value), p };
	}
	qsort(terms, n, sizeof(*terms), compare_equalities);
	for (size_t i = 0; i < n && !(coarse && outline->n_terms); i++) {
		if (!has_term(outline, terms[i].name))
			add_term(outline, &terms[i]);
	}
}

/* 1 for a lower bound, -1 for an upper one, and otherwise 0. */
static int side_of(const struct predicate *p)
{
	return (p->op == FILTER_GREATER || p->op == FILTER_AT_LEAST) -
	       (p->op == FILTER_LESS || p->op == FILTER_AT_MOST);
}

static bool is_tighter(const struct predicate *a, const struct predicate *b)
{
	int order = strcmp(a->value, b->value);
	struct decimal x, y;

	if (a->numeric && decimal_parse(a->value, &x) && decimal_parse(b->value, &y))
		order = decimal_compare(&x, &y);
	return order ? order * side_of(a) > 0 : a->op == FILTER_GREATER || a->op == FILTER_LESS;
}

/* Among the bounds of the same attribute and type as like. */
static const struct predicate *tightest(const struct filter *where, const struct predicate *like,
					int side)
{
	const struct predicate *best = NULL;

	for (size_t i = 0; i < where->n_predicates; i++) {
		const struct predicate *p = &where->predicates[i];

		if (side_of(p) == side && p->numeric == like->numeric &&
		    !strcmp(p->name, like->name) && (!best || is_tighter(p, best)))
			best = p;
	}
	return best;
}

/* Fails for bounds that are not numbers which a double can hold. */
static bool find_width_class(const struct predicate *low, const struct predicate *high, u16 *class)
{
	struct decimal from, to;
	double width;
	int bits;

	if (!low->numeric || !decimal_parse(low->value, &from) || !decimal_parse(high->value, &to))
		return false;
	width = decimal_to_double(&to) - decimal_to_double(&from);
	if (!isfinite(width))
		return false;
	/* The width is below 2^bits, so it was no more than that before it was rounded. */
	frexp(width, &bits);
	bits += WIDTH_CLASS_BITS * WIDTH_CLASS_OF_ONE;
	*class = width > 0 && bits > 0 ? (bits + WIDTH_CLASS_BITS - 1) / WIDTH_CLASS_BITS : 0;
	return true;
}

static struct term range_of(const struct filter *where, const struct predicate *bound)
{
	const struct predicate *low = tightest(where, bound, 1), *high = tightest(where, bound, -1);
	struct term term = { .name = bound->name, .from = low ? low : high };

	if (low && high && find_width_class(low, high, &term.size))
		term.kind = TERM_BETWEEN;
	else if (bound->numeric)
		term.kind = low ? TERM_NUMBER_ABOVE : TERM_NUMBER_BELOW;
	else
		term.kind = low ? TERM_STRING_ABOVE : TERM_STRING_BELOW;
	return term;
}

/* Two sides rule out more than one. Otherwise the choice must only not depend on the spelling. */
static bool is_better_range(const struct term *a, const struct term *b)
{
	int order = strcmp(a->name, b->name);

	if ((a->kind == TERM_BETWEEN) != (b->kind == TERM_BETWEEN) || !order)
		return a->kind < b->kind;
	return order < 0;
}

static void add_range(struct outline *outline, const struct filter *where)
{
	struct term best = { 0 };

	for (size_t i = 0; i < where->n_predicates; i++) {
		const struct predicate *p = &where->predicates[i];
		struct term term;

		if (!side_of(p))
			continue;
		term = range_of(where, p);
		if (!best.name || is_better_range(&term, &best))
			best = term;
	}
	if (best.name)
		add_term(outline, &best);
}

/* Coarseness 1 keeps the first level of the pattern and one equality, and 2 keeps nothing. */
void outline_filter(struct outline *outline, const char *pattern, const struct filter *where,
		    unsigned int coarseness)
{
	*outline = (struct outline){ .bare = !where };
	if (!coarseness)
		outline_pattern(outline, pattern);
	else if (coarseness == 1 && *pattern != '+' && *pattern != '#')
		outline_pattern(outline, "literal/#");
	else
		outline->tail = TAIL_ANY;
	if (where && coarseness <= 1)
		add_equalities(outline, where, coarseness);
	if (where && !coarseness)
		add_range(outline, where);
}

void shape_encode(struct filter_template *shape, const struct outline *outline)
{
	struct encoder e = ENCODER(shape->bytes, sizeof(shape->bytes));

	memset(shape, 0, sizeof(*shape));
	put_u8(&e, outline->bare);
	put_u8(&e, outline->tail);
	put_u16(&e, outline->n_levels);
	put_bytes(&e, outline->literal, mask_bytes(outline));
	if (outline->is_queue) {
		put_u64(&e, outline->pattern_id);
		put_u64(&e, outline->name_id);
	}
	for (size_t i = 0; i < outline->n_terms; i++) {
		const struct term *term = &outline->terms[i];

		put_u8(&e, term->kind);
		put_u16(&e, term->size);
		put_bytes(&e, term->name, strlen(term->name) + 1);
	}
	shape->len = e.len;
}

static bool decode_term(struct decoder *d, struct term *term)
{
	term->kind = get_u8(d);
	term->size = get_u16(d);
	term->name = (const char *)get_bytes(d, strnlen((const char *)d->next, d->left) + 1);
	term->from = NULL;
	return term->name && term->kind < N_TERM_KINDS &&
	       (!term->size || term->kind == TERM_PREFIX || term->kind == TERM_BETWEEN);
}

bool shape_decode(const struct filter_template *shape, struct outline *outline)
{
	struct decoder d = DECODER(shape->bytes, MIN(shape->len, TEMPLATE_MAX_BYTES));
	u8 bare = get_u8(&d);

	outline->bare = bare;
	outline->tail = get_u8(&d);
	outline->n_levels = get_u16(&d);
	outline->n_terms = 0;
	if (shape->len > TEMPLATE_MAX_BYTES || bare > 1 || outline->tail >= N_TAILS ||
	    outline->n_levels > TOPIC_MAX_LEVELS)
		return false;
	get_copy(&d, outline->literal, mask_bytes(outline));
	outline->is_queue = bare && d.left;
	if (outline->is_queue) {
		outline->pattern_id = get_u64(&d);
		outline->name_id = get_u64(&d);
	}
	while (d.left && !bare && outline->n_terms < FILTER_MAX_PREDICATES) {
		struct term *term = &outline->terms[outline->n_terms++];

		if (!decode_term(&d, term))
			return false;
		if (term_is_range(term))
			break;
	}
	return decoder_done(&d);
}

bool template_is_bare(const struct filter_template *shape)
{
	return shape->bytes[0];
}

bool template_is_valid(const struct filter_template *shape)
{
	struct outline outline;

	return shape_decode(shape, &outline);
}

bool template_is_queue(const struct filter_template *shape)
{
	struct outline outline;

	return shape_decode(shape, &outline) && outline.is_queue;
}
