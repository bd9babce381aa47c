/* SPDX-License-Identifier: BSD-2-Clause */
/* What GosSkip's filters and events are drawn from: things with a name, a type and a size. */
#ifndef SIM_FILTERS_RECORDS_H
#define SIM_FILTERS_RECORDS_H

#include "base/rng.h"

struct thing {
	char *name, *type, *size;
};

/* All different, and in a random order. */
struct things {
	struct thing *all;
	u32 count;
};

void things_make(struct things *things, u32 count, struct rng *rng);

/*
 * The first two columns are name and type, and the size is the column of numbers with the widest
 * range. Returns 0, or a negative errno after logging the cause. Either way the caller frees.
 */
int things_read(struct things *things, const char *path, struct rng *rng);

void things_free(struct things *things);

#endif
