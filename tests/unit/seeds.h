/* SPDX-License-Identifier: BSD-2-Clause */
/* The seeds of a simulation's runs, which FIRST_SEED and SEEDS in the environment choose. */
#ifndef TESTS_SEEDS_H
#define TESTS_SEEDS_H

#include <stdlib.h>

#include "base/parse.h"
#include "unit.h"

struct seeds {
	u64 first, last;
};

static inline u64 seeds_setting(const char *name, u64 value)
{
	const char *text = getenv(name);

	assert_true(!text || parse_uint(text, 1, UINT32_MAX, &value));
	return value;
}

static inline struct seeds seeds_chosen(u64 usual_count)
{
	u64 first = seeds_setting("FIRST_SEED", 1);

	return (struct seeds){ first, first + seeds_setting("SEEDS", usual_count) - 1 };
}

/* Takes the seed that was running, or 0. */
static inline void seeds_tell_failed(u64 seed)
{
	if (seed)
		print_error("repeat it with FIRST_SEED=%ju SEEDS=1\n", (uintmax_t)seed);
}

#endif
