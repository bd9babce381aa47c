// SPDX-License-Identifier: BSD-2-Clause
#include "base/decimal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define DIGITS "0123456789"
#define EXPONENT_MAX_DIGITS 18
#define DOUBLE_DIGITS 20

/*
 * The first byte of an encoding is ZERO_BYTE for zero, and above that for a positive number. It
 * holds a small exponent itself, and a larger one follows in 8 bytes. The digits come next, two to
 * a byte, and then a zero byte. A negative number has all these bits inverted.
 */
#define ZERO_BYTE 0x80
#define SMALL_EXPONENT 60

static int take_sign(const char **text)
{
	char c = **text;

	*text += c == '+' || c == '-';
	return c == '-' ? -1 : 1;
}

static bool parse_exponent(const char *text, s64 *exponent)
{
	int sign;

	*exponent = 0;
	if (*text != 'e' && *text != 'E')
		return !*text;
	text++;
	sign = take_sign(&text);
	if (!*text || text[strspn(text, DIGITS)])
		return false;
	text += strspn(text, "0");
	if (strlen(text) > EXPONENT_MAX_DIGITS)
		return false;
	for (; *text; text++)
		*exponent = *exponent * 10 + sign * (*text - '0');
	return true;
}

bool decimal_parse(const char *text, struct decimal *number)
{
	int sign = take_sign(&text);
	const char *point = text + strspn(text, DIGITS);
	const char *end = *point == '.' ? point + 1 + strspn(point + 1, DIGITS) : point;
	s64 exponent;

	if (end - text == (*point == '.') || !parse_exponent(end, &exponent))
		return false;
	while (text < end && (*text == '0' || *text == '.'))
		text++;
	while (text < end && (end[-1] == '0' || end[-1] == '.'))
		end--;
	*number = (struct decimal){ .digits = text, .end = end };
	if (text < end) {
		number->sign = sign;
		number->exponent = exponent + (point - text) + (text > point);
	}
	return true;
}

/* Returns the next digit, skipping the point, or 0 after the last. */
static int take_digit(struct decimal *rest)
{
	if (rest->digits == rest->end)
		return 0;
	rest->digits += *rest->digits == '.';
	return *rest->digits++ - '0';
}

int decimal_compare(const struct decimal *a, const struct decimal *b)
{
	struct decimal x = *a, y = *b;

	if (x.sign != y.sign)
		return x.sign - y.sign;
	if (x.exponent != y.exponent)
		return x.exponent < y.exponent ? -x.sign : x.sign;
	while (x.digits < x.end || y.digits < y.end) {
		int difference = take_digit(&x) - take_digit(&y);

		if (difference)
			return difference * x.sign;
	}
	return 0;
}

void put_decimal(struct encoder *e, const struct decimal *number)
{
	u64 flip = number->sign < 0 ? UINT64_MAX : 0;
	struct decimal rest = *number;

	if (!rest.sign) {
		put_u8(e, ZERO_BYTE);
		return;
	}
	if (llabs(rest.exponent) <= SMALL_EXPONENT) {
		put_u8(e, flip ^ (ZERO_BYTE + 2 + SMALL_EXPONENT + rest.exponent));
	} else {
		put_u8(e, flip ^ (rest.exponent < 0 ? ZERO_BYTE + 1 : 0xff));
		put_u64(e, flip ^ (u64)rest.exponent);
	}
	while (rest.digits < rest.end) {
		int tens = take_digit(&rest);

		put_u8(e, flip ^ (1 + 10 * tens + take_digit(&rest)));
	}
	put_u8(e, flip);
}

/* The text for strtod() has no decimal point, because that character depends on the locale. */
double decimal_to_double(const struct decimal *number)
{
	char text[DOUBLE_DIGITS + sizeof("e-9223372036854775808")];
	struct decimal rest = *number;

	for (size_t i = 0; i < DOUBLE_DIGITS; i++)
		text[i] = (char)('0' + take_digit(&rest));
	snprintf(text + DOUBLE_DIGITS, sizeof(text) - DOUBLE_DIGITS, "e%" PRId64,
		 rest.exponent - DOUBLE_DIGITS);
	return rest.sign * strtod(text, NULL);
}
