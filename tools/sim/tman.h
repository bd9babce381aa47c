/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Friend selection as the Vitis paper has it: T-Man's exchange (Algorithms 2 and 3), and the
 * ranking by Equation 1 (Algorithm 4, lines 11 to 15). The exchange takes no time and loses
 * nothing, and its bytes are not counted.
 */
#ifndef SIM_TMAN_H
#define SIM_TMAN_H

#include "base/map.h"

struct vitis;

/* All zeroes is ready for use. */
struct tman {
	struct map nodes; /* by the node's index in the network */
	double *rates;	  /* by topic: its rate while the node that is ranking subscribes, or 0 */
	u64 rankings;
};

/* The node has subscribed to the topics of that member of the workload. */
void tman_add(struct tman *tman, u32 index, u32 member);
void tman_free(struct tman *tman);

/* For `friends_round` in struct vitis_rules. The node must be one of a cluster's. */
void tman_round(struct vitis *vitis);

#endif
