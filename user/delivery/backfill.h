/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Fills the groups of a template that this publisher has heard of late, because it has just started
 * or was cut off. Every event is also in its own topic's stream, so it is copied from there.
 */
#ifndef DELIVERY_BACKFILL_H
#define DELIVERY_BACKFILL_H

#include "delivery/groups.h"

/*
 * Copies to the template's groups what history holds from about born_us on, but nothing from before
 * floor_us. The events that it leaves out are announced in the catalog as lost, which is a gap for
 * any subscription that was live when they were published.
 */
void backfill(struct delivery *d, const struct template *template, u64 born_us, u64 floor_us);

#endif
