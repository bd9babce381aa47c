/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Decides when a node chooses its social links again (section III-D), and what becomes of a link
 * that fails (section III-F).
 */
#ifndef OVERLAY_SELECT_REASSIGN_H
#define OVERLAY_SELECT_REASSIGN_H

struct select;

/* Picks links and asks for them. */
void reassign_choose(struct select *s);

/* Checks each social link, and sets choose_soon if it is time to choose. */
void reassign_round(struct select *s);

#endif
