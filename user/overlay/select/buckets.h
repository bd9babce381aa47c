/* SPDX-License-Identifier: BSD-2-Clause */
/*
 * Sorts friends into K buckets by their friendship bitmaps (section III-D, Algorithms 5 and 6). A
 * friend's bitmap has a bit for each of this node's friends that it links to. The
 * locality-sensitive hash is MinHash: the more bits two bitmaps share, the likelier they are to
 * share a bucket.
 */
#ifndef OVERLAY_SELECT_BUCKETS_H
#define OVERLAY_SELECT_BUCKETS_H

#include "overlay/select/social_link.h"

u8 buckets_of(const struct select *s, const struct friend *friend);

/*
 * Algorithm 6: of the two friends that reach most others, takes the second if it has more
 * bandwidth. The second may be NULL.
 */
struct friend *buckets_picker(struct friend *first, struct friend *second);

/* Algorithm 5, the paper's choice of links: one for each bucket. Returns the number of picks. */
unsigned int buckets_pick(struct select *s, struct social_pick *picks);

/* Picks the best friend in the bucket. Returns false if there is none, or no room for a link. */
bool buckets_pick_in(struct select *s, u8 bucket, struct social_pick *pick);

#endif
