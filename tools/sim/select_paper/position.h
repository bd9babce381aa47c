/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A node's position, which moves towards its friends (section III-C, Algorithms 1 and 2), and the
 * ring of the positions that have settled.
 */
#ifndef SIM_SELECT_PAPER_POSITION_H
#define SIM_SELECT_PAPER_POSITION_H

#include "overlay/select/variant.h"

extern const struct select_positions paper_positions;

#endif
