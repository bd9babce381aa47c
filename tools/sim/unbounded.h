/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * OPT with no bound on the degree, which no link table holds. It is a static model with global
 * knowledge, so it shows the least that such an overlay needs.
 */
#ifndef SIM_UNBOUNDED_H
#define SIM_UNBOUNDED_H

#include <jansson.h>

#include "sim/workload.h"

/* Returns the degrees and the hit ratio, under the keys of any other report. */
json_t *unbounded_report(const struct workload *w);

#endif
