/* SPDX-License-Identifier: BSD-2-Clause */
/* The rule for a site's name, which holds for our own and for those that peers tell us. */
#ifndef BASE_SITE_H
#define BASE_SITE_H

#include "base/codec.h"
#include "vine_limits.h"

struct site_fault {
	char s[64]; /* empty if there is none */
};

/* Says in which way the name first breaks the rule. The empty name is valid, and means no site. */
struct site_fault site_check(const char *name);

/* As get_string(), and a name that breaks the rule is bad too. */
void get_site(struct decoder *d, char site[VINE_MAX_SITE + 1]);

#endif
