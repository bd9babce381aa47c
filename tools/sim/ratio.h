/* SPDX-License-Identifier: BSD-2-Clause */
/* The reports' means, which are 0 where nothing was counted. */
#ifndef SIM_RATIO_H
#define SIM_RATIO_H

#include "base/base.h"

static inline double per(double amount, u64 count)
{
	return count ? amount / (double)count : 0;
}

#endif
