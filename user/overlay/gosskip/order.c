// SPDX-License-Identifier: BSD-2-Clause
#include "overlay/gosskip/order.h"

#include <math.h>
#include <sodium.h>

#include "base/contact.h"
#include "base/decimal.h"
#include "overlay/gosskip/template.h"

/*
 * A key is a stem and then, if the template has a range, a bound. The stem spells out the template
 * with the literal levels and the values of the equalities. So a filter and the events that match
 * it give the same stem, and an event's key range holds no key of another template.
 */

/* More than the longest pattern and filter need. */
#define SCRATCH_BYTES 4096
#define BOUND_MIN_BYTES 16

/* These are greater than any enum tail, so a pattern sorts before those that extend it. */
enum {
	TOKEN_PLUS = N_TAILS,
	TOKEN_LITERAL
};

/* The last byte of a key with a one-sided range, which tells > from >= and < from <=. */
enum {
	JUST_BELOW,
	AT_VALUE,
	JUST_ABOVE
};

/* Takes a pattern or a topic. Returns false if it has too few levels or too many. */
static bool put_levels(struct encoder *e, const struct template_fields *fields, const char *topic)
{
	for (size_t level = 0; level < fields->n_levels; level++) {
		size_t len;

		if (!topic)
			return false;
		len = strcspn(topic, "/");
		if (level_is_literal(fields, level)) {
			put_u8(e, TOKEN_LITERAL);
			put_bytes(e, topic, len);
			put_u8(e, 0);
		} else {
			put_u8(e, TOKEN_PLUS);
		}
		topic = topic[len] ? topic + len + 1 : NULL;
	}
	put_u8(e, fields->tail);
	put_u8(e, !fields->bare);
	return !topic || fields->tail != TAIL_NONE;
}

/* Returns false for a value that no filter with such a term matches. */
static bool put_value(struct encoder *e, const struct term *term, const char *value)
{
	size_t len = strlen(value);
	struct decimal number;

	switch (term->kind) {
	case TERM_PREFIX:
		put_bytes(e, value, MIN(len, term->size));
		put_u8(e, 0);
		return len >= term->size;
	case TERM_STRING:
	case TERM_STRING_ABOVE:
	case TERM_STRING_BELOW:
		put_bytes(e, value, len + 1);
		return true;
	default:
		if (!decimal_parse(value, &number))
			return false;
		put_decimal(e, &number);
		return true;
	}
}

static bool put_term(struct encoder *e, const struct term *term, const char *value)
{
	put_bytes(e, term->name, strlen(term->name) + 1);
	put_u8(e, term->kind);
	if (term->kind == TERM_BETWEEN)
		put_u16(e, term->size);
	return term_is_range(term) || put_value(e, term, value);
}

static const struct term *range_term(const struct template_fields *fields)
{
	size_t n = fields->n_terms;

	return n && term_is_range(&fields->terms[n - 1]) ? &fields->terms[n - 1] : NULL;
}

/*
 * Fills the key with the stem and zeroes. A stem that is too long ends in a hash of the whole.
 * Returns the stem's length, or 0 if nothing can match.
 */
static size_t write_stem(struct order_key *key, const struct template_fields *fields,
			 const char *topic, const char *const *values)
{
	static const u8 hash_key[crypto_shorthash_KEYBYTES] = "grapevine order";
	size_t room = sizeof(key->bytes) - (range_term(fields) ? BOUND_MIN_BYTES : 0);
	u8 stem[SCRATCH_BYTES];
	struct encoder e = ENCODER(stem, sizeof(stem));

	memset(key, 0, sizeof(*key));
	if (!put_levels(&e, fields, topic))
		return 0;
	for (size_t i = 0; i < fields->n_terms; i++) {
		if (!values[i] || !put_term(&e, &fields->terms[i], values[i]))
			return 0;
	}
	memcpy(key->bytes, stem, MIN(e.len, room));
	if (e.len > room)
		crypto_shorthash(key->bytes + room - crypto_shorthash_BYTES, stem, e.len, hash_key);
	return MIN(e.len, room);
}

