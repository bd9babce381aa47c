/* SPDX-License-Identifier: BSD-2-Clause */
/* Decimal numbers of any length, compared exactly and whatever the locale. It needs libc alone. */
#ifndef BASE_DECIMAL_H
#define BASE_DECIMAL_H

#include "base/codec.h"

/* The value is sign * 0.DIGITS * 10^exponent. It borrows the text that it was read from. */
struct decimal {
	int sign;	    /* -1, 0 or 1 */
	const char *digits; /* neither starts nor ends with a zero, and may hold the point */
	const char *end;
	s64 exponent;
};

/*
 * Returns whether the whole text is a number, such as 7, -0.5 or 1e-9. The exponent may have up to
 * 18 digits.
 */
bool decimal_parse(const char *text, struct decimal *number);

int decimal_compare(const struct decimal *a, const struct decimal *b);

/*
 * Encodes a number so that memcmp() orders the encodings as the numbers. No encoding is a prefix of
 * another.
 */
void put_decimal(struct encoder *e, const struct decimal *number);

/* Rounds, to infinity if need be. Two numbers may become equal, but never swap their order. */
double decimal_to_double(const struct decimal *number);

#endif
