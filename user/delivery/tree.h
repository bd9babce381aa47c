/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * A stream's tree: the shortest paths from its publisher over its topic's routes. Polls go down it
 * and merged reports come back, so a publisher hears from its neighbours only, and pulls go up it.
 * The data of a steady stream is pruned to it.
 *
 * This is Chang's echo algorithm, with retries on each link, run over a distance-vector tree. A
 * node's depth never grows within a survey, which keeps the tree free of loops.
 */
#ifndef DELIVERY_TREE_H
#define DELIVERY_TREE_H

#include "delivery/stream.h"

/* Starts a wave at the publisher. */
void tree_start_wave(struct delivery *d, struct stream *s, const struct poll *poll);

void tree_on_poll(struct delivery *d, struct stream *s, u64 from, const struct poll *poll);
void tree_on_report(struct delivery *d, struct stream *s, u64 from, const struct report *report);
void tree_on_decline(struct stream *s, u64 from, const struct term *term);

/* Polls the branches and keeps the stream's route. Returns NEVER once the tree has lapsed. */
u64 tree_run(struct delivery *d, struct stream *s);

/* Merges the branches into *standing and returns the newest wave that they have all answered. */
u64 tree_gather(const struct tree *tree, struct standing *standing);

/* Whether the parent should hear from us. */
bool tree_has_news(const struct tree *tree);
void tree_report(struct delivery *d, struct stream *s, struct standing own);

/* Forgets the branches and removes the stream's route. */
void tree_clear(struct delivery *d, struct stream *s);

#endif
