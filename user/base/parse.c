// SPDX-License-Identifier: BSD-2-Clause
#include "base/parse.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <string.h>
#include <strings.h>

#define MAX_FRACTION_DIGITS 9

struct unit {
	const char *name;
	u64 scale;
};

static const struct unit time_units[] = {
	{ "us", 1 },	     { "ms", MSEC },	  { "s", SEC }, { "m", 60 * SEC },
	{ "min", 60 * SEC }, { "h", 3600 * SEC }, { NULL, 0 },
};

static const struct unit size_units[] = {
	{ "", 1 },	   { "B", 1 },		{ "K", KIB },	      { "KiB", KIB },
	{ "kB", 1000 },	   { "M", MIB },	{ "MiB", MIB },	      { "MB", 1000000 },
	{ "G", KIB *MIB }, { "GiB", KIB *MIB }, { "GB", 1000000000 }, { NULL, 0 },
};

/* Returns what follows the digits, or NULL if there are none or too many. */
static const char *take_digits(const char *s, u64 *value)
{
	if (!isdigit((u8)*s))
		return NULL;
	for (*value = 0; isdigit((u8)*s); s++) {
		if (__builtin_mul_overflow(*value, 10, value) ||
		    __builtin_add_overflow(*value, *s - '0', value))
			return NULL;
	}
	return s;
}

bool parse_uint(const char *s, u64 min, u64 max, u64 *value)
{
	u64 n;

	s = take_digits(s, &n);
	if (!s || *s || n < min || n > max)
		return false;
	*value = n;
	return true;
}

/* A fraction is rounded down to the smallest unit. */
static bool parse_scaled(const char *s, const struct unit *unit, u64 *value)
{
	u64 whole, fraction = 0, divisor = 1;

	s = take_digits(s, &whole);
	if (s && *s == '.') {
		const char *digit = s + 1;

		s = take_digits(digit, &fraction);
		if (!s || s - digit > MAX_FRACTION_DIGITS)
			return false;
		for (; digit < s; digit++)
			divisor *= 10;
	}
	if (!s)
		return false;
	if (s[0] == ' ' && s[1])
		s++;
	while (unit->name && strcasecmp(s, unit->name) != 0)
		unit++;
	/* The smallest unit takes no fraction: in some countries "1.024" means 1024. */
	if (!unit->name || (unit->scale == 1 && divisor > 1))
		return false;
	if (__builtin_mul_overflow(whole, unit->scale, &whole) ||
	    __builtin_add_overflow(whole, fraction * unit->scale / divisor, &whole))
		return false;
	*value = whole;
	return true;
}

bool parse_duration(const char *s, u64 *us)
{
	return parse_uint(s, 0, 0, us) || parse_scaled(s, time_units, us);
}

bool parse_size(const char *s, u64 *bytes)
{
	return parse_scaled(s, size_units, bytes);
}

bool parse_bool(const char *s, bool *value)
{
	static const char *const words[] = { "no", "yes", "false", "true", "off", "on", "0", "1" };

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (!strcasecmp(s, words[i])) {
			*value = i % 2;
			return true;
		}
	}
	return false;
}

/* The host is empty for ":port". */
static bool split_host_port(const char *s, u16 default_port, struct host_port *result)
{
	const char *end, *rest;
	u64 port = default_port;

	if (*s == '[') {
		end = strchr(++s, ']');
		if (!end || !memchr(s, ':', end - s))
			return false;
		rest = end + 1;
	} else {
		bool bare_v6 = strchr(s, ':') != strrchr(s, ':');

		end = rest = strchrnul(s, bare_v6 ? '\0' : ':');
	}
	if (*rest && (*rest != ':' || !parse_uint(rest + 1, 1, UINT16_MAX, &port)))
		return false;
	if ((size_t)(end - s) >= sizeof(result->host))
		return false;
	*result = (struct host_port){ .port = port };
	memcpy(result->host, s, end - s);
	return true;
}

static bool parse_ip(const char *s, struct addr *addr)
{
	struct sockaddr_in6 v6 = { .sin6_family = AF_INET6 };
	struct sockaddr_in v4 = { .sin_family = AF_INET };

	if (inet_pton(AF_INET, s, &v4.sin_addr) == 1)
		return addr_from_sockaddr(addr, (struct sockaddr *)&v4);
	return inet_pton(AF_INET6, s, &v6.sin6_addr) == 1 &&
	       addr_from_sockaddr(addr, (struct sockaddr *)&v6);
}

/* Digits and dots alone are a mistyped address, which a resolver would read in surprising ways. */
static bool is_host_name(const char *s)
{
	if (!isalnum((u8)*s) || !s[strspn(s, "0123456789.")] || strstr(s, ".."))
		return false;
	while (isalnum((u8)*s) || (*s && strchr("-_.", *s)))
		s++;
	return !*s;
}

bool parse_host_port(const char *s, u16 default_port, struct host_port *result)
{
	struct host_port split;
	struct addr addr;

	if (!split_host_port(s, default_port, &split) ||
	    !(is_host_name(split.host) || parse_ip(split.host, &addr)))
		return false;
	*result = split;
	return true;
}

bool parse_addr(const char *s, u16 default_port, struct addr *addr)
{
	struct host_port split;

	if (!*s || !split_host_port(s, default_port, &split) ||
	    !parse_ip(*split.host ? split.host : "::", addr))
		return false;
	addr->port = split.port;
	return true;
}
