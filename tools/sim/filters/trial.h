/* SPDX-License-Identifier: BSD-2-Clause */
/* vine-sim --overlay gosskip: the experiments in section 4 of the GosSkip report. */
#ifndef SIM_FILTERS_TRIAL_H
#define SIM_FILTERS_TRIAL_H

#include <jansson.h>

#include "sim/options.h"

/* NULL after logging the cause. */
json_t *trial_report(const struct options *options);

#endif
