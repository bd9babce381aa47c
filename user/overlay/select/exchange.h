/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * The records that neighbours exchange over their link: their lookaheads, and a tree update for
 * each feed on the link. A record is encoded only when it is sent, so several changes in a row cost
 * one record.
 */
#ifndef OVERLAY_SELECT_EXCHANGE_H
#define OVERLAY_SELECT_EXCHANGE_H

#include "overlay/peers/links.h"

extern const struct link_user exchange_link_guest;

#endif
