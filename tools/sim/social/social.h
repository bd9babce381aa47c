/* SPDX-License-Identifier: BSD-2-Clause */
/* The SELECT paper's measurements, for any overlay that has converged on a graph. */
#ifndef SIM_SOCIAL_SOCIAL_H
#define SIM_SOCIAL_SOCIAL_H

#include <jansson.h>

#include "sim/cluster.h"

/* Adds to the report of a cluster at rest, which --away then leaves in disorder. */
void social_measure(json_t *report, struct cluster *cluster, const struct options *options);

#endif
