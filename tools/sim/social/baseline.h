/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The SELECT paper's baselines and GossipSub, as static models: no gossip, no faults, and no daemon
 * runs them.
 */
#ifndef SIM_SOCIAL_BASELINE_H
#define SIM_SOCIAL_BASELINE_H

#include <jansson.h>

#include "sim/workload.h"

/* Has the keys of any other report. */
json_t *baseline_report(const struct workload *w, const struct options *options);

#endif
