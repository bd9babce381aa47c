/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Follows the templates that GosSkip spreads, so that a publisher knows which groups and queue
 * groups get its events. A template that falls out of use is remembered for a while, so that no
 * event is sent twice if it comes back.
 */
#ifndef DELIVERY_TEMPLATES_H
#define DELIVERY_TEMPLATES_H

#include "delivery/stream.h"

/* Learns and retires templates, and backfills for new ones. Returns when to be called next. */
u64 templates_update(struct delivery *d);
void templates_free(struct delivery *d);

#endif