/* A value that is cut to fit stands for all values that start alike, so its > counts as >=. */
static bool write_bound(struct order_key *key, size_t at, const struct term *term,
			const char *value, u8 nudge)
{
	size_t room = sizeof(key->bytes) - at - 1;
	u8 bound[SCRATCH_BYTES];
	struct encoder e = ENCODER(bound, sizeof(bound));

	if (!put_value(&e, term, value))
		return false;
	memcpy(key->bytes + at, bound, MIN(e.len, room));
	key->bytes[at + room] = e.len <= room ? nudge : AT_VALUE;
	return true;
}

/*
 * Writes value - less. A two-sided range is keyed by its lower end, and an event looks back from
 * its value by the template's width. That takes a subtraction, so these bounds are doubles, written
 * so that the bytes sort as the numbers do.
 */
static bool write_lower_end(struct order_key *key, size_t at, const char *value, double less)
{
	const u64 sign = (u64)1 << 63;
	struct decimal number;
	double end;
	u64 bits;

	if (!decimal_parse(value, &number))
		return false;
	end = isinf(less) ? -less : decimal_to_double(&number) - less;
	memcpy(&bits, &end, sizeof(bits));
	put_u64(&ENCODER(key->bytes + at, sizeof(bits)), end < 0 ? ~bits : bits | sign);
	return true;
}

static u8 nudge_of(enum filter_op op)
{
	if (op == FILTER_GREATER)
		return JUST_ABOVE;
	return op == FILTER_LESS ? JUST_BELOW : AT_VALUE;
}

static u64 group_of(const struct order_key *key, size_t stem_len)
{
	static const u8 hash_key[crypto_shorthash_KEYBYTES] = "grapevine group";
	u8 hash[crypto_shorthash_BYTES];

	crypto_shorthash(hash, key->bytes, stem_len, hash_key);
	return get_u64(&DECODER(hash, sizeof(hash))) ?: 1;
}

u64 order_coarse_key(const char *pattern, const struct filter *where, unsigned int level,
		     struct filter_template *template, struct order_key *key)
{
	const char *values[FILTER_MAX_PREDICATES] = { 0 };
	const struct term *range;
	struct template_fields fields;
	size_t at;

	template_of_filter(&fields, pattern, where, level);
	template_encode(template, &fields);
	for (size_t i = 0; i < fields.n_terms; i++)
		values[i] = fields.terms[i].from->value;
	at = write_stem(key, &fields, pattern, values);
	range = range_term(&fields);
	if (range && range->kind == TERM_BETWEEN)
		write_lower_end(key, at, range->from->value, 0);
	else if (range)
		write_bound(key, at, range, range->from->value, nudge_of(range->from->op));
	return group_of(key, at);
}

void order_filter_key(const char *pattern, const struct filter *where,
		      struct filter_template *template, struct order_key *key)
{
	order_coarse_key(pattern, where, 0, template, key);
}

/* Writes the bounds of an event's key range, whose two ends hold the stem already. */
static bool set_range_ends(struct key_range *keys, size_t at, const struct term *range,
			   const char *value)
{
	if (range->kind == TERM_BETWEEN) {
		double width = ldexp(1, WIDTH_CLASS_BITS * (range->size - WIDTH_CLASS_OF_ONE));

		return write_lower_end(&keys->low, at, value, width) &&
		       write_lower_end(&keys->high, at, value, 0);
	}
	if (range->kind == TERM_NUMBER_ABOVE || range->kind == TERM_STRING_ABOVE)
		return write_bound(&keys->high, at, range, value, AT_VALUE);
	memset(keys->high.bytes + at, 0xff, sizeof(keys->high.bytes) - at);
	return write_bound(&keys->low, at, range, value, AT_VALUE);
}

/* A leading wildcard does not match a topic that starts with $ or @. */
static bool is_hidden(const struct template_fields *fields, const char *topic)
{
	if (*topic != '$' && *topic != '@')
		return false;
	return fields->n_levels ? !level_is_literal(fields, 0) : fields->tail != TAIL_ANY;
}

