/* SPDX-License-Identifier: BSD-2-Clause */
/* A run's figures, as JSON or as a table. Programs depend on the keys: add, and change none. */
#ifndef SIM_REPORT_H
#define SIM_REPORT_H

#include <jansson.h>

#include "sim/churn.h"
#include "sim/ratio.h"
#include "sim/steady.h"

struct results {
	u64 rounds_to_converge; /* 0 if it did not */
	u32 invited;
	struct tally tally;
	struct steady steady;
	struct churn churn;
};

json_t *report_make(const struct results *results, const struct cluster *cluster,
		    const struct options *options);

/* Adds one to a bin of a histogram, which is an array that grows as needed. */
void report_count_in(json_t *histogram, size_t bin);

/* Returns false if stdout fails. */
bool report_print(const json_t *report, bool json);

#endif
