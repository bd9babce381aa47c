/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The daemon's choice of social links, in place of Algorithm 5. It greedily picks the links that
 * save most on the paths between the node and its friends. A link to a friend brings that friend to
 * one hop, and the friend's neighbours to two.
 */
#ifndef OVERLAY_SELECT_COVER_H
#define OVERLAY_SELECT_COVER_H

#include "overlay/select/social_link.h"

/* Returns the number of picks. Also updates the worth of the links that the node has. */
unsigned int cover_pick(struct select *s, struct social_pick *picks);

#endif
