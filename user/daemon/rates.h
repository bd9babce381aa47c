/* SPDX-License-Identifier: BSD-2-Clause */
/* Turns the datapath's counters into the topics' rates, by which the overlay weighs its friends. */
#ifndef DAEMON_RATES_H
#define DAEMON_RATES_H

#include "base/base.h"

struct datapath;
struct overlay;
struct rates;

struct rates *rates_new(void);
void rates_free(struct rates *rates);

/* Reads the counters if that is due. The interval grows with the number of routes. */
void rates_update(struct rates *rates, struct datapath *dp, struct overlay *overlay, u64 now_us);

#endif
