/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Tells a port's XDP program how many copies its transmit ring can take, as no program can see the
 * ring. The estimate starts from the ring's size and the port's speed, and follows the driver's
 * count of lost frames.
 */
#ifndef DATAPATH_XDP_BUDGET_H
#define DATAPATH_XDP_BUDGET_H

#include "datapath/state.h"

void xdp_budget_begin(struct datapath *dp, struct xdp_hook *hook);

/* Reads the driver's ring size, channels and speed again, as an operator may have changed them. */
void xdp_budget_refresh(struct datapath *dp, struct xdp_hook *hook);

/* Counts the copies that the driver has lost, and makes the budget smaller or larger. */
void xdp_budget_review(struct datapath *dp, struct xdp_hook *hook, u64 now_us);

#endif