/* Returns the stem's length, or 0 if no filter of the template can match. */
static size_t find_event_range(const struct filter_template *template, const char *topic,
			       const u8 *attrs, size_t attrs_len, struct key_range *keys)
{
	const char *values[FILTER_MAX_PREDICATES];
	const struct term *range;
	struct template_fields fields;
	size_t at;

	if (!template_decode(template, &fields) || is_hidden(&fields, topic))
		return 0;
	for (size_t i = 0; i < fields.n_terms; i++)
		values[i] = attrs_find(attrs, attrs_len, fields.terms[i].name);
	at = write_stem(&keys->low, &fields, topic, values);
	if (!at)
		return 0;
	keys->high = keys->low;
	range = range_term(&fields);
	return !range || set_range_ends(keys, at, range, values[fields.n_terms - 1]) ? at : 0;
}

bool order_event_range(const struct filter_template *template, const char *topic, const u8 *attrs,
		       size_t attrs_len, struct key_range *keys)
{
	return find_event_range(template, topic, attrs, attrs_len, keys);
}

u64 order_group(const struct filter_template *template, const char *topic, const u8 *attrs,
		size_t attrs_len)
{
	struct key_range keys;
	size_t stem_len = find_event_range(template, topic, attrs, attrs_len, &keys);

	return stem_len ? group_of(&keys.low, stem_len) : 0;
}

void order_queue_template(struct filter_template *template, const char *pattern, const char *name)
{
	struct template_fields fields;
	struct order_key key;

	template_of_filter(&fields, pattern, NULL, 0);
	fields.is_queue = true;
	fields.pattern_id = order_coarse_key(pattern, NULL, 0, template, &key);
	fields.name_id = topic_id(name);
	template_encode(template, &fields);
}

static size_t form_bytes(const struct filter_template *template)
{
	return template->len - 2 * sizeof(u64);
}

int order_queue_compare(const struct filter_template *a, const struct filter_template *b)
{
	return a->len != b->len ? a->len - b->len : memcmp(a->bytes, b->bytes, form_bytes(a));
}

bool order_queue_matches(const struct filter_template *template, const char *topic,
			 struct order_queue_probe *probe)
{
	if (!probe->form || order_queue_compare(probe->form, template))
		*probe = (struct order_queue_probe){ template,
						     order_group(template, topic, NULL, 0) };
	return probe->pattern_id &&
	       probe->pattern_id ==
		       get_u64(&DECODER(template->bytes + form_bytes(template), sizeof(u64)));
}

bool order_fits(const struct filter_template *template, const char *topic)
{
	struct template_fields fields;

	return template_decode(template, &fields) && !is_hidden(&fields, topic) &&
	       put_levels(&ENCODER(NULL, 0), &fields, topic);
}

void order_pattern(const struct filter_template *template, const char *topic,
		   char pattern[ORDER_PATTERN_SIZE])
{
	struct encoder e = ENCODER((u8 *)pattern, ORDER_PATTERN_SIZE - 1);
	struct template_fields fields;

	template_decode(template, &fields);
	for (size_t level = 0; level < fields.n_levels; level++) {
		size_t len = strcspn(topic, "/");

		put_bytes(&e, "/", level > 0);
		if (level_is_literal(&fields, level))
			put_bytes(&e, topic, len);
		else
			put_u8(&e, '+');
		topic += len + !!topic[len];
	}
	if (fields.tail != TAIL_NONE) {
		put_bytes(&e, "/", fields.n_levels > 0);
		put_u8(&e, '#');
	}
	pattern[e.len] = '\0';
}

bool template_is_bare(const struct filter_template *template)
{
	return template->bytes[0];
}

bool template_is_valid(const struct filter_template *template)
{
	struct template_fields fields;

	return template_decode(template, &fields);
}

bool template_is_queue(const struct filter_template *template)
{
	struct template_fields fields;

	return template_decode(template, &fields) && fields.is_queue;
}
