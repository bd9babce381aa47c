/* SPDX-License-Identifier: BSD-2-Clause */
/* The Vitis paper's rule for choosing friends: by the share of topics in common (Equation 1). */
#ifndef SIM_SIMILARITY_H
#define SIM_SIMILARITY_H

#include "overlay/vitis/rules.h"

extern const struct friend_rule friends_by_similarity;

#endif
