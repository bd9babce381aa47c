/* SPDX-License-Identifier: BSD-2-Clause */
/* Watches the links over time: pings quiet ones, and closes those that are dead or retired. */
#ifndef OVERLAY_PEERS_UPKEEP_H
#define OVERLAY_PEERS_UPKEEP_H

#include "overlay/peers/links.h"

/* Call it each round, and by the links' timer_us. */
void links_expire(struct node *node);

#endif
