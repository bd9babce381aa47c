/* SPDX-License-Identifier: BSD-2-Clause */
/* Nodes stay and stay away for log-normal times, while authors post at exponential intervals. */
#ifndef SIM_SOCIAL_AWAY_H
#define SIM_SOCIAL_AWAY_H

#include <jansson.h>

#include "sim/cluster.h"

/* Plays that on a graph's cluster whose nodes are all online, and adds the outcome to the report.
 */
void away_play(json_t *report, struct cluster *cluster, const struct options *options);

#endif
