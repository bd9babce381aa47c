/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Lays out the routing tree of the node's own feed (section III-E), to advise its followers. Only
 * the owner has the lookaheads of all followers, so only it can see paths through several of them,
 * and through relays between them.
 */
#ifndef OVERLAY_SELECT_ADVICE_H
#define OVERLAY_SELECT_ADVICE_H

struct select;

/* Works out each follower's cost and advice, and schedules a message where the advice changed. */
void advice_update(struct select *s);

/* Returns the cheapest follower that has room for another social link, or NULL. */
struct friend *advice_best_vacancy(const struct select *s);

#endif
