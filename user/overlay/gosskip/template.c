// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/template.h"

#include <math.h>
#include <stdlib.h>

#include "base/decimal.h"
#include "base/rng.h"

/* The encoded bare, tail and n_levels; and a term's kind, size and the NUL after its name. */
#define TEMPLATE_HEAD_BYTES 4
#define TERM_EXTRA_BYTES 4

static size_t mask_bytes(const struct template_fields *fields)
{
	return (fields->n_levels + 7) / 8;
}

static void add_pattern(struct template_fields *fields, const char *pattern)
{
	while (*pattern != '#' && fields->n_levels < TOPIC_MAX_LEVELS) {
		size_t level = fields->n_levels++;

		fields->literal[level / 8] |= (*pattern != '+') << level % 8;
		pattern += strcspn(pattern, "/");
		if (!*pattern++)
			return;
	}
	fields->tail = TAIL_HASH;
}

/* Leaves out a term for which the template has no room. */
static void add_term(struct template_fields *fields, const struct term *term)
{
	size_t len =
		TEMPLATE_HEAD_BYTES + mask_bytes(fields) + TERM_EXTRA_BYTES + strlen(term->name);

	for (size_t i = 0; i < fields->n_terms; i++)
		len += TERM_EXTRA_BYTES + strlen(fields->terms[i].name);
	if (len <= TEMPLATE_MAX_BYTES)
		fields->terms[fields->n_terms++] = *term;
}

static bool has_term(const struct template_fields *fields, const char *name)
{
	for (size_t i = 0; i < fields->n_terms; i++) {
		if (!strcmp(fields->terms[i].name, name))
			return true;
	}
	return false;
}

/*
 * Sorts by name. For one name the most selective term is first: an equality, or the longest prefix.
 */
static int compare_equalities(const void *left, const void *right)
{
	const struct term *a = left, *b = right;
	int order = strcmp(a->name, b->name);

	if (order)
		return order;
	return a->kind != b->kind ? (int)a->kind - (int)b->kind : b->size - a->size;
}

static void add_equalities(struct template_fields *fields, const struct filter *where, bool coarse)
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
	for (size_t i = 0; i < n && !(coarse && fields->n_terms); i++) {
		if (!has_term(fields, terms[i].name))
			add_term(fields, &terms[i]);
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

/* The tightest bound on that side, among those with the same attribute and type as `like`. */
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

/*
 * Prefers a two-sided range, which rules out more events. Otherwise any choice will do, as long as
 * it does not depend on the order in which the filter lists its predicates.
 */
static bool is_better_range(const struct term *a, const struct term *b)
{
	int order = strcmp(a->name, b->name);

	if ((a->kind == TERM_BETWEEN) != (b->kind == TERM_BETWEEN) || !order)
		return a->kind < b->kind;
	return order < 0;
}

static void add_range(struct template_fields *fields, const struct filter *where)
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
		add_term(fields, &best);
}

void template_of_filter(struct template_fields *fields, const char *pattern,
			const struct filter *where, unsigned int coarseness)
{
	*fields = (struct template_fields){ .bare = !where };
	if (!coarseness)
		add_pattern(fields, pattern);
	else if (coarseness == 1 && *pattern != '+' && *pattern != '#')
		add_pattern(fields, "literal/#");
	else
		fields->tail = TAIL_ANY;
	if (where && coarseness <= 1)
		add_equalities(fields, where, coarseness);
	if (where && !coarseness)
		add_range(fields, where);
}

void template_encode(struct filter_template *template, const struct template_fields *fields)
{
	struct encoder e = ENCODER(template->bytes, sizeof(template->bytes));

	memset(template, 0, sizeof(*template));
	put_u8(&e, fields->bare);
	put_u8(&e, fields->tail);
	put_u16(&e, fields->n_levels);
	put_bytes(&e, fields->literal, mask_bytes(fields));
	if (fields->is_queue) {
		put_u64(&e, fields->pattern_id);
		put_u64(&e, fields->name_id);
	}
	for (size_t i = 0; i < fields->n_terms; i++) {
		const struct term *term = &fields->terms[i];

		put_u8(&e, term->kind);
		put_u16(&e, term->size);
		put_bytes(&e, term->name, strlen(term->name) + 1);
	}
	template->len = e.len;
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

bool template_decode(const struct filter_template *template, struct template_fields *fields)
{
	struct decoder d = DECODER(template->bytes, MIN(template->len, TEMPLATE_MAX_BYTES));
	u8 bare = get_u8(&d);

	fields->bare = bare;
	fields->tail = get_u8(&d);
	fields->n_levels = get_u16(&d);
	fields->n_terms = 0;
	if (template->len > TEMPLATE_MAX_BYTES || bare > 1 || fields->tail >= N_TAILS ||
	    fields->n_levels > TOPIC_MAX_LEVELS)
		return false;
	get_copy(&d, fields->literal, mask_bytes(fields));
	fields->is_queue = bare && d.left;
	if (fields->is_queue) {
		fields->pattern_id = get_u64(&d);
		fields->name_id = get_u64(&d);
	}
	while (d.left && !bare && fields->n_terms < FILTER_MAX_PREDICATES) {
		struct term *term = &fields->terms[fields->n_terms++];

		if (!decode_term(&d, term))
			return false;
		if (term_is_range(term))
			break;
	}
	return decoder_done(&d);
}

u64 template_id(const struct filter_template *template)
{
	u64 id = template->len;

	for (size_t i = 0; i < template->len; i++)
		id = mix64(id << 8 ^ id >> 56 ^ template->bytes[i]);
	return id | 1;
}

void template_bare_key(const struct filter_template *template, struct order_key *key)
{
	memset(key, 0, sizeof(*key));
	key->bytes[0] = UINT8_MAX;
	put_u64(&ENCODER(key->bytes + 1, sizeof(u64)), template_id(template));
}

void put_template(struct encoder *e, const struct filter_template *template)
{
	put_u8(e, template->len);
	put_bytes(e, template->bytes, template->len);
}

void get_template(struct decoder *d, struct filter_template *template)
{
	struct template_fields fields;

	*template = (struct filter_template){ .len = (u8)get_u8(d) };
	if (template->len > TEMPLATE_MAX_BYTES)
		d->bad = true;
	else
		get_copy(d, template->bytes, template->len);
	d->bad = d->bad || !template_decode(template, &fields);
}
