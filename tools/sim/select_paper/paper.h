/* SPDX-License-Identifier: BSD-2-Clause */
/* SELECT's rules as published, to compare with the daemon's in overlay/select/variant.c. */
#ifndef SIM_SELECT_PAPER_PAPER_H
#define SIM_SELECT_PAPER_PAPER_H

#include "overlay/select/variant.h"

extern const struct select_variant variant_paper;

#endif
