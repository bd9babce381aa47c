/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A publisher may hear of a template late: it has just started, or it was cut off. Every event is
 * in its own topic's stream, so the groups' streams are made up from those.
 */
#ifndef DELIVERY_BACKFILL_H
#define DELIVERY_BACKFILL_H

#include "delivery/groups.h"

/*
 * Gives the template's groups what history holds from about the time of its birth, but nothing from
 * before the floor. Of all other events that they have not had, it tells the catalog, which is a
 * gap for any subscription that was live by then.
 */
void backfill(struct delivery *d, const struct template *template, u64 born_us, u64 floor_us);

#endif
